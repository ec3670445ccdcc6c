"""One message for all that is wrong with a plan and its data."""

from collections.abc import Iterable

_SHOWN = 50


def problem_list(problems: Iterable[str]) -> str:
    distinct = list(dict.fromkeys(problems))
    if len(distinct) == 1:
        return distinct[0]
    lines = [f"{len(distinct)} problems:", *(f"- {problem}" for problem in distinct[:_SHOWN])]
    if len(distinct) > _SHOWN:
        lines.append(f"and {len(distinct) - _SHOWN} more.")
    return "\n".join(lines)
