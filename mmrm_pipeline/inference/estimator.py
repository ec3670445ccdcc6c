"""Estimates and tests of Lβ under one choice of standard errors and degrees of freedom."""

from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from mmrm_pipeline.errors import InputError
from mmrm_pipeline.inference import counted_df, kenward_roger, sandwich
from mmrm_pipeline.model.arrays import Flags, Floats, correlations
from mmrm_pipeline.model.ladder import Solution
from mmrm_pipeline.model.newton import solve_positive
from mmrm_pipeline.model.spec import check_choice

_COUNTED = {
    "between-within": counted_df.between_within_df,
    "containment": counted_df.containment_df,
    "residual": counted_df.residual_df,
}
# The df methods that go with each kind of standard error; the first is the default.
DF_METHODS = {
    "model": ("kenward-roger", "kenward-roger-linear", "satterthwaite", *_COUNTED),
    "empirical": tuple(_COUNTED),
    "cr2": ("bell-mccaffrey", *_COUNTED),
}
ALTERNATIVES = ("two-sided", "less", "greater")
Statistics = dict[str, Floats]


@dataclass(frozen=True)
class Inference:
    df: str = "kenward-roger"
    vcov: str = "model"

    @classmethod
    def choose(cls, df: str | None, vcov: str | None) -> "Inference":
        """Fills in defaults, and refuses pairs that do not go together."""
        vcov = vcov or ("cr2" if df == "bell-mccaffrey" else "model")
        check_choice("vcov", vcov, list(DF_METHODS))
        df = df or DF_METHODS[vcov][0]
        check_choice("df", df, [*DF_METHODS["model"], "bell-mccaffrey"])
        if df not in DF_METHODS[vcov]:
            allowed = ", ".join(DF_METHODS[vcov])
            raise InputError(f"df {df} does not go with vcov {vcov}, which allows {allowed}.")
        return cls(df, vcov)


