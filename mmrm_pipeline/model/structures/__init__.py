"""Covariance structures by SAS's names. To add one, write its class and list it here."""

import re
from dataclasses import dataclass

from mmrm_pipeline.errors import InputError, suggestion
from mmrm_pipeline.model.structures import correlated, factor, linear, spatial
from mmrm_pipeline.model.structures.base import Structure

STRUCTURES: dict[str, type[Structure]] = {
    "UN": linear.Unstructured,
    "VC": linear.VarianceComponent,
    "CS": linear.CompoundSymmetry,
    "CSH": correlated.HeterogeneousCompoundSymmetry,
    "AR(1)": correlated.Autoregressive,
    "ARH(1)": correlated.HeterogeneousAutoregressive,
    "TOEP": linear.Toeplitz,
    "TOEPH": correlated.HeterogeneousToeplitz,
    "ANTE(1)": correlated.Antedependence,
    "FA0": factor.FactorAnalytic,
    "SP(POW)": spatial.SpatialPower,
    "SP(EXP)": spatial.SpatialExponential,
    "SP(GAU)": spatial.SpatialGaussian,
}


@dataclass(frozen=True)
class StructureName:
    family: str
    order: int | None = None

    def __str__(self) -> str:
        return self.family if self.order is None else f"{self.family}({self.order})"

    @property
    def kind(self) -> type[Structure]:
        return STRUCTURES[self.family]

    @property
    def is_spatial(self) -> bool:
        return issubclass(self.kind, spatial.Spatial)


def parse_structure(text: str) -> StructureName:
    """Reads a name such as `ar(1)` or `TOEP(3)`."""
    name = re.sub(r"\s", "", str(text)).upper()
    if name in STRUCTURES:
        return StructureName(name)
    banded = re.fullmatch(r"(\w+)\(([1-9]\d{0,3})\)", name)
    if banded and banded[1] in STRUCTURES and STRUCTURES[banded[1]].takes_order:
        return StructureName(banded[1], int(banded[2]))
    raise InputError(f"{text!r} is not a covariance structure. {suggestion(name, STRUCTURES)}")
