"""The fallback ladder of Lu and Mehrotra (2010, section 6), for one covariance model."""

from dataclasses import dataclass, replace

import numpy as np

from mmrm_pipeline.errors import ConvergenceError, InputError
from mmrm_pipeline.model import diagnosis, starts
from mmrm_pipeline.model.arrays import Flags, Floats
from mmrm_pipeline.model.likelihood import Point, evaluate
from mmrm_pipeline.model.newton import Descent, Iteration, descend, solve_positive
from mmrm_pipeline.model.problem import Problem
from mmrm_pipeline.model.structures import StructureName

_UN_ONLY = ("fa0", "successive-regression")
_SCORING_STEPS = 10
_MOMENTS = "OLS residual variances"


@dataclass(frozen=True)
class Attempt:
    covariance: str
    rung: str
    start: str
    history: tuple[Iteration, ...]
    reason: str  # why it failed; blank if it converged
    as_sas: bool = False

    @property
    def converged(self) -> bool:
        return not self.reason

    @property
    def iterations(self) -> int:
        return max(len(self.history) - 1, 0)


@dataclass(frozen=True)
class Solution:
    point: Point
    unobserved: Flags  # parameters that the data say nothing about
    boundary: Flags
    theta_covariance: Floats  # 2 H⁻¹, with zeros for those two kinds of parameter
    attempts: tuple[Attempt, ...] = ()


def solve(problem: Problem) -> Solution:
    """Tries the rungs in order, and raises ConvergenceError if none converges."""
    covariance = problem.spec.covariance
    rungs = list(dict.fromkeys(problem.spec.search.rungs))
    if not covariance.is_unstructured:
        if rungs[0] in _UN_ONLY:
            raise InputError(f"The algorithm {rungs[0]} is for UN, not for {covariance.label}.")
        rungs = [rung for rung in rungs if rung not in _UN_ONLY]

    attempts = []
    try:
        with np.errstate(over="ignore", under="ignore", invalid="ignore"):
            ladder = _Ladder.at_foot(problem)
            for rung in rungs:
                attempt, solution = ladder.climb(rung)
                attempts.append(attempt)
                if solution:
                    return replace(solution, attempts=tuple(attempts))
    except starts.StartError as error:
        # No algorithm can find what the data do not determine, so the other rungs are not tried.
        attempts.append(Attempt(covariance.label, rungs[0], "none", (), str(error)))
    raise ConvergenceError(_explain(problem, attempts), attempts)


def _explain(problem: Problem, attempts: list[Attempt]) -> str:
    """The likely cause in the data first, then how the rungs ended."""
    label = problem.spec.covariance.label
    if len(attempts) == 1 and not attempts[0].history:
        cause = attempts[0].reason
        return (
            f"{label} cannot be estimated: {cause}. {diagnosis.sparse_data(problem, False)}".strip()
        )
    rungs_by_reason: dict[str, list[str]] = {}
    for attempt in attempts:
        rungs_by_reason.setdefault(attempt.reason, []).append(attempt.rung)
    endings = [f"Under {', '.join(rungs)}, {reason}." for reason, rungs in rungs_by_reason.items()]
    sentences = [f"{label} did not converge.", diagnosis.sparse_data(problem, True), *endings]
    return " ".join(filter(None, sentences))


