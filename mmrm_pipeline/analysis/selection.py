"""The end of the ladder: from the planned covariance model to the plan's other structures."""

from dataclasses import dataclass

import pandas as pd

from mmrm_pipeline.analysis.translation import Candidate
from mmrm_pipeline.errors import ConvergenceError, InputError
from mmrm_pipeline.inference.fitted import FittedModel
from mmrm_pipeline.model.ladder import Attempt, solve
from mmrm_pipeline.model.problem import build_problem


@dataclass(frozen=True)
class Outcome:
    fitted: FittedModel | None
    attempts: tuple[Attempt, ...]
    diagnosis: str = ""


def try_candidate(frame: pd.DataFrame, candidate: Candidate) -> Outcome:
    spec = candidate.spec
    try:
        solution = solve(build_problem(frame, spec))
    except ConvergenceError as error:
        return Outcome(None, error.attempts, str(error))
    except InputError as error:
        refused = Attempt(spec.covariance.label, spec.search.rungs[0], "none", (), str(error))
        return Outcome(None, (refused,), f"{spec.covariance.label} cannot be fitted. {error}")
    return Outcome(FittedModel(solution, candidate.inference), solution.attempts)


def select(
    frame: pd.DataFrame, planned: Candidate, fallbacks: list[Candidate], best_aic: bool
) -> Outcome:
    """The planned model if it converges; else the first fallback that does, or the best by AIC."""
    outcomes = [try_candidate(frame, planned)]
    if outcomes[0].fitted:
        return outcomes[0]
    for candidate in fallbacks:
        outcomes.append(try_candidate(frame, candidate))
        if outcomes[-1].fitted and not best_aic:
            break
    converged = [outcome.fitted for outcome in outcomes if outcome.fitted]
    return Outcome(
        min(converged, key=lambda fitted: fitted.fit_statistics()["aic"], default=None),
        tuple(attempt for outcome in outcomes for attempt in outcome.attempts),
        " ".join(outcome.diagnosis for outcome in outcomes if outcome.diagnosis),
    )
