"""SAS and SPSS data sets, through pyreadstat."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pyreadstat

from mmrm_pipeline.data.formats.source import (
    Source,
    cell_text,
    cut_short,
    rows_per_chunk,
    text_column,
    wrong_encoding,
)
from mmrm_pipeline.errors import InputError
from mmrm_pipeline.levels import level_text
from mmrm_pipeline.plan.encoding import codec_name
from mmrm_pipeline.plan.schema import Dataset

# Latin-1 keeps each byte as it is. Decoding here instead lets an error name its column.
BYTES = "ISO-8859-1"
# ReadStat walks past the rows before each piece again, so these formats take larger pieces.
_PIECE_FACTOR = 3


@dataclass(frozen=True)
class Decoder:
    file: str
    encoding: str
    chosen: bool  # by the plan, rather than by the file or by default

    def label(self, raw: str) -> str:
        return raw.encode(BYTES).decode(self.encoding, errors="replace").strip()

    def value(self, raw: str, column: str, width: int, source: Source) -> str:
        if raw.isascii():
            return raw
        content = raw.encode(BYTES)
        if not self.chosen and self.encoding != "utf-8" and _is_utf8(content):
            raise wrong_encoding(self.file, column, f"{self.encoding} as the file says", "utf-8")
        try:
            return content.decode(self.encoding)
        except UnicodeDecodeError as error:
            unfinished = "unexpected end" in error.reason or "incomplete" in error.reason
            if unfinished and len(content) >= width and self._trusted(content[: error.start]):
                source.cut_characters.add(column)
                return content[: error.start].decode(self.encoding)
        guess = "windows-1252" if self.encoding == "utf-8" else "utf-8"
        raise wrong_encoding(self.file, column, self.encoding, guess)

    def _trusted(self, before: bytes) -> bool:
        """A Windows é at the end of a value looks just like the start of a UTF-8 character."""
        return self.chosen or not self.file.lower().endswith("xpt") or not before.isascii()


def call(reader: Callable[..., Any], file: Any, name: str, **options: Any) -> tuple[Any, Any]:
    try:
        columns, metadata = reader(file, output_format="dict", **options)
    except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, ValueError, OverflowError) as why:
        raise InputError(
            f"{name} cannot be read ({why}). It is damaged, incomplete or not of the format "
            "that its name says. Copy or export it again."
        ) from None
    return columns, metadata


def open_sas7bdat(dataset: Dataset) -> Source:
    return _open_counted(dataset, pyreadstat.read_sas7bdat)


def open_sav(dataset: Dataset) -> Source:
    return _open_counted(dataset, pyreadstat.read_sav)


def open_por(dataset: Dataset) -> Source:
    """A portable file is small, has its own character table, and ends in a run of Z."""
    name = dataset.path.name
    if not dataset.path.read_bytes().rstrip(b"\r\n\x1a ").endswith(b"Z"):
        raise cut_short(name, "it lacks the end mark of an SPSS portable file")
    columns, metadata = call(pyreadstat.read_por, dataset.path, name)

    def chunks(wanted: list[str]) -> Iterator[pd.DataFrame]:
        yield as_frame({column: columns[column] for column in wanted}, metadata, None, source)

    source = describe(dataset, metadata, None, chunks)
    return source


def _open_counted(dataset: Dataset, reader: Callable[..., Any]) -> Source:
    path, name = dataset.path, dataset.path.name
    _, metadata = call(reader, path, name, metadataonly=True, encoding=BYTES, user_missing=True)
    encoding = dataset.encoding or _declared_encoding(reader, dataset)
    decoder = Decoder(name, encoding, chosen=dataset.encoding is not None)

    def chunks(wanted: list[str]) -> Iterator[pd.DataFrame]:
        raw_names = [metadata.column_names[source.names.index(column)] for column in wanted]
        options = {"usecols": raw_names, "encoding": BYTES, "user_missing": True}
        size, done = _PIECE_FACTOR * rows_per_chunk(wanted), 0
        while True:
            columns, _ = call(reader, path, name, row_offset=done, row_limit=size, **options)
            frame = as_frame(columns, metadata, decoder, source)
            del columns
            done += len(frame)
            yield frame
            if len(frame) < size or done == metadata.number_rows:
                break
        if done < (metadata.number_rows or 0):
            raise cut_short(name, f"it declares {metadata.number_rows} rows and holds {done}")

    source = describe(dataset, metadata, decoder, chunks)
    return source


def _declared_encoding(reader: Callable[..., Any], dataset: Dataset) -> str:
    name = dataset.path.name
    try:
        _, metadata = call(reader, dataset.path, name, metadataonly=True)
        return codec_name(metadata.file_encoding or "utf-8")
    except ValueError:
        raise InputError(
            f"{name}: the column names or labels are not in the encoding that the file declares. "
            f"Give the real one in the plan, such as {{path: {name}, encoding: windows-1252}}."
        ) from None


def describe(
    dataset: Dataset,
    metadata: Any,
    decoder: Decoder | None,
    chunks: Callable[[list[str]], Iterator[pd.DataFrame]],
) -> Source:
    text = decoder.label if decoder else str.strip
    label_sets = {
        _format_name(name): {
            level_text(text(code) if isinstance(code, str) else code): text(label)
            for code, label in labels.items()
        }
        for name, labels in metadata.value_labels.items()
    }
    if dataset.catalog is not None:
        label_sets |= _read_catalog(dataset)
    return Source(
        names=[text(name) for name in metadata.column_names],
        chunks=chunks,
        labels={
            text(name): text(label)
            for name, label in metadata.column_names_to_labels.items()
            if label
        },
        value_labels={
            text(name): label_sets[_format_name(label_set)]
            for name, label_set in metadata.variable_to_label.items()
            if _format_name(label_set) in label_sets
        },
    )


def _read_catalog(dataset: Dataset) -> dict[str, dict[str, str]]:
    assert dataset.catalog is not None
    if not dataset.catalog.is_file():
        raise InputError(f"The format catalog {dataset.catalog} does not exist.")
    encoding = dataset.encoding and BYTES
    name = dataset.catalog.name
    _, metadata = call(pyreadstat.read_sas7bcat, dataset.catalog, name, encoding=encoding)
    text = Decoder(name, dataset.encoding, True).label if dataset.encoding else str.strip
    return {
        _format_name(format_): {
            text(level_text(code)): text(label) for code, label in labels.items()
        }
        for format_, labels in metadata.value_labels.items()
    }


def _format_name(name: str) -> str:
    """SAS writes the format SEX as SEX. or SEX8.; SPSS's sets are labels0, labels1 and so on."""
    return name if name.startswith("labels") else re.sub(r"\d*\.?\d*$", "", name).upper()


