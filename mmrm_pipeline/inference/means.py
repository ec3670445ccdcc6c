"""The coefficients of least-squares means."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np

from mmrm_pipeline.errors import InputError, suggestion
from mmrm_pipeline.levels import level_text
from mmrm_pipeline.model.arrays import Flags, Floats
from mmrm_pipeline.model.design import Effect
from mmrm_pipeline.model.formula import Variable
from mmrm_pipeline.model.problem import Problem
from mmrm_pipeline.model.spec import check_choice

# A level of each named factor, or several to be averaged with equal weights.
Cell = Mapping[str, str | Sequence[str]]


def weighted_sum(weights: Sequence[float] | Floats, rows: Sequence[Floats] | Floats) -> Floats:
    """Σ weight · row, with exact zeros where terms cancel, so that estimability stays sharp."""
    total = np.asarray(weights) @ np.asarray(rows)
    return np.where(abs(total) > 1e-12 * (np.abs(weights) @ np.abs(rows)), total, 0.0)


@dataclass(frozen=True)
class MeanRows:
    """Makes the row L of an LS-mean under one choice of weights and covariate values."""

    problem: Problem
    weights: str = "equal"
    at: Mapping[str, float] = field(default_factory=dict)
    covariate_means: str = "used"
    _known: dict[object, Floats] = field(default_factory=dict, init=False)

    def __post_init__(self) -> None:
        check_choice("weights", self.weights, ("equal", "observed"))
        check_choice("covariate_means", self.covariate_means, ("used", "all"))
        columns = {v.column for effect in self.problem.design.effects for v in effect.covariates}
        for name, value in self.at.items():
            if name not in columns:
                raise InputError(
                    f"`at` names {name!r}, which is not a covariate of the model. "
                    + (suggestion(name, sorted(columns)) if columns else "The model has none.")
                )
            if not isinstance(value, Real) or not np.isfinite(value):
                raise InputError(f"`at` must give {name} one finite number, not {value!r}.")

    @cached_property
    def factors(self) -> list[str]:
        return list(dict.fromkeys(f for one in self.problem.design.effects for f in one.factors))

    def split(self, setting: Mapping[str, Any]) -> tuple[dict[str, str], dict[str, float]]:
        """Sorts named values into levels of factors and values of covariates."""
        cell = {name: level_text(v) for name, v in setting.items() if name in self.factors}
        at = {}
        for name in [name for name in setting if name not in cell]:
            try:
                at[name] = float(setting[name])
            except (TypeError, ValueError):
                raise InputError(
                    f"{name} is not a factor of the model, and {setting[name]!r} is not a number. "
                    + suggestion(name, self.factors)
                ) from None
        return cell, at

    def row(self, cell: Cell) -> Floats:
        fixed = {name: self._level_weights(name, levels) for name, levels in cell.items()}
        design = self.problem.design
        row = np.empty(design.width)
        for effect in design.effects:
            row[effect.columns] = self._cell_weights(effect, fixed) * self._values[effect.term.name]
        return row

    @cached_property
    def covariate_values(self) -> dict[str, float]:
        """The value at which each covariate is held."""
        variables = [v for effect in self.problem.design.effects for v in effect.covariates]
        return {variable.name: self._value((variable,)) for variable in variables}

    @cached_property
    def _values(self) -> dict[str, float]:
        # As in SAS: the mean of a product, but the product of the means once `at` is given.
        return {
            effect.term.name: float(np.prod([self._value((v,)) for v in effect.covariates]))
            if self.at or not effect.covariates
            else self._value(effect.covariates)
            for effect in self.problem.design.effects
        }

    def _value(self, variables: tuple[Variable, ...]) -> float:
        if variables[0].column in self.at:
            return float(variables[0].apply(np.array(float(self.at[variables[0].column]))))
        sample = self.problem.sample
        rows = sample.used if self.covariate_means == "used" else np.flatnonzero(sample.complete)
        values = np.prod([v.apply(sample.numbers[v.column][rows]) for v in variables], axis=0)
        return float(np.average(values, weights=self._row_weights[rows]))

    @cached_property
    def _row_weights(self) -> Floats:
        sample, name = self.problem.sample, self.problem.spec.weights
        return sample.numbers[name] if name else np.ones(len(sample.complete))

    @cached_property
    def _attended(self) -> dict[str, Flags]:
        return {name: self.problem.sample.attended(name) for name in self.factors}

    def _level_weights(self, name: str, chosen: str | Sequence[str]) -> Floats:
        if name not in self.factors:
            raise InputError(
                f"{name!r} is not a factor of the fixed effects. {suggestion(name, self.factors)}"
            )
        levels = self.problem.sample.levels(name)
        chosen = [chosen] if isinstance(chosen, str) else chosen
        weights = np.zeros(len(levels))
        for level in chosen:
            if level not in levels:
                raise InputError(f"{name} has no level {level!r}. {suggestion(level, levels)}")
            weights[levels.index(level)] += 1 / len(chosen)
        return weights

    def _margins(self, names: tuple[str, ...]) -> Floats:
        """The joint weights of factors that are averaged over."""
        if names not in self._known:
            table = np.ones(())
            for name in names:
                table = np.multiply.outer(table, self._attended[name])
            if self.weights == "observed" and names:
                sample = self.problem.sample
                rows = sample.complete.copy()
                for name in self.factors:
                    rows &= self._attended[name][sample.coded[name].codes]
                table = np.zeros(table.shape)
                cells = tuple(sample.coded[name].codes[rows] for name in names)
                np.add.at(table, cells, self._row_weights[rows])
            self._known[names] = table / table.sum()
        return self._known[names]

    def _cell_weights(self, effect: Effect, fixed: dict[str, Floats]) -> Floats:
        spec, names = self.problem.spec, effect.factors
        gate = spec.visit if effect.after_baseline else None
        if gate and gate not in names:
            names = (*names, gate)
        table = self._margins(tuple(name for name in names if name not in fixed))
        for axis, name in enumerate(names):
            if name in fixed:
                shape = (*table.shape[:axis], 1, *table.shape[axis:])
                table = table.reshape(shape) * fixed[name].reshape(
                    -1, *[1] * (len(shape) - axis - 1)
                )
        if gate and spec.shared_baseline:
            after = np.array(self.problem.sample.levels(gate)) != spec.shared_baseline.level
            table = table * after.reshape(-1, *[1] * (len(names) - names.index(gate) - 1))
            if gate not in effect.factors:
                table = table.sum(axis=-1)
        return table.ravel()
