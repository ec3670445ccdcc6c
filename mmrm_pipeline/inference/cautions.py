"""What a statistician should know about a fit that converged."""

import math
from itertools import combinations

from mmrm_pipeline.errors import first_few
from mmrm_pipeline.model.diagnosis import smallest_correlation_root
from mmrm_pipeline.model.formula import Variable
from mmrm_pipeline.model.ladder import Solution
from mmrm_pipeline.model.problem import Problem


def cautions(solution: Solution) -> list[str]:
    return [*_about_design(solution.point.problem), *_about_covariance(solution)]


def _about_design(problem: Problem) -> list[str]:
    sample, messages, sizes = problem.sample, [], {}
    for name in dict.fromkeys(f for effect in problem.design.effects for f in effect.factors):
        attended = sample.attended(name)
        sizes[name] = int(attended.sum())
        unused = [
            level for level, seen in zip(sample.levels(name), attended, strict=True) if not seen
        ]
        if unused:
            messages.append(
                f"No row used has {name} = {first_few(unused)}; its columns are dropped."
            )
        if sizes[name] == 1:
            messages.append(f"{name} has only one level in the rows used, so it has no effect.")

    # With every cell filled, each new combination of factors would add Π (levels - 1) columns.
    covered: set[tuple[frozenset[str], frozenset[Variable]]] = set()
    for effect in problem.design.effects:
        expected = 0
        for size in range(len(effect.factors) + 1):
            for factors in combinations(effect.factors, size):
                key = (frozenset(factors), frozenset(effect.covariates))
                if key not in covered:
                    covered.add(key)
                    gated = problem.spec.visit if effect.after_baseline else None
                    expected += math.prod(sizes[name] - 1 - (name == gated) for name in factors)
        kept = problem.basis.kept
        found = int(((kept >= effect.columns.start) & (kept < effect.columns.stop)).sum())
        if found < expected:
            messages.append(
                f"{effect.term.name} has {expected - found} of its {expected} columns aliased, "
                f"through empty cells or collinearity with earlier terms; they are dropped."
            )
    return messages


def _about_covariance(solution: Solution) -> list[str]:
    point, messages = solution.point, []
    for flags, text in (
        (solution.boundary, "On the boundary, and treated as known in standard errors and df"),
        (solution.unobserved, "Not estimated, since no subject has the visits concerned"),
    ):
        labels = [label for label, flag in zip(point.problem.labels, flags, strict=True) if flag]
        if labels:
            messages.append(f"{text}: {first_few(labels, 8)}.")
    for component in point.problem.components:
        if component.role == "random" and component.structure.size > 1:
            g = component.structure.matrix(point.theta[component.parameters])
            if smallest_correlation_root(g) < -1e-8:
                messages.append(
                    f"The estimated G of {'*'.join(component.subject)} is not positive definite. "
                    f"V is, so the fixed effects stand, but its BLUPs have no plain meaning."
                )
    return messages
