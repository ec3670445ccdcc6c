"""SAS transport files, versions 5 and 8.

Rows have a fixed width, so pyreadstat is handed the header with one stretch of rows at a time,
and the file is read once. It accepts a file that was cut short, so that is checked here.
"""

import io
import re
from collections.abc import Iterator
from itertools import accumulate
from typing import Any

import numpy as np
import pandas as pd
import pyreadstat

from mmrm_pipeline.data.formats.readstat import BYTES, Decoder, as_frame, call, describe
from mmrm_pipeline.data.formats.source import Source, cut_short, rows_per_chunk
from mmrm_pipeline.errors import InputError
from mmrm_pipeline.plan.schema import Dataset

_CARD = 80
_HEADER = b"HEADER RECORD*******"
_ROW_COUNT = re.compile(rb"OBSV8 +HEADER RECORD!{7} *(\d{1,15})\b")  # version 5 has none
_MAX_HEADER_CARDS = 200_000
_MAX_CHUNK_BYTES = 32_000_000


def open_xport(dataset: Dataset) -> Source:
    name = dataset.path.name
    header = _read_header(dataset)
    _, metadata = call(
        pyreadstat.read_xport, io.BytesIO(header), name, metadataonly=True, encoding=BYTES
    )
    decoder = Decoder(name, dataset.encoding or "utf-8", chosen=dataset.encoding is not None)
    width = sum(metadata.variable_storage_width.values())
    if not width:
        raise InputError(f"{name} has no columns.")

    def chunks(wanted: list[str]) -> Iterator[pd.DataFrame]:
        raw_names = [metadata.column_names[source.names.index(column)] for column in wanted]
        size = max(1, min(rows_per_chunk(wanted), _MAX_CHUNK_BYTES // width))
        for rows in _stretches(dataset, header, width, size):
            piece = io.BytesIO(header + rows + b" " * (-len(rows) % _CARD))
            columns, _ = call(pyreadstat.read_xport, piece, name, usecols=raw_names, encoding=BYTES)
            _count_special_missing(rows, width, raw_names, metadata, source)
            yield as_frame(columns, metadata, decoder, source)

    source = describe(dataset, metadata, decoder, chunks)
    return source


def _read_header(dataset: Dataset) -> bytes:
    name = dataset.path.name
    with dataset.path.open("rb") as file:
        cards = [file.read(_CARD)]
        if cards[0].startswith(b"**COMPRESSED**") or b"LIB CONTROL" in cards[0]:
            raise InputError(
                f"{name} was written by PROC CPORT, which only SAS can read. In SAS, restore it "
                "with PROC CIMPORT, then export it with `libname out xport 'file.xpt'; "
                "proc copy in=work out=out; select NAME; run;`, or use the .sas7bdat file."
            )
        if not cards[0].startswith(_HEADER + b"LIB"):
            raise InputError(f"{name} is not a SAS transport file. Check its name and origin.")
        while not cards[-1].startswith(_HEADER + b"OBS"):
            cards.append(file.read(_CARD))
            if len(cards[-1]) < _CARD or len(cards) > _MAX_HEADER_CARDS:
                raise cut_short(name, "it ends before its first row")
    if dataset.path.stat().st_size % _CARD:
        raise cut_short(name, "a transport file is a whole number of 80-byte records")
    return b"".join(cards)


def _stretches(dataset: Dataset, header: bytes, width: int, size: int) -> Iterator[bytes]:
    """The bytes of up to `size` whole rows at a time."""
    name, count, before = dataset.path.name, 0, b""
    with dataset.path.open("rb") as file:
        file.seek(len(header))
        while True:
            content = file.read(size * width)
            if _HEADER + b"MEMB" in content or _HEADER + b"MEMB" in before + content[:_CARD]:
                raise InputError(f"{name} holds several data sets. Export each to its own file.")
            whole, rest = divmod(len(content), width)
            count, before = count + whole, (before + content[-_CARD:])[-_CARD:]
            if rest >= _CARD or content[whole * width :].strip(b" \0"):
                raise cut_short(name, f"it ends in the middle of row {count + 1}")
            yield content[: whole * width]
            if whole < size:
                break
    declared = _ROW_COUNT.search(header[-_CARD:])
    if declared and count < int(declared[1]):
        raise cut_short(name, f"it declares {int(declared[1])} rows and holds {count}")


def _count_special_missing(
    rows: bytes, width: int, wanted: list[str], metadata: Any, source: Source
) -> None:
    """pyreadstat reads .A to .Z as plain missing. They are stored as a letter and then zeros."""
    cells = np.frombuffer(rows, dtype=np.uint8).reshape(-1, width)
    widths = [metadata.variable_storage_width[name] for name in metadata.column_names]
    columns = zip(metadata.column_names, source.names, accumulate(widths), widths, strict=True)
    for raw_name, name, end, size in columns:
        if raw_name in wanted and metadata.readstat_variable_types[raw_name] != "string":
            first = cells[:, end - size]
            lettered = ((first >= ord("A")) & (first <= ord("Z"))) | (first == ord("_"))
            empty = ~cells[:, end - size + 1 : end].any(axis=1)
            source.special_missing[name] += int((lettered & empty).sum())
