"""Says why a covariance model cannot be, or was not, estimated."""

import numpy as np

from mmrm_pipeline.errors import first_few
from mmrm_pipeline.model.arrays import Flags, Floats, Ints, triangle_of
from mmrm_pipeline.model.components import Component
from mmrm_pipeline.model.compression import independent_columns
from mmrm_pipeline.model.likelihood import Point
from mmrm_pipeline.model.problem import Problem

_NO_INFORMATION = 1e-10


def unobserved_parameters(point: Point) -> Flags:
    """Parameters that bear on no observed pair, such as those of a visit that nobody attended."""
    return np.asarray(point.expected_with_known_means.diagonal() == 0)


def why_not_identified(point: Point, held: Flags) -> str:
    """Blank if the data can tell all the parameters apart near this point."""
    problem = point.problem
    if held.any() and problem.spec.covariance.structure.family in ("UN", "FA0"):
        apart = _never_together(problem)
        if apart:
            return (
                f"no subject has both {first_few(apart, 3)}, so the covariance between those "
                f"visits cannot be estimated under {problem.spec.covariance.structure}"
            )
    free = np.flatnonzero(~held)
    scale = 1 / np.sqrt(point.expected_with_known_means.diagonal()[free])
    checks = [
        (
            point.expected_with_known_means,
            "the model is not identified: {} describe the same variation. {remedy}",
        ),
        (point.expected, "the fixed effects leave no information to estimate {}"),
    ]
    for information, message in checks[: 1 + problem.spec.reml]:
        scaled = information[np.ix_(free, free)] * scale * scale[:, None]
        try:
            np.linalg.cholesky(scaled - _NO_INFORMATION * np.eye(len(free)))
        except np.linalg.LinAlgError:
            values, vectors = np.linalg.eigh(scaled)
            involved = np.linalg.norm(vectors[:, values < 2 * _NO_INFORMATION], axis=1) > 1e-3
            labels = first_few(problem.labels[j] for j in free[involved])
            return message.format(labels, remedy=_remedy(problem))
    return ""


def _remedy(problem: Problem) -> str:
    spec, sample = problem.spec, problem.sample
    if spec.visit and spec.covariance.structure.family in ("ANTE(1)", "FA0"):
        empty = np.array(sample.levels(spec.visit))[~sample.attended(spec.visit)]
        if len(empty):
            return f"Nobody attended {first_few(empty)}: take it out of the visit's levels"
    return "Remove one of the terms (CS or UN already includes a random intercept, for example)"


def singular_residual_matrix(point: Point, held: Flags, tolerance: float = 1e-10) -> bool:
    """Whether Σ over all attended visits fails, though each subject's part of it is fine."""
    problem = point.problem
    if problem.spec.covariance.random or problem.spec.covariance.local:
        return False
    for component in problem.components:
        if component.positions is None or problem.spec.visit is None:
            continue
        attended = np.flatnonzero(np.bincount(_member_values(component, component.positions)))
        theta, structure = point.theta[component.parameters], component.structure
        block = np.ix_(attended, attended)
        unknown = held[component.parameters]
        if unknown.any() and structure.gradient(theta)[np.ix_(unknown, attended, attended)].any():
            continue
        if smallest_correlation_root(structure.matrix(theta)[block]) < tolerance:
            return True
    return False


def smallest_correlation_root(matrix: Floats) -> float:
    scale = np.sqrt(np.where(matrix.diagonal() > 0, matrix.diagonal(), 1))
    return float(np.linalg.eigvalsh(matrix / scale / scale[:, None])[0])


def sparse_data(problem: Problem, name_thinnest_pair: bool) -> str:
    """Sentences on the visits with too few subjects; failing those, on the thinnest pair."""
    spec, findings = problem.spec, []
    if spec.visit is None or not spec.covariance.structure.kind.ordered:
        return ""
    names = problem.sample.levels(spec.visit)
    for component in _residual_components(problem):
        together = _seen_together(problem, component)
        where = f" in {component.group}" if component.group else ""
        attended = np.flatnonzero(together.diagonal())
        for earlier, visit in enumerate(attended):
            at_visit = problem.layout.positions == visit
            at_visit &= True if component.members is None else component.members
            rank = len(independent_columns(triangle_of(problem.design.dense(at_visit))))
            slopes = earlier * spec.covariance.is_unstructured
            if together[visit, visit] <= rank + slopes:
                findings.append(
                    f"Too few subjects at {names[visit]}{where}: {together[visit, visit]}, for "
                    f"{rank} mean parameters and {slopes + 1} covariance parameters."
                )
        if name_thinnest_pair and not findings and len(attended) > 1:
            counts = together[np.ix_(attended, attended)] + np.eye(len(attended)) / 2
            first, second = attended[list(np.unravel_index(counts.argmin(), counts.shape))]
            findings.append(
                f"The fewest subjects seen at two visits{where} is {int(counts.min())}, "
                f"at {names[first]} and {names[second]}."
            )
    return " ".join(findings[:4])


def _member_values(component: Component, values: Ints) -> Ints:
    return values if component.members is None else values[component.members]


def _residual_components(problem: Problem) -> list[Component]:
    return [one for one in problem.components if one.role == "residual"]


def _seen_together(problem: Problem, component: Component) -> Ints:
    """How many blocks have each pair of visits."""
    layout = problem.layout
    seen = np.zeros((layout.blocks.max() + 1, layout.n_positions))
    seen[_member_values(component, layout.blocks), _member_values(component, layout.positions)] = 1
    return (seen.T @ seen).astype(np.intp)


def _never_together(problem: Problem) -> list[str]:
    names, pairs = problem.sample.levels(problem.spec.visit or ""), []
    for component in _residual_components(problem):
        together = _seen_together(problem, component)
        attended = together.diagonal() > 0
        needed = (
            attended & attended[:, None] & (component.structure.lags < component.structure.order)
        )
        where = f" in {component.group}" if component.group else ""
        for first, second in np.argwhere(np.triu(needed & (together == 0))):
            pairs.append(f"{names[first]} and {names[second]}{where}")
    return pairs