@dataclass(frozen=True)
class _Ladder:
    problem: Problem
    origins: list[Point]  # Σ = I for UN; else the moment starts, best first
    held: Flags

    @classmethod
    def at_foot(cls, problem: Problem) -> "_Ladder":
        is_unstructured = problem.spec.covariance.is_unstructured
        origins = (
            [starts.identity_point(problem)] if is_unstructured else starts.moment_points(problem)
        )
        held = diagnosis.unobserved_parameters(origins[0])
        if problem.max_per_subject == 1 and problem.spec.covariance.structure.family == "CS":
            # With one record a subject, CS is only a variance.
            held |= np.array([label.startswith("CS") for label in problem.labels])
            origins = [evaluate(problem, origins[0].theta * ~held) or origins[0]]
        reason = diagnosis.why_not_identified(origins[0], held)
        if reason:
            raise starts.StartError(reason)
        return cls(problem, origins, held)

    @property
    def limit(self) -> int:
        spec = self.problem.spec
        return spec.search.max_iterations or (50 if spec.covariance.is_unstructured else 200)

    def climb(self, rung: str) -> tuple[Attempt, Solution | None]:
        label = self.problem.spec.covariance.label
        try:
            start, descent = self._descend(rung)
        except starts.StartError as error:
            return Attempt(label, rung, "none", (), str(error)), None
        outcome = self._judge(descent)
        if isinstance(outcome, str):
            return Attempt(label, rung, start, tuple(descent.history), outcome), None
        return Attempt(label, rung, start, tuple(descent.history), "", descent.as_sas), outcome

    def _descend(self, rung: str) -> tuple[str, Descent]:
        problem, held = self.problem, self.held
        if rung == "fa0":
            return _MOMENTS, self._descend_in_loadings()
        if rung == "successive-regression":
            point = starts.successive_regression(problem)
            return "successive regression", descend(point, held, self.limit)
        scoring = _SCORING_STEPS if rung == "scoring" else 0
        if not problem.spec.covariance.is_unstructured:
            # The scoring rung also starts elsewhere, where there is a choice.
            point = self.origins[min(bool(scoring), len(self.origins) - 1)]
            return _MOMENTS, self._descend_structured(point, max(scoring, 2))
        mivque0 = starts.mivque0(self.origins[0], held)
        if mivque0 is None:
            point = starts.moment_points(problem)[0]
            start = f"{_MOMENTS}, as MIVQUE0 is not positive definite"
            return start, descend(point, held, self.limit, scoring)
        as_sas = not scoring and problem.spec.search.stopping == "sas"
        return "MIVQUE0", descend(mivque0, held, self.limit, scoring, as_sas)

    def _descend_structured(self, start: Point, scoring: int) -> Descent:
        """Once a serial variance is zero its correlation cannot move, nor a range at its limit.

        Another correlation may do better there, so the other starts are tried too.
        """
        problem = self.problem
        best = descend(start, self.held, self.limit, scoring)
        is_spatial = problem.spec.covariance.structure.is_spatial
        theta = best.point.theta
        if problem.inert(theta).any() or (is_spatial and (theta <= problem.bounds[0]).any()):
            for point in starts.moment_points(problem, also=[] if is_spatial else [-0.5]):
                other = descend(point, self.held, self.limit, scoring)
                if not other.failure and other.point.value < best.point.value - 1e-7:
                    best = other
        return best

    def _descend_in_loadings(self) -> Descent:
        """Searches in the FA0(T) form, and returns the result in the parameters of UN."""
        factored = self.problem.with_structure(StructureName("FA0"))
        start = starts.moment_points(factored)[0]
        # FA0(T) and UN number their parameters alike, so `held` covers unattended visits in both.
        descent = descend(start, self.held, self.limit)
        matrices = [
            one.structure.matrix(descent.point.theta[one.parameters]) for one in factored.components
        ]
        theta = np.concatenate([sigma[np.tril_indices(len(sigma))] for sigma in matrices])
        return replace(descent, point=evaluate(self.problem, theta) or descent.point)

    def _judge(self, descent: Descent) -> Solution | str:
        """Converged means the criterion is met and both Σ and the Hessian are positive definite."""
        point, problem = descent.point, self.problem
        if descent.failure:
            nearly = diagnosis.singular_residual_matrix(point, self.held, tolerance=1e-5)
            return descent.failure + (", with Σ nearly singular or indefinite" if nearly else "")
        if point.problem is not problem or diagnosis.singular_residual_matrix(point, self.held):
            return "the covariance matrix Σ is not positive definite"
        tidied = problem.tidy(point.theta)
        if (tidied != point.theta).any():
            point = evaluate(problem, tidied) or point
        lower, upper = problem.bounds
        boundary = (point.theta <= lower) | (point.theta >= upper) | problem.inert(point.theta)
        free = ~self.held & ~boundary
        inverse = solve_positive(point.observed[np.ix_(free, free)], np.eye(free.sum()))
        if inverse is None:
            return "the Hessian is not positive definite"
        theta_covariance = np.zeros(point.observed.shape)
        theta_covariance[np.ix_(free, free)] = inverse + inverse.T
        return Solution(point, self.held, boundary & ~self.held, theta_covariance)
