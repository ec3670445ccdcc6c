"""The columns that were read from a file, as numbers or as text according to their use."""

import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
import pandas as pd

from mmrm_pipeline.data.formats.source import Source, text_column
from mmrm_pipeline.data.numbers import AmbiguousNumberError, is_number, parse_numbers
from mmrm_pipeline.data.spelling import means_missing
from mmrm_pipeline.errors import InputError
from mmrm_pipeline.levels import level_text

_WHOLE = re.compile(r"(-?\d+)[.,]0*")
_LEADING_ZERO = re.compile(r"0\d+")


@dataclass(frozen=True)
class Table:
    """`frame` may hold only some of the file's `rows`; `seen` has every value of filter columns."""

    file: str
    source: Source
    frame: pd.DataFrame
    rows: int
    decimal: str | None = None
    seen: dict[str, set[str]] = field(default_factory=dict)

    def column(self, name: str) -> "Column":
        return Column(self, name, self.frame[name])


@dataclass(frozen=True)
class Column:
    table: Table
    name: str
    values: pd.Series

    @property
    def place(self) -> str:
        return f"{self.table.file}, column {self.name}"

    @property
    def value_labels(self) -> dict[str, str]:
        return self.table.source.value_labels.get(self.name, {})

    @property
    def untyped(self) -> bool:
        return self.table.source.untyped and self.values.dtype != float

    def at(self, rows: pd.Series) -> Self:
        """The values in the table's `rows`, under the index of that series."""
        return replace(self, values=self.values.loc[rows.to_numpy()].set_axis(rows.index))

    def distinct(self) -> list[str]:
        return [value for value in self.text().unique() if value]

    def holds_numbers(self) -> bool:
        """In a text file, codes such as 007 and numbers too long for a float stay text."""
        if not self.untyped:
            return bool(self.values.dtype == float)
        return all(
            is_number(value)
            and not _LEADING_ZERO.fullmatch(value)
            and not (value.isdigit() and int(value[:20]) > 2**53)
            for value in self.values.unique()
            if not means_missing(value)
        )

    def numbers(self) -> pd.Series:
        """Floats, with infinity for text that is no number, so that validation finds it."""
        if self.values.dtype == float:
            return self.values + 0.0  # some formats keep the sign of zero and some do not
        codes, texts = pd.factorize(self.values)
        try:
            parsed = parse_numbers(list(texts), self.table.decimal, self.table.source.semicolons)
        except AmbiguousNumberError as error:
            raise InputError(
                f"{self.place}: the decimal mark is unclear, as {error}. Give the data set "
                f'`decimal: "."` or `decimal: ","` in the plan, and use only that mark.'
            ) from None
        return pd.Series(np.array(parsed, dtype=float)[codes] + 0.0, index=self.values.index)

    def text(self, named: Collection[str] = ()) -> pd.Series:
        """Text with "" for missing. NA and the like are missing in a text file, unless `named`."""
        if self.values.dtype == float:
            return text_column(self.values, level_text).set_axis(self.values.index)
        if not self.untyped:
            return self.values
        spelt = text_column(self.values, lambda value: untyped_text(value, named))
        return spelt.set_axis(self.values.index)


def among(values: pd.Series | pd.Index, others: Iterable[str]) -> np.ndarray:
    """As `isin`, which on pandas's text type takes seconds when there are many `others`."""
    return np.asarray(pd.Index(values, dtype=object).isin(pd.Index(others, dtype=object)))


def untyped_text(value: str, named: Collection[str] = ()) -> str:
    if means_missing(value):
        return value if value in named else ""
    whole = _WHOLE.fullmatch(value)
    return whole[1] if whole and not re.search(r"[.,]000$", value) else value
