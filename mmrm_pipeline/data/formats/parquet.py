"""Parquet files."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from mmrm_pipeline.data.formats.source import Source, cell_text, rows_per_chunk, text_column
from mmrm_pipeline.errors import InputError
from mmrm_pipeline.plan.schema import Dataset


def open_parquet(dataset: Dataset) -> Source:
    with _file(dataset) as file:
        names = file.schema_arrow.names

    def chunks(wanted: list[str]) -> Iterator[pd.DataFrame]:
        with _file(dataset) as file:
            for batch in file.iter_batches(rows_per_chunk(wanted), columns=wanted):
                yield pd.DataFrame({name: _column(batch[name]) for name in wanted})

    return Source(names, chunks)


@contextmanager
def _file(dataset: Dataset) -> Iterator[Any]:
    try:
        with dataset.path.open("rb") as stream:
            yield pq.ParquetFile(stream, pre_buffer=False)
    except (pa.ArrowException, OSError) as error:
        raise InputError(
            f"{dataset.path.name} cannot be read as Parquet ({error}). Copy or export it again."
        ) from None


def _column(values: Any) -> pd.Series:
    if pa.types.is_dictionary(values.type):
        values = values.dictionary_decode()
    kind = values.type
    if pa.types.is_floating(kind) or pa.types.is_null(kind):
        return pd.Series(values.cast(pa.float64()).to_numpy(zero_copy_only=False))
    if pa.types.is_decimal(kind):  # through text, which rounds correctly
        return pd.Series([float(text or "nan") for text in values.cast(pa.string()).to_pylist()])
    if pa.types.is_integer(kind):
        try:
            return pd.Series(values.cast(pa.float64()).to_numpy(zero_copy_only=False))
        except pa.ArrowInvalid:  # identifiers too long for a float to keep apart
            values = values.cast(pa.string())
    if pa.types.is_binary(kind):
        values = values.cast(pa.string())
    if pa.types.is_string(values.type) or pa.types.is_large_string(values.type):
        return text_column(values.to_numpy(zero_copy_only=False))
    return text_column([cell_text(value) for value in values.to_pylist()])
