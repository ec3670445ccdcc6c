"""Numbers as another program exported them, and how many of their digits count."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal

_NUMBER = re.compile(r"([<>]?)\s*([+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d{1,3})?)")
_MISSING = re.compile(r"|\.[a-z_]?|_|na|nan|ne|non-?est|<na>|none")
_INFINITE = {"inf": math.inf, "infty": math.inf, "-inf": -math.inf, "-infty": -math.inf}
# A column with a number of this many significant digits was exported without a display format.
_UNROUNDED_DIGITS = 13


@dataclass(frozen=True)
class Printed:
    """`value` is NaN where there is none. `unit` is one in the last digit, or 0 if unrounded."""

    text: str
    value: float
    unit: float = 0.0
    bound: str = ""  # "<" in SAS's <.0001
    readable: bool = True

    @property
    def unrounded(self) -> bool:
        return self.unit == 0 and not self.bound and math.isfinite(self.value)


def printed_column(texts: Sequence[str]) -> list[Printed]:
    """Reads numbers that share a format.

    Spreadsheets and R drop trailing zeros, and 1.5 must not be given the slack of one decimal
    when it stands for 1.5000. So each number takes the finest unit among those of its sign and
    size, which holds for fixed decimals, significant digits and SAS's D and BEST formats alike.
    """
    matches = [_NUMBER.fullmatch(text) for text in texts]
    plain = [Decimal(match[2]) for match in matches if match and not match[1]]
    unrounded = any(len(number.as_tuple().digits) >= _UNROUNDED_DIGITS for number in plain)
    finest: dict[tuple[bool, int], int] = {}
    for number in plain:
        finest[_size(number)] = min(_exponent(number), finest.get(_size(number), 0))

    column = []
    for text, match in zip(texts, matches, strict=True):
        if not match:
            folded = text.casefold()
            readable = folded in _INFINITE or bool(_MISSING.fullmatch(folded))
            column.append(Printed(text, _INFINITE.get(folded, math.nan), readable=readable))
        elif match[1] or unrounded:
            column.append(Printed(text, float(match[2]), bound=match[1]))
        else:
            number = Decimal(match[2])
            exponent = finest[_size(number)] if number else _zero_exponent(number, plain)
            column.append(Printed(text, float(number), 10.0**exponent))
    return column


def _size(number: Decimal) -> tuple[bool, int]:
    return number.is_signed(), number.adjusted()


def _exponent(number: Decimal) -> int:
    return int(number.as_tuple().exponent)


def _zero_exponent(zero: Decimal, column: Sequence[Decimal]) -> int:
    """A zero has no size of its own, so it goes with the smallest other number."""
    smallest = min((number for number in column if number), key=abs, default=zero)
    return min(_exponent(zero), _exponent(smallest), 0)
