"""CDISC Dataset-JSON: whole (1.0 and 1.1), one row a line, and that compressed."""

import gzip
import io
import json
import zlib
from collections.abc import Iterator
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from mmrm_pipeline.data.formats.source import (
    Source,
    cell_text,
    cut_short,
    rows_per_chunk,
    text_column,
)
from mmrm_pipeline.errors import InputError
from mmrm_pipeline.plan.encoding import marked_encoding
from mmrm_pipeline.plan.schema import Dataset

MAX_DOCUMENT_BYTES = 500_000_000  # what is parsed in one piece: a .json file, or one line
_NUMERIC = ("integer", "float", "double", "decimal")


def open_dataset_json(dataset: Dataset) -> Source:
    name = dataset.path.name
    header = _header(next(_documents(dataset), None), name)
    columns = {column["name"]: column for column in header["columns"]}
    names = [column["name"] for column in header["columns"]]

    def chunks(wanted: list[str]) -> Iterator[pd.DataFrame]:
        rows = iter(header.get("rows") or []) if "rows" in header else _later_lines(dataset)
        size, count = rows_per_chunk(names), 0
        while True:
            piece = list(islice(rows, size))
            for at, row in enumerate(piece, start=count + 1):
                if not isinstance(row, list) or len(row) != len(names):
                    raise InputError(f"{name}: row {at} does not have {len(names)} values.")
            count += len(piece)
            positions = {column: names.index(column) for column in wanted}
            yield pd.DataFrame(
                {
                    column: _column([row[at] for row in piece], columns[column], name)
                    for column, at in positions.items()
                }
            )
            if len(piece) < size:
                break
        if header.get("records", count) != count:
            raise cut_short(name, f"it declares {header['records']} rows and holds {count}")

    labels = {column: str(about["label"]) for column, about in columns.items() if "label" in about}
    return Source(names, chunks, labels)


def _later_lines(dataset: Dataset) -> Iterator[Any]:
    return islice(_documents(dataset), 1, None)


def _documents(dataset: Dataset) -> Iterator[Any]:
    """The whole file as one JSON value, or each of its lines as one."""
    name, whole = dataset.path.name, dataset.path.suffix.lower() == ".json"
    if whole and dataset.path.stat().st_size > MAX_DOCUMENT_BYTES:
        raise InputError(f"{name} is over 500 MB, the limit for .json. Export it as .ndjson.")
    try:
        with _open_text(dataset) as text:
            read = text.read if whole else text.readline
            while content := read(MAX_DOCUMENT_BYTES):
                if content.strip():
                    yield json.loads(content)
    except (ValueError, EOFError, RecursionError, zlib.error, gzip.BadGzipFile) as error:
        raise InputError(
            f"{name} is not valid Dataset-JSON ({error}). It is damaged or incomplete, or needs "
            "`encoding`. Copy or export it again."
        ) from None


def _open_text(dataset: Dataset) -> io.TextIOWrapper:
    with dataset.path.open("rb") as file:
        head = file.read(200)
    encoding = dataset.encoding or "utf-8-sig"
    if head.startswith(b"\x1f\x8b"):
        return io.TextIOWrapper(gzip.GzipFile(dataset.path), encoding)
    if head.startswith(b"\x78"):  # the standard asks for a bare zlib stream; its examples are gzip
        inflater = zlib.decompressobj()
        content = inflater.decompress(dataset.path.read_bytes(), MAX_DOCUMENT_BYTES)
        if not inflater.eof:
            raise ValueError("it ends early, or unpacks to over 500 MB")
        return io.TextIOWrapper(io.BytesIO(content), encoding)
    return dataset.path.open(encoding=marked_encoding(head) or encoding)


def _header(document: Any, name: str) -> dict[str, Any]:
    """The description of the data set, in the shape of version 1.1."""
    try:
        if "columns" not in document:
            study = document.get("clinicalData") or document["referenceData"]
            (group,) = study["itemGroupData"].values()
            columns = [item | {"dataType": item["type"]} for item in group["items"]]
            document = {"columns": columns, "rows": group["itemData"], "records": group["records"]}
        valid = all(isinstance(c["name"], str) and c["dataType"] for c in document["columns"])
        if valid and isinstance(document.get("rows") or [], list):
            return dict(document)
    except (TypeError, KeyError, AttributeError, ValueError):
        pass
    raise InputError(f"{name} is not CDISC Dataset-JSON: it does not describe its `columns`.")


def _column(values: list[Any], about: dict[str, Any], name: str) -> pd.Series:
    if about["dataType"] not in _NUMERIC:
        return text_column([cell_text(value) for value in values])
    try:  # a decimal is written as text
        return pd.Series([np.nan if v in (None, "") else float(v) for v in values], dtype=float)
    except (TypeError, ValueError, OverflowError):
        raise InputError(
            f"{name}, column {about['name']}: it is declared as {about['dataType']} but holds "
            "other values. Export it again."
        ) from None
