"""Numbers as the comparison and qualification reports show them."""

import math
from dataclasses import replace
from decimal import Decimal, InvalidOperation

from mmrm_pipeline.report.display import Cell
from mmrm_pipeline.report.numbers import Values, count, number, scientific, significant


def in_full(value: float, digits: int = 10) -> Cell:
    return count(value) if float(value).is_integer() else significant(value, digits)


def beside(value: float, given: str) -> Cell:
    """`value` with two more decimals than the number that it is set against."""
    reference = as_given(given)
    if float(value).is_integer() or not isinstance(reference, Values):
        return in_full(value, 6)
    [shown] = reference.numbers
    return Values((replace(shown, value=value, decimals=shown.decimals + 2),))


def as_given(text: str) -> Cell:
    """A number with the decimals that it was given, or text such as <.0001 as it is."""
    try:
        given = Decimal(text)
    except InvalidOperation:
        return text or "NE"
    if not given.is_finite():
        return text
    digits = len(given.as_tuple().digits)
    if "e" in text.lower() or 0 < abs(given) < 1e-4:
        return scientific(float(given), min(digits, 10) - 1)
    if digits > 12:
        return in_full(float(given))
    return number(float(given), max(-int(given.as_tuple().exponent), 0))


def small(value: float | None) -> Cell:
    """A difference or a tolerance."""
    if value is None or not math.isfinite(value):
        return ""
    return scientific(value, 1) if value else count(0)