def as_frame(
    columns: dict[str, Any], metadata: Any, decoder: Decoder | None, source: Source
) -> pd.DataFrame:
    frame = {}
    for raw_name, values in columns.items():
        name = decoder.label(raw_name) if decoder else raw_name
        if metadata.readstat_variable_types[raw_name] == "string":
            column = _text(values, name, metadata.variable_storage_width[raw_name], decoder, source)
        else:
            column = _numbers_or_dates(values, name, source)
        for bounds in metadata.missing_ranges.get(raw_name, []):
            column = _without_user_missing(column, bounds, name, decoder, source)
        frame[name] = column
    return pd.DataFrame(frame)


def _text(values: Any, name: str, width: int, decoder: Decoder | None, source: Source) -> pd.Series:
    if decoder is None:
        return text_column(values)
    return text_column(values, lambda raw: decoder.value(raw, name, width, source))


def _numbers_or_dates(values: Any, name: str, source: Source) -> pd.Series:
    kinds = set(map(type, values))
    if str in kinds:  # SAS's .A to .Z and ._ arrive as their letters
        source.special_missing[name] += sum(isinstance(value, str) for value in values)
        values = [None if isinstance(value, str) else value for value in values]
    if kinds <= {float, int, str, type(None)}:
        return pd.Series(np.array(values, dtype=float))
    return text_column(values, cell_text)


def _without_user_missing(
    column: pd.Series, bounds: dict[str, Any], name: str, decoder: Decoder | None, source: Source
) -> pd.Series:
    low, high = bounds["lo"], bounds["hi"]
    if column.dtype == float:
        if not isinstance(low, float | int):
            return column  # a date column in which every value is missing
        missing, blank = column.between(low, high), np.nan
    else:
        text = decoder.label if decoder else str.strip
        missing = column.between(text(cell_text(low)), text(cell_text(high))) & (column != "")
        blank = ""  # type: ignore[assignment]
    source.special_missing[name] += int(missing.sum())
    return column.mask(missing, blank)


def _is_utf8(content: bytes) -> bool:
    try:
        content.decode("utf-8")
    except UnicodeDecodeError:
        return False
    return True