@dataclass(frozen=True)
class Estimator:
    solution: Solution
    inference: Inference

    def estimable(self, rows: Floats) -> Flags:
        null_space = self.solution.point.problem.basis.null_space
        return np.asarray(
            (abs(rows @ null_space) <= 1e-6 * abs(rows) @ abs(null_space)).all(axis=1)
        )

    def estimate(
        self,
        rows: Floats,
        about: Collection[str] = (),
        confidence: float = 0.95,
        alternative: str = "two-sided",
        null: float = 0.0,
    ) -> Statistics:
        """Statistics for each row, NaN where it is not estimable.

        `about` names the variables of the effect concerned, which the counting rules for df need.
        """
        statistics = self.solve(rows, about)
        statistics["estimate"][~self.estimable(rows)] = np.nan
        return with_t_tests(statistics, confidence, alternative, null)

    def solve(self, rows: Floats, about: Collection[str]) -> Statistics:
        """`estimate`, `se` and `df`, with aliased coefficients taken as zero."""
        point = self.solution.point
        whitened = rows @ point.to_columns
        variance = ((whitened @ self._covariance) * whitened).sum(axis=1)
        # The sandwich is singular where one subject alone determines an estimate.
        known = variance > 1e-16 * (whitened**2).sum(axis=1)
        df = np.full(len(rows), np.nan)
        if self.inference.df in _COUNTED:
            df[known] = self._counted_df(about)
        elif self.inference.df == "bell-mccaffrey":
            df[known] = [self._bias_reduced.df(row[None]) for row in whitened[known]]
        else:
            df[known] = kenward_roger.row_df(self.solution, whitened[known])
        se = np.sqrt(np.where(known, variance, np.nan))
        return {"estimate": rows @ point.beta, "se": se, "df": df}

    def correlation(self, rows: Floats) -> Floats:
        whitened = rows @ self.solution.point.to_columns
        return correlations(whitened @ self._covariance @ whitened.T)

    def test(self, rows: Floats, about: Collection[str] = ()) -> dict[str, float]:
        """The F test of Lβ = 0, for independent estimable rows."""
        size, point, method = len(rows), self.solution.point, self.inference.df
        unknown = {"num_df": size, "den_df": np.nan, "f": np.nan, "p": np.nan}
        if not size:
            return unknown
        whitened = rows @ point.to_columns
        directions, triangle = np.linalg.qr(whitened.T)
        estimates = np.linalg.solve(triangle.T, rows @ point.beta)
        covariance = directions.T @ self._covariance @ directions
        weighted = solve_positive(covariance, estimates)
        if weighted is None or np.linalg.eigvalsh(covariance)[0] < 1e-12:
            return unknown
        scale = 1.0
        if method in _COUNTED:
            df = self._counted_df(about)
        elif method == "bell-mccaffrey":
            wishart_df = self._bias_reduced.df(directions.T)
            df = wishart_df - size + 1
            scale = df / wishart_df
        elif method == "satterthwaite":
            df = kenward_roger.satterthwaite_df(self.solution, whitened)
        else:
            scale, df = kenward_roger.scale_and_df(self.solution, whitened)
        if not df > 0:
            return unknown
        f = float(scale * estimates @ weighted / size)
        return {"num_df": size, "den_df": df, "f": f, "p": float(special.fdtrc(size, df, f))}

    @cached_property
    def _bias_reduced(self) -> sandwich.BiasReduced:
        return sandwich.bias_reduced(self.solution.point)

    @cached_property
    def _covariance(self) -> Floats:
        point, inference = self.solution.point, self.inference
        if inference.vcov != "model" and point.problem.n_subjects < 2:
            raise InputError("The sandwich needs independent subjects, and this model has one.")
        if inference.vcov == "empirical":
            return sandwich.empirical_covariance(point)
        if inference.vcov == "cr2":
            return self._bias_reduced.covariance
        if inference.df.startswith("kenward-roger"):
            return kenward_roger.adjusted_covariance(self.solution, inference.df == "kenward-roger")
        return np.eye(point.problem.basis.rank)

    @cached_property
    def _df_by_effect(self) -> dict[frozenset[str], int]:
        problem = self.solution.point.problem
        names = [frozenset(v.name for v in one.term.variables) for one in problem.design.effects]
        return dict(zip(names, _COUNTED[self.inference.df](problem), strict=True))

    def _counted_df(self, about: Collection[str]) -> float:
        """The df of that effect; failing that, of the smallest that holds it, or of its parts."""
        by_effect, wanted = self._df_by_effect, frozenset(about)
        holding = [names for names in by_effect if names >= wanted]
        parts = [df for names, df in by_effect.items() if names and names <= wanted]
        df = by_effect[min(holding, key=len)] if holding else min(parts or by_effect.values())
        return float(df) if df > 0 else np.nan


def with_t_tests(
    statistics: Statistics,
    confidence: float = 0.95,
    alternative: str = "two-sided",
    null: float = 0.0,
) -> Statistics:
    """Adds t, p and the two-sided interval to `estimate`, `se` and `df`."""
    check_choice("alternative", alternative, ALTERNATIVES)
    if not 0 < confidence < 1:
        raise InputError(f"confidence must lie between 0 and 1, such as 0.95, not {confidence}.")
    estimate = statistics["estimate"]
    se, df = (np.where(np.isnan(estimate), np.nan, statistics[name]) for name in ("se", "df"))
    t = (estimate - null) / se
    if alternative == "two-sided":
        p = 2 * special.stdtr(df, -abs(t))
    else:
        p = special.stdtr(df, t if alternative == "less" else -t)
    half_width = se * special.stdtrit(df, (1 + confidence) / 2)
    return {
        "estimate": estimate,
        "se": se,
        "df": df,
        "t": t,
        "p": p,
        "lower": estimate - half_width,
        "upper": estimate + half_width,
    }
