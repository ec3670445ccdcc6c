"""A comparison as a workbook and a page."""

import math
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from mmrm_pipeline import __version__
from mmrm_pipeline.audit.files import sha256
from mmrm_pipeline.qc.compare.comparison import Comparison
from mmrm_pipeline.qc.compare.matching import ABSOLUTE, RELATIVE, Finding, Outcome
from mmrm_pipeline.qc.figures import as_given, in_full, small
from mmrm_pipeline.report.display import Cell, Display, Document, Paragraph, Part, simple_table
from mmrm_pipeline.report.formats.html import write_html
from mmrm_pipeline.report.formats.xlsx import write_xlsx
from mmrm_pipeline.report.numbers import count

RULES = {
    "digits": "half a unit of the reference's last digit, plus a relative "
    f"{RELATIVE:g} (at least {ABSOLUTE:g}) for arithmetic.",
    "convergence": "one unit of the reference's last digit, plus 1e-4 for fit statistics; 0.01 "
    "standard errors for estimates and limits; 0.1% for standard errors and df; 0.2% plus 0.01 "
    "for t and F; 0.002 for p (below 0.001, 1% of log p); nothing for counts.",
}
_CHOICE = (
    "The rule is digits for another run of mmrm-pipeline and for SAS's fit of a plain UN model, "
    "and convergence for everything else."
)


def write_comparison(
    comparison: Comparison, folder: Path, name: str, provenance: Sequence[tuple[str, str]] = ()
) -> list[Path]:
    """Writes NAME.xlsx and NAME.html. `provenance` says which run was compared."""
    found = {one: [it for it in comparison.findings if it.outcome is one] for one in Outcome}
    compared = [it for it in comparison.findings if it.outcome in (Outcome.EQUAL, Outcome.WITHIN)]
    unpaired = found[Outcome.NOT_COMPARABLE] + found[Outcome.NOT_REPORTED]
    failing = set(comparison.mismatches)
    listings = [
        _listing("Mismatches", "Values that fail the comparison", comparison.mismatches),
        _listing("Agreeing", "Values that agree", compared),
        _listing(
            "Reference only",
            "Values in the reference that have no counterpart in the plan",
            [one for one in unpaired if one not in failing],
        ),
        _listing(
            "Run only",
            "Values of the run that the reference does not check",
            [one for one in found[Outcome.ONLY_IN_RUN] if one not in failing],
        ),
    ]
    summary = _summary(comparison, provenance)
    shown = [listing for listing in listings if listing]
    title, heading = "Comparison with a reference", f"Reference: {comparison.reference.name}"
    stamp = f"mmrm-pipeline {__version__}"
    folder.mkdir(parents=True, exist_ok=True)
    workbook, page = folder / f"{name}.xlsx", folder / f"{name}.html"
    write_xlsx(Document(title, heading, stamp, [summary, *shown]), workbook)
    write_html(Document(title, heading, stamp, shown), page, opening=[summary])
    return [workbook, page]


def _summary(comparison: Comparison, provenance: Sequence[tuple[str, str]]) -> Display:
    tally = Counter((one.analysis, one.table, one.outcome) for one in comparison.findings)
    tables = dict.fromkeys((one.analysis, one.table) for one in comparison.findings)
    outcomes = [one for one in reversed(Outcome) if comparison.counts[one]]
    parts: list[Part] = [Paragraph(comparison.verdict(), alert=not comparison.agrees)]
    parts += [Paragraph(line, alert=True) for line in comparison.cautions()]
    if tables:
        rows: list[list[Cell]] = [
            [*key, *(count(tally[*key, one]) for one in outcomes)] for key in tables
        ]
        parts.append(simple_table(["Analysis", "Table", *outcomes], rows, "Number of values", 2))
    files = [
        [file.name, kinds or "Not a table that compare reads", sha256(file)]
        for file, kinds in comparison.files.items()
    ]
    parts.append(simple_table(["File", "Read as", "SHA-256"], files, "Reference files"))
    if provenance:
        parts.append(simple_table(["", ""], provenance, "The run"))
    rules = [comparison.rule] if comparison.rule else list(RULES)
    footnotes = [f"Tolerance, {rule}: {RULES[rule]}" for rule in rules]
    footnotes += [] if comparison.rule else [_CHOICE]
    return Display("summary", "", ["Summary"], parts, footnotes=footnotes)


def _listing(label: str, title: str, findings: Sequence[Finding]) -> Display | None:
    if not findings:
        return None
    headings = ["Analysis", "Table", "Term", "Level", "Versus", "Statistic", "Run", "Reference"]
    headings += ["Run minus reference", "Tolerance", "Outcome", "Note", "File"]
    rows = [_cells(finding) for finding in findings]
    kept = [at for at in range(len(headings)) if any(row[at] for row in rows)]
    table = simple_table([headings[at] for at in kept], [[row[at] for at in kept] for row in rows])
    return Display(label.lower().replace(" ", "-"), "", [f"{label}: {title.lower()}"], [table])


def _cells(finding: Finding) -> list[Cell]:
    actual, reference = finding.actual, finding.reference
    distance = math.nan
    if actual is not None and reference is not None and not reference.bound:
        distance = actual - reference.value
    return [
        *(finding.analysis, finding.table, finding.term),
        *(finding.level.replace(";", "; "), finding.versus.replace(";", "; "), finding.statistic),
        "" if actual is None else in_full(actual),
        "" if reference is None else as_given(reference.text),
        small(distance),
        small(finding.tolerance),
        *(finding.outcome.value, finding.note, finding.source),
    ]
