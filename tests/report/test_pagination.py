from dataclasses import replace

import pytest

from mmrm_pipeline.report.display import Column, Display, Row, Table, cell_text, simple_table
from mmrm_pipeline.report.fonts import width
from mmrm_pipeline.report.pagination import (
    BODY_TOP,
    BOTTOM_MARGIN,
    PAPERS,
    Grid,
    Text,
    body_width,
    paginate,
)
from mmrm_pipeline.report.panels import SIZE
from tests.report.samples import document_of, visits_display


def pages_of(display, paper="letter"):
    """The pages, after checking that nothing on them passes a margin or leaves its cell."""
    document = document_of(display, paper=paper)
    pages = paginate(display, document)
    for page in pages:
        assert sum(item.height for item in page) <= PAPERS[paper][1] - BODY_TOP - BOTTOM_MARGIN
        for grid in grids([page]):
            edges = grid.panel.edges
            assert edges[-1] == pytest.approx(body_width(document))
            for row in (row for row in grid.rows if len(row.lines) > 1):
                for at, lines in enumerate(row.lines):
                    assert all(width(line, SIZE) < edges[at + 1] - edges[at] for line in lines)
    return pages


def grids(pages):
    return [item for page in pages for item in page if isinstance(item, Grid)]


def texts(page):
    return [item.text for item in page if isinstance(item, Text)]


@pytest.mark.parametrize("paper", ["letter", "a4"])
@pytest.mark.parametrize(("visits", "arms"), [(20, 2), (20, 6), (3, 15)])
def test_every_cell_is_shown_once_and_no_block_is_split(visits, arms, paper):
    pages = pages_of(visits_display(visits, arms, rows_a_visit=9), paper)
    assert len(pages) > 1
    sizes = []
    for grid in grids(pages):
        assert grid.panel.columns[0].heading == "Visit"
        assert len(grid.rows) % 9 == 0
        assert cell_text(grid.rows[0].row.cells[0]).startswith("Week")
        sizes += [int(cell[0]) for row in grid.rows[1::9] for cell in row.lines[1:]]
    assert sorted(sizes) == [1000 * at + arm for at in range(1, visits + 1) for arm in range(arms)]
    for page in pages:
        assert {"Table 1", "By Visit", "Population: All", "A footnote.", "Run 7."} <= {*texts(page)}


def test_six_arms_share_one_page_and_many_arms_are_divided_evenly():
    assert len(grids(pages_of(visits_display(1, 6)))) == 1
    assert [len(grid.panel.indices) for grid in grids(pages_of(visits_display(1, 10)))] == [6, 6]


def test_a_block_taller_than_a_page_repeats_its_heading():
    shown = grids(pages_of(visits_display(1, 2, rows_a_visit=60)))
    assert [grid.rows[0].lines[0][0] for grid in shown] == ["Week 1", "Week 1 (continued)"]
    assert sum(len(grid.rows) for grid in shown) == 61


@pytest.mark.parametrize("lead", range(3))
def test_a_block_taller_than_a_page_keeps_indented_rows_with_theirs(lead):
    comparison = [Row(["Difference", "1"], 1), Row(["CI", "2"], 2), Row(["p", "3"], 2)]
    block = [Row(["Week 1"]), *[Row(["n", "4"], 1)] * lead, *comparison * 15]
    display = Display("tall", "", ["Tall"], [Table([Column("A"), Column("B")], [block])])
    assert [grid.rows[-1].lines[0] for grid in grids(pages_of(display))] == [("p",), ("p",)]


def test_footnotes_too_long_to_repeat_are_given_once_at_the_end():
    notes = [f"Note {at}." for at in range(70)]
    pages = pages_of(visits_display(10, 2, footnotes=notes))
    assert [text for page in pages for text in texts(page) if text.startswith("Note")] == notes
    assert all("The footnotes are at the end of this display." in texts(page) for page in pages)


def test_a_cell_or_title_taller_than_a_page_loses_no_word():
    words = [f"w{at}" for at in range(3000)]
    display = Display("long", "", ["Long"], [simple_table(["A", "B"], [["a", " ".join(words)]])])
    lines = (
        line for grid in grids(pages_of(display)) for row in grid.rows for line in row.lines[1]
    )
    assert " ".join(lines).split() == words

    pages = pages_of(replace(display, titles=[" ".join(words)], parts=[]))
    shown = " ".join(text for page in pages for text in texts(page)).split()
    assert [word for word in shown if word.startswith("w")] == words


def test_a_table_with_no_rows_keeps_its_headings():
    (grid,) = grids(pages_of(Display("empty", "", ["Empty"], [simple_table(["A", "B"], [])])))
    assert grid.panel.heading_lines() == [("A",), ("B",)]


def test_long_text_wraps_before_a_table_is_split_into_panels():
    headings = [
        "Attempt",
        "Covariance",
        "Algorithm",
        "Start",
        "Iterations",
        "-2 REML log-likelihood",
    ]
    start = "OLS residual variances, as MIVQUE0 is not positive definite"
    outcome = "Failed: no step improved the likelihood, with Σ nearly singular or indefinite"
    row = ["1", "UN", "Successive regression", start, "31", "", outcome]
    table = simple_table([*headings, "Outcome"], [row])
    [page] = pages_of(Display("attempts", "Table 1", ["Attempts"], [table]))
    assert sum(isinstance(item, Grid) for item in page) == 1
