"""Reads the tables of R's emmeans, as write.csv leaves them."""

import re
from itertools import permutations, product

from mmrm_pipeline.qc.compare.columns import FactorColumn, Sheet, factor_column, heading
from mmrm_pipeline.qc.compare.ods import covariates_held
from mmrm_pipeline.qc.compare.rows import Cell, Row, Run, Source, cell_text, fold, parse_cell

_ESTIMATE = {
    "emmean": "estimate",
    "lsmean": "estimate",
    "estimate": "estimate",
    "se": "se",
    "df": "df",
    "t.ratio": "t",
    "z.ratio": "t",
    "p.value": "p",
    "lower.cl": "lower",
    "upper.cl": "upper",
    "asymp.lcl": "lower",
    "asymp.ucl": "upper",
}
EMMEANS_HEADINGS = {*_ESTIMATE, "null"}


def read_emmeans(sheet: Sheet, run: Run) -> list[Row] | None:
    """The rows of emmeans() or contrast(), or None for any other table."""
    source = Source(sheet.name, "emmeans", two_sided=not sheet.find("null"), surplus=True)
    contrast = sheet.find("contrast")
    if not sheet.find("emmean", "lsmean") and not (contrast and sheet.find("estimate")):
        return None
    others = [name for name in sheet.frame.columns if heading(name) not in (*_ESTIMATE, "contrast")]
    levels = {name: sheet.levels(name) for name in others}
    columns: dict[str, FactorColumn] = {
        name: factor for name in others if (factor := factor_column(run, name, levels[name]))
    }
    labels = _cell_labels(run) if contrast else {}

    rows = []
    for place, (label, values) in enumerate(
        zip(sheet.texts(contrast), sheet.statistics(_ESTIMATE), strict=True)
    ):
        by = [
            factor.pair(levels[name][place])
            for name, factor in columns.items()
            if levels[name][place]
        ]
        by += covariates_held(
            run, {name: levels[name][place] for name in others if name not in columns}
        )
        if not contrast:
            table, term, level, versus = "lsmeans", _term(by), by, []
        elif pair := _difference(label, labels):
            level, versus = [*pair[0], *by], [*pair[1], *by]
            table, term = "differences", _term(level)
        else:
            table, term, level, versus = "contrasts", label, by, []
        rows.append(Row(table, term, cell_text(level), cell_text(versus), values, source))
    return rows


def _term(cell: list[tuple[str, str]]) -> str:
    return ":".join(name for name, _ in cell)


def _cell_labels(run: Run) -> dict[str, set[frozenset[tuple[str, str]]]]:
    """Every way in which emmeans may write a cell: 'Drug Week 8', 'Drug,Week 8', 'DOSE10'."""
    names = {name for row in run.table("lsmeans") for name, _ in parse_cell(row.level)}
    labels: dict[str, set[frozenset[tuple[str, str]]]] = {}
    for variables in (*permutations(names, 1), *permutations(names, 2)):
        for levels in product(*(run.factors[name] for name in variables)):
            cell = tuple(zip(variables, levels, strict=True))
            for words in product(*((level, name + level) for name, level in cell)):
                for separator in (" ", ","):
                    labels.setdefault(fold(separator.join(words)), set()).add(frozenset(cell))
    return labels


def _difference(
    label: str, labels: dict[str, set[frozenset[tuple[str, str]]]]
) -> tuple[Cell, Cell] | None:
    """The two cells of 'A - B'. A level may itself hold ' - ', so each split is tried."""

    def cells(text: str) -> set[frozenset[tuple[str, str]]]:
        bare = re.sub(r"^\((.*)\)$", r"\1", text)
        return labels.get(fold(text)) or labels.get(fold(bare), set())

    found = [
        (tuple(sorted(first)), tuple(sorted(second)))
        for minus in re.finditer(" - ", label)
        for first in cells(label[: minus.start()])
        for second in cells(label[minus.end() :])
        if dict(first).keys() == dict(second).keys()
    ]
    return found[0] if len(found) == 1 else None
