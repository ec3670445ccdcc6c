"""Names and numbers of analyses, which become file names, and the copies that `for_each` makes."""

import re

from mmrm_pipeline.plan.schema import Analysis

_SAFE = re.compile(r"[A-Za-z0-9]([A-Za-z0-9._-]{0,78}[A-Za-z0-9_])?")
_WINDOWS_DEVICE = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(\..*)?", re.IGNORECASE)


def file_name_fault(text: str) -> str | None:
    """Why `text` cannot be part of a file name on every system, if it cannot."""
    if not _SAFE.fullmatch(text) or ".." in text:
        return (
            f"{text!r} becomes part of file names, so use at most 80 of A-Z, a-z, 0-9, '-', '_' "
            "and '.', beginning and ending with a letter or digit."
        )
    if _WINDOWS_DEVICE.fullmatch(text):
        return f"{text!r} cannot be a file name on Windows. Choose another."
    return None


def expand(name: str, analysis: Analysis, position: int) -> list[tuple[str, Analysis]]:
    """The numbered analysis, or its copy for each value of `for_each`."""
    number = analysis.number or f"14.2.{position}"
    if analysis.for_each is None:
        return [(name, analysis.model_copy(update={"number": number}))]
    variable, values = analysis.for_each.variable, analysis.for_each.values
    labels = values if isinstance(values, dict) else {value: value for value in values}
    where = {
        column: kept
        for column, kept in analysis.where.items()
        if column.casefold() != variable.casefold()
    }
    copies = []
    for count, (value, label) in enumerate(labels.items(), start=1):
        suffix = re.sub(r"[^A-Za-z0-9_]+", "-", value).strip("-") or count
        changes = {
            "for_each": None,
            "number": f"{number}.{count}",
            "title": f"{analysis.title}: {label}" if analysis.title else label,
            "where": where | {variable: [value]},
        }
        copies.append((f"{name}-{suffix}", analysis.model_copy(update=changes)))
    return copies
