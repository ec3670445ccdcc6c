import math
import zipfile
from dataclasses import replace

import pandas as pd
import pytest
from openpyxl import load_workbook

from mmrm_pipeline.report import numbers
from mmrm_pipeline.report.display import Display, simple_table
from mmrm_pipeline.report.formats.xlsx import write_xlsx
from tests.report.readers import sheet_rows
from tests.report.samples import AWKWARD, document_of, text_display


@pytest.fixture
def path(tmp_path):
    return tmp_path / "a.xlsx"


def test_text_is_never_a_formula_or_an_error(path):
    displays = [replace(text_display(text), name=text) for text in AWKWARD]
    write_xlsx(document_of(*displays), path, pd.DataFrame({"term": AWKWARD}))
    book = load_workbook(path)
    for text, sheet in zip(AWKWARD, book.worksheets[1:-1], strict=True):
        assert [one for row in sheet.values for one in row].count(text) == 12
    assert [row[0] for row in book["Results"].values][1:] == AWKWARD
    kinds = {cell.data_type for sheet in book for row in sheet for cell in row if cell.value}
    assert kinds == {"s"}
    with zipfile.ZipFile(path) as archive:
        assert not any(b"<f>" in archive.read(name) for name in archive.namelist())


def test_each_number_has_its_own_cell_at_full_precision(path):
    rows = [
        ["Mean (SD)", numbers.with_spread(-1.23456789, 0.987654321, 2)],
        ["CI", numbers.interval(-2.5, -0.001, 2)],
        ["p", numbers.p_value(1e-9)],
        ["One subject", numbers.with_spread(3, math.nan, 1)],
        ["Nobody", numbers.with_spread(math.nan, math.nan, 1)],
    ]
    write_xlsx(document_of(Display("t", "", ["T"], [simple_table(["", "Arm"], rows)])), path)
    assert sheet_rows(path)[4:9] == [
        ["Mean (SD)", -1.23456789, 0.987654321],
        ["CI", -2.5, -0.001],
        ["p", 1e-9],
        ["One subject", 3, "NE"],
        ["Nobody", "NE"],
    ]
    sheet = load_workbook(path).active
    assert [sheet[name].number_format for name in ("B5", "C5", "B6", "C6", "B7")] == [
        "0.00",
        '"("0.000")";"("0.000")"',
        '"("0.00",";"("-0.00","',
        '0.00")";0.00")"',  # no sign on a value that rounds to zero
        '[<0.0001]"<0.0001";[>0.9999]">0.9999";0.0000',
    ]


def test_sheet_names_are_legal_and_distinct(path):
    labels = ["a/b:[c]?", "Table " + "1." * 30, "Table " + "1." * 31, "results", "'"]
    write_xlsx(document_of(*(Display(label, label, ["T\x07"], []) for label in labels)), path)
    book = load_workbook(path)
    names = book.sheetnames[1:]
    assert len({name.casefold() for name in names} - {"results"}) == len(labels)
    assert all(0 < len(name) <= 31 and not set(name) & set("/:[]?'") for name in names)
    links = [cell.hyperlink.location for cell in book["Contents"]["C"] if cell.hyperlink]
    assert links == [f"'{name}'!A1" for name in names]
