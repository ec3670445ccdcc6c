"""Displays made by hand, for the tests of pagination and of the formats."""

from mmrm_pipeline.report.display import Column, Display, Document, Paragraph, Row, Table
from mmrm_pipeline.report.numbers import count, interval, p_value, with_spread

AWKWARD = [
    r"{\b bold} \par }",
    "=SUM(A1:A9)",
    "#N/A",
    "<script>alert(1)</script>",
    '"><img src=x>',
    "{{ 7 * 7 }} &amp;",
    "$x^2$ costs $5",
    "5 µg é ≥ 65",
    "プラセボ群",
]


def document_of(*displays, **options):
    return Document("Outputs", "Study S-1", "Run 7.", displays, **options)


def visits_display(visits, arms, rows_a_visit=4, footnotes=("A footnote.",)):
    """Every n is different: 1000 times the visit, plus the arm."""
    columns = [Column("Visit"), *(Column(f"Arm {arm}\n(N=10)") for arm in range(arms))]
    blocks = []
    for visit in range(1, visits + 1):
        rows = [
            Row([f"Week {visit}"], bold=True),
            Row(["n", *(count(1000 * visit + arm) for arm in range(arms))], 1),
            Row(["Mean (SD)", *[with_spread(-123.456, 7.8, 2)] * arms], 1),
            Row(["95% CI", *[interval(-1.5, 22.25, 2)] * arms], 1),
        ]
        rows += [Row([f"p {at}", *[p_value(1e-9)] * arms], 1) for at in range(rows_a_visit - 4)]
        blocks.append(rows)
    table = Table(columns, blocks)
    return Display("visits", "Table 1", ["By Visit"], [table], "Population: All", (), footnotes)


def text_display(text):
    """`text` in every place that can hold text."""
    table = Table([Column(text), Column(text, text)], [[Row([text, text])]], text)
    parts = [table, Paragraph(text)]
    return Display("text", text, [text], parts, text, [text], [text], text, text)
