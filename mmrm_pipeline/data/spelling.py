"""When two spellings mean the same thing, and when one looks like a slip for the other."""

import re
import unicodedata
from collections.abc import Collection, Iterable, Mapping
from decimal import Decimal
from difflib import SequenceMatcher
from functools import lru_cache

# What text files write for a missing value, besides nothing.
_MISSING = re.compile(r"|\.[A-Z_]?|NA|N/A|n/a|#N/A|NaN|nan|NULL|<NA>")
CONTROL = re.compile(r"placebo|^pbo|control|vehicle|sham|standard|usual", re.IGNORECASE)
_PLAIN_NUMBER = re.compile(r"[+-]?\d{1,25}([.,]\d{0,25})?", re.ASCII)


def means_missing(text: str) -> bool:
    return _MISSING.fullmatch(text) is not None


@lru_cache(maxsize=10_000)
def folded(text: str) -> str:
    """`text` without letter case, padding or Unicode's several ways to write one letter."""
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split())


def loose(text: str) -> str:
    """As `folded`, and with 701, 701.0 and 0701 alike."""
    text = folded(text)
    if _PLAIN_NUMBER.fullmatch(text):
        return f"{(Decimal(text.replace(',', '.')) + 0).normalize():f}"
    return text


def squeezed(text: str) -> str:
    """As `loose`, and without spaces or a final stop: too rough to match by, but worth a report."""
    return "".join(loose(text).split()).rstrip(".,;:")


def same_names(name: str, names: Iterable[str]) -> list[str]:
    """The columns that `name` may mean: those spelt exactly so, or else in another case."""
    alike = [other for other in names if folded(other) == folded(name)]
    return [other for other in alike if other == name] or alike


def same_values(wanted: str, present: Collection[str], labels: Mapping[str, str]) -> list[set[str]]:
    """The values that `wanted` may mean, as one set for each reading. Two make it ambiguous."""
    by_code: dict[str, set[str]] = {}
    for value in present:
        if loose(value) == loose(wanted):
            by_code.setdefault(folded(value), set()).add(value)
    readings = [by_code[folded(wanted)]] if folded(wanted) in by_code else list(by_code.values())
    by_label = {code for code in present if code in labels and loose(labels[code]) == loose(wanted)}
    if by_label:
        return [by_label, *(reading for reading in readings if not reading <= by_label)]
    return readings


def near_spelling(wanted: str, present: Iterable[str]) -> str | None:
    """A value that `wanted` may be a slip for. 'Wek 8' is near 'Week 8'; 'Week 12' is not."""
    digits, letters = _parts(wanted)
    for value in sorted(present):
        other_digits, other_letters = _parts(value)
        similar = SequenceMatcher(None, letters, other_letters).ratio() >= (0.65 if digits else 0.8)
        if value and similar and digits == other_digits:
            return value
    return None


def _parts(text: str) -> tuple[list[str], str]:
    numbers = [loose(number) for number in re.findall(r"-?\d+(?:\.\d+)?", text)]
    return numbers, re.sub(r"[\W\d_]", "", folded(text))
