"""What an analysis estimates: LS-means of each arm at each time, and their differences."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import combinations

import numpy as np

from mmrm_pipeline.errors import InputError, suggestion
from mmrm_pipeline.inference.estimator import Statistics
from mmrm_pipeline.inference.fitted import FittedModel, level_name
from mmrm_pipeline.inference.means import Cell, MeanRows, weighted_sum
from mmrm_pipeline.levels import level_text
from mmrm_pipeline.model.arrays import Floats
from mmrm_pipeline.model.problem import Problem
from mmrm_pipeline.model.spec import ModelSpec
from mmrm_pipeline.plan.schema import Analysis, ContrastPart

OVERALL = "Overall"


@dataclass(frozen=True)
class Time:
    """A value of the results' `visit` column: a visit, an average, or given covariate values."""

    label: str
    visits: tuple[str, ...] = ()  # averaged equally; if none, the visit is treated as any factor
    at: Mapping[str, float] = field(default_factory=dict)
    is_average: bool = False


def arms(analysis: Analysis) -> list[str]:
    return list(analysis.treatment.levels or []) if analysis.treatment else []


def comparisons(analysis: Analysis) -> list[tuple[str, str]]:
    """(treatment, comparator) pairs, those against the reference first."""
    if not isinstance(analysis.comparisons, str):
        return list(analysis.comparisons)
    reference = analysis.treatment.reference if analysis.treatment else None
    if reference is None:
        return []
    others = [arm for arm in arms(analysis) if arm != reference]
    pairs = [(arm, reference) for arm in others]
    if analysis.comparisons == "pairwise":
        pairs += [(later, earlier) for earlier, later in combinations(others, 2)]
    return pairs


def null_difference(analysis: Analysis) -> float:
    """The difference under the null hypothesis."""
    margin = analysis.margin or 0.0
    return -margin if analysis.alternative == "greater" else margin


def times(analysis: Analysis, spec: ModelSpec) -> list[Time]:
    """The times after baseline, then the plan's averages, then the overall mean."""
    visit, found = analysis.visit, []
    visits = [v for v in visit.levels or [] if v != visit.baseline] if visit else []
    if visit and (visit.variable in spec.formula.columns or not analysis.model):
        found = [Time(label, (label,)) for label in visits]
    averages = [
        Time(name, tuple(some), is_average=True) for name, some in analysis.averages.items()
    ]
    if averages and not found:
        raise InputError("`averages` need a visit that is among the fixed effects.")
    for at in analysis.estimates_at:
        found.append(Time(", ".join(f"{k} = {level_text(v)}" for k, v in at.items()), at=at))
    over = tuple(visits) if spec.shared_baseline else ()
    every = [*found, *averages, Time(OVERALL, over, is_average=bool(found))]
    labels = [time.label for time in every]
    for label in labels:
        if labels.count(label) > 1:
            raise InputError(f"{label!r} names two visits or averages. Rename one of them.")
    return every


def primary_time(analysis: Analysis, every: list[Time]) -> Time:
    wanted = analysis.visit.primary if analysis.visit else None
    named = [time for time in every if time.label == wanted]
    return (named or [time for time in every if not time.is_average])[-1]


