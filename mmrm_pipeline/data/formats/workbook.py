"""XLSX workbooks."""

import warnings
import zipfile
import zlib
from collections.abc import Collection, Iterator
from contextlib import closing, contextmanager
from datetime import datetime, time
from itertools import islice
from typing import Any

import openpyxl
import pandas as pd

from mmrm_pipeline.data.formats.grid import SAMPLE_ROWS, find_header, header_names, names_found
from mmrm_pipeline.data.formats.source import Source, cell_text, text_column
from mmrm_pipeline.errors import InputError, first_few, suggestion
from mmrm_pipeline.plan.schema import Dataset

MAX_UNPACKED_BYTES = 1_000_000_000
_DAMAGE = (zipfile.BadZipFile, zlib.error, KeyError, SyntaxError, ValueError, TypeError, EOFError)


def open_workbook(dataset: Dataset, expected: Collection[str]) -> Source:
    count = SAMPLE_ROWS + (dataset.header_row or 0)
    with _workbook(dataset, data_only=True) as book:
        samples = {
            sheet.title: [
                [_text(cell.value) for cell in row] for row in islice(_rows(sheet), count)
            ]
            for sheet in book.worksheets
            if dataset.sheet or sheet.sheet_state == "visible"
        }
    title = _choose_sheet(samples, dataset, expected)
    header = find_header(samples[title], dataset, expected)
    names = header_names(samples[title][header])

    def chunks(wanted: list[str]) -> Iterator[pd.DataFrame]:
        positions = [names.index(column) for column in wanted]
        rows = _values(dataset, title, header + 1, positions)
        yield pd.DataFrame(
            {column: text_column([row[at] for row in rows]) for at, column in enumerate(wanted)}
        )

    return Source(names, chunks, untyped=True)


@contextmanager
def _workbook(dataset: Dataset, *, data_only: bool) -> Iterator[Any]:
    name = dataset.path.name
    try:
        with zipfile.ZipFile(dataset.path) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED_BYTES:
                raise InputError(
                    f"{name} unpacks to over 1 GB, the limit for XLSX. Save it as CSV."
                )
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions
            book = openpyxl.load_workbook(dataset.path, read_only=True, data_only=data_only)
            with closing(book):
                yield book
    except InputError:
        raise
    except _DAMAGE as error:
        raise InputError(
            f"{name} cannot be read as an XLSX workbook ({error}). Remove any password, and "
            "save it again as .xlsx."
        ) from None


def _rows(sheet: Any) -> Iterator[Any]:
    sheet.reset_dimensions()  # some programs declare a smaller sheet than they write
    rows: Iterator[Any] = sheet.iter_rows()
    return rows


def _text(value: object) -> str:
    at_midnight = isinstance(value, datetime) and value.time() == time()
    return cell_text(value.date() if isinstance(value, datetime) and at_midnight else value)


def _choose_sheet(
    samples: dict[str, list[list[str]]], dataset: Dataset, expected: Collection[str]
) -> str:
    name = dataset.path.name
    if dataset.sheet is not None:
        for title in samples:
            if title.strip().casefold() == dataset.sheet.strip().casefold():
                return title
        hint = suggestion(dataset.sheet, samples)
        raise InputError(f"{name} has no sheet {dataset.sheet!r}. {hint}")
    filled = [title for title, rows in samples.items() if any(map(any, rows))]
    if not filled:
        raise InputError(f"{name} is empty.")
    likely = [t for t in filled if any(names_found(row, expected) > 1 for row in samples[t])]
    if len(likely or filled) > 1:
        raise InputError(
            f"{name} has several sheets ({first_few(filled)}). Name one in the plan, such as "
            f"{{path: {name}, sheet: {filled[0]}}}."
        )
    return (likely or filled)[0]


def _values(dataset: Dataset, title: str, start: int, positions: list[int]) -> list[list[str]]:
    """The chosen cells of each row that is not empty, with formulas replaced by their results."""
    rows: dict[int, list[str]] = {}
    formulas: dict[int, list[int]] = {}
    with _workbook(dataset, data_only=False) as book:
        for number, cells in enumerate(islice(_rows(book[title]), start, None)):
            if any(_text(cell.value).strip() for cell in cells):
                rows[number] = [
                    _text(cells[at].value) if at < len(cells) else "" for at in positions
                ]
                for slot, at in enumerate(positions):
                    if at < len(cells) and cells[at].data_type == "f":
                        formulas.setdefault(number, []).append(slot)
    if formulas:
        with _workbook(dataset, data_only=True) as book:
            for number, cells in enumerate(islice(_rows(book[title]), start, None)):
                for slot in formulas.get(number, []):
                    rows[number][slot] = _result(cells[positions[slot]], dataset)
    return list(rows.values())


def _result(cell: Any, dataset: Dataset) -> str:
    if cell.value is None and cell.data_type == "n":
        raise InputError(
            f"{dataset.path.name}, cell {cell.coordinate}: the formula was never calculated. "
            "Open the workbook in a spreadsheet program and save it."
        )
    return _text(cell.value)
