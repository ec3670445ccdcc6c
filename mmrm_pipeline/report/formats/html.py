"""A document as one HTML page that needs no network, script or other file."""

from base64 import b64encode
from collections.abc import Mapping, Sequence
from itertools import groupby
from pathlib import Path

from jinja2 import Environment, StrictUndefined
from markupsafe import Markup, escape

from mmrm_pipeline.report.display import (
    Cell,
    Display,
    Document,
    Paragraph,
    Part,
    Row,
    Table,
    numeric_columns,
    printable,
    spanners,
)
from mmrm_pipeline.report.drawing import Figure
from mmrm_pipeline.report.formats.png import png
from mmrm_pipeline.report.numbers import Values


def _text(text: str) -> Markup:
    return escape(printable(text))


def _extents(table: Table) -> dict[int, tuple[int, int]]:
    """For each column of numbers, the most characters before and from the decimal point."""
    extents = dict.fromkeys(numeric_columns(table), (0, 0))
    for row in table.rows:
        for at, cell in enumerate(row.cells):
            if isinstance(cell, Values):
                head, tail = len(cell.head), len(cell.text) - len(cell.head)
                extents[at] = max(extents[at][0], head), max(extents[at][1], tail)
    return extents


def _cell(cell: Cell, extent: tuple[int, int] | None) -> str:
    if isinstance(cell, str) or extent is None:
        text = _text(cell if isinstance(cell, str) else cell.text)
        return f'<td class="centre">{text}</td>' if extent else f"<td>{text}</td>"
    head, tail = escape(cell.head), escape(cell.text.removeprefix(cell.head))
    return (
        f'<td class="number"><span style="width:{extent[0] + 0.5}ch">{head}</span>'
        f'<span style="width:{extent[1] * 0.85:.1f}ch">{tail}</span></td>'
    )


def _row(row: Row, columns: int, extents: Mapping[int, tuple[int, int]]) -> str:
    opening = '<tr class="bold">' if row.bold else "<tr>"
    first, *rest = row.cells
    rest += [""] * (columns - len(row.cells))
    cells = [_cell(cell, extents.get(at)) for at, cell in enumerate(rest, 1)]
    if isinstance(first, Values):
        return f"{opening}{_cell(first, extents[0])}{''.join(cells)}</tr>"
    text = f'<a href="#{_text(row.link)}">{_text(first)}</a>' if row.link else _text(first)
    attributes = f' style="padding-left:{row.indent + 0.5}em"' if row.indent else ""
    if len(row.cells) == 1:
        return f'{opening}<th colspan="{columns}"{attributes}>{text}</th></tr>'
    return f'{opening}<th scope="row"{attributes}>{text}</th>{"".join(cells)}</tr>'


def _table(table: Table) -> str:
    extents = _extents(table)
    lines = ['<div class="scroll"><table>']
    if table.caption:
        lines.append(f"<caption>{_text(table.caption)}</caption>")
    upper = "".join(
        f'<th class="spanner" colspan="{end - first}">{_text(text)}</th>' if text else "<td></td>"
        for text, first, end in spanners(table.columns)
    )
    lower = "".join(
        f'<th scope="col" class="{"centre" * (at in extents)}">{_text(column.heading)}</th>'
        for at, column in enumerate(table.columns)
    )
    if any(column.heading for column in table.columns):
        lines.append(f"<thead>{f'<tr>{upper}</tr>' if upper else ''}<tr>{lower}</tr></thead>")
    spaced = any(len(block) > 1 for block in table.blocks)
    for block in table.blocks if spaced else [table.rows]:
        lines += ["<tbody>", *(_row(row, len(table.columns), extents) for row in block), "</tbody>"]
    return "\n".join([*lines, "</table></div>"])


def _part(part: Part) -> str:
    if isinstance(part, Paragraph):
        return f'<p class="{"alert" if part.alert else "text"}">{_text(part.text)}</p>'
    if isinstance(part, Figure):
        content = b64encode(png(part)).decode("ascii")
        return f'<img alt="{_text(part.description)}" src="data:image/png;base64,{content}">'
    return _table(part)


def html_body(display: Display) -> str:
    """The markup of a display's tables, figures and paragraphs."""
    return "\n".join(map(_part, display.parts))


def write_html(
    document: Document,
    path: Path,
    opening: Sequence[Display] = (),
    closing: Sequence[Display] = (),
    bodies: Mapping[str, str] | None = None,
) -> None:
    """Writes `opening`, a list of contents, the document's displays and then `closing`.

    `bodies` holds `html_body` by display name, for those that the caller has already.
    """
    known = bodies or {}
    environment = Environment(
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda value: printable(value) if type(value) is str else value,
    )
    template = environment.from_string(Path(__file__).with_name("page.html").read_text("utf-8"))
    by_section = groupby(document.displays, lambda display: display.section)
    page = template.render(
        document=document,
        opening=opening,
        closing=closing,
        sections=[(section, list(displays)) for section, displays in by_section],
        body=lambda display: Markup(known.get(display.name) or html_body(display)),
    )
    path.write_text(page, encoding="utf-8", newline="\n")