@dataclass(frozen=True)
class EstimandRows:
    """The rows L of the estimands, which need no fit."""

    analysis: Analysis
    problem: Problem

    @cached_property
    def means(self) -> MeanRows:
        options = self.analysis.lsmeans
        return MeanRows(self.problem, options.weights, options.at, options.covariate_means)

    @cached_property
    def times(self) -> list[Time]:
        return times(self.analysis, self.problem.spec)

    def row(self, arm: str, time: Time, within: Cell | None = None) -> Floats:
        """The LS-mean of an arm, or over arms if `arm` is blank."""
        treatment, visit = self.analysis.treatment, self.analysis.visit
        cell = dict(within or {})
        if treatment and arm:
            cell[treatment.variable] = arm
        means = replace(self.means, at={**self.means.at, **time.at}) if time.at else self.means
        if not visit or not time.visits or visit.variable in cell:
            return means.row(cell)
        if visit.variable in means.factors:
            visits = list(time.visits)
            if time.label == OVERALL:
                visits = [v for v in visits if v in self._attended_visits] or visits
            return means.row(cell | {visit.variable: visits})
        if visit.variable in self.problem.spec.formula.columns:
            at_visits = [{**means.at, visit.variable: float(level)} for level in time.visits]
            return np.asarray(
                np.mean([replace(means, at=at).row(cell) for at in at_visits], axis=0)
            )
        return means.row(cell)

    def differences(
        self, pairs: list[tuple[str, str]], time: Time, within: Cell | None = None
    ) -> Floats:
        rows = {arm: self.row(arm, time, within) for arm in {arm for pair in pairs for arm in pair}}
        return np.array([rows[arm] - rows[comparator] for arm, comparator in pairs])

    def contrast(self, parts: list[ContrastPart]) -> Floats:
        by_label, rows = {time.label: time for time in self.times}, []
        visit = self.analysis.visit
        if visit and visit.baseline and self.analysis.design == "clda":
            by_label[visit.baseline] = Time(visit.baseline, (visit.baseline,))
        for part in parts:
            label = part.visit or OVERALL
            if label not in by_label:
                raise InputError(
                    f"A contrast names the visit {label!r}. {suggestion(label, by_label)}"
                )
            within, at = self.means.split(part.at)
            time = replace(by_label[label], at={**by_label[label].at, **at})
            rows.append(self.row(part.treatment or "", time, within))
        return weighted_sum([part.weight for part in parts], rows)

    def family(self) -> list[str]:
        """The times whose comparisons are adjusted for multiplicity."""
        analysis, labels = self.analysis, [time.label for time in self.times]
        if analysis.multiplicity is None:
            return []
        family = analysis.multiplicity.visits or [primary_time(analysis, self.times).label]
        if not set(family) <= set(labels) or len(set(family)) < len(family):
            raise InputError(f"`multiplicity.visits` must be distinct, from {', '.join(labels)}.")
        controls = {comparator for _, comparator in comparisons(analysis)}
        if analysis.multiplicity.method == "dunnett" and (len(family) > 1 or len(controls) > 1):
            raise InputError("Dunnett's method compares arms with one control at one visit.")
        return family

    def variables(self, time: Time) -> list[str]:
        """Those of the term that estimates at this time belong to."""
        return list(self._key("any", replace(time, at={})))

    def level(self, arm: str, time: Time) -> str:
        return level_name(self._key(arm, time))

    def _key(self, arm: str, time: Time) -> dict[str, object]:
        treatment, visit = self.analysis.treatment, self.analysis.visit
        key: dict[str, object] = {treatment.variable: arm} if treatment else {}
        if visit and time.visits and time.label != OVERALL:
            key[visit.variable] = time.label
        return key | dict(time.at)

    @cached_property
    def _attended_visits(self) -> set[str]:
        sample, name = self.problem.sample, self.problem.spec.visit or ""
        return {
            v for v, seen in zip(sample.levels(name), sample.attended(name), strict=True) if seen
        }


@dataclass(frozen=True)
class Estimands(EstimandRows):
    fitted: FittedModel

    @classmethod
    def of(cls, analysis: Analysis, fitted: FittedModel) -> "Estimands":
        return cls(analysis, fitted.problem, fitted)

    def estimate(self, rows: Floats, about: list[str], tested: bool = False) -> Statistics:
        """`tested` applies the plan's alternative and margin."""
        analysis, estimator = self.analysis, self.fitted.estimator
        about = [name for name in about if name in self.means.factors]
        if tested:
            return estimator.estimate(
                rows, about, analysis.confidence, analysis.alternative, null_difference(analysis)
            )
        return estimator.estimate(rows, about, analysis.confidence)
