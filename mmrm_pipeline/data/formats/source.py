"""What every format offers: its column names, then chosen columns a piece at a time."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import date, datetime, time
from typing import Any
from unicodedata import normalize

import numpy as np
import pandas as pd

from mmrm_pipeline.errors import InputError

CELLS_PER_CHUNK = 1_000_000


@dataclass(frozen=True)
class Source:
    """An opened file. In `chunks`, a column is float, or trimmed text with "" for blank."""

    names: list[str]
    chunks: Callable[[list[str]], Iterator[pd.DataFrame]]
    labels: dict[str, str] = field(default_factory=dict)
    value_labels: dict[str, dict[str, str]] = field(default_factory=dict)  # by column, then code
    untyped: bool = False  # every column arrives as text, whatever it means
    semicolons: bool = False  # so 1.234 may be a thousand and more
    # Filled in as the chunks are read.
    special_missing: Counter[str] = field(default_factory=Counter)
    cut_characters: set[str] = field(default_factory=set)


def rows_per_chunk(columns: Sequence[str]) -> int:
    return max(1, CELLS_PER_CHUNK // max(1, len(columns)))


def text_column(values: Any, spell: Callable[[Any], str] = str) -> pd.Series:
    """Trimmed text, with accents composed. `spell` runs once for each distinct value."""
    codes, distinct = pd.factorize(np.asarray(values, dtype=object))
    texts = pd.array(
        [*(normalize("NFC", spell(value)).strip() for value in distinct), ""], dtype="str"
    )
    return pd.Series(texts.take(codes))  # a missing value has the code -1, the blank at the end


def cell_text(value: object) -> str:
    """One spelling for a cell of any type. Dates and times are ISO 8601; floats keep every bit."""
    if isinstance(value, date | datetime | time):
        return value.isoformat()
    if isinstance(value, bool):
        return str(value).upper()
    return "" if value is None else str(value)


def cut_short(name: str, evidence: str) -> InputError:
    return InputError(f"{name} is incomplete: {evidence}. Copy or export it again.")


def wrong_encoding(name: str, column: str, encoding: str, guess: str) -> InputError:
    return InputError(
        f"{name}, column {column}: the text is not {encoding}. Give the data set's real encoding "
        f"in the plan, such as {{path: {name}, encoding: {guess}}}."
    )
