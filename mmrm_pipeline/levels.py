"""One spelling and one order for the levels of a factor."""

import re
from numbers import Real


def level_text(value: object) -> str:
    """The text of a level, so that 701, 701.0 and ' 701' are all '701'."""
    if isinstance(value, bytes):  # as pandas.read_sas gives text
        return value.decode("utf-8", "backslashreplace").strip()
    if isinstance(value, Real) and not isinstance(value, bool):
        number = float(value)
        if not number.is_integer():
            return repr(number)
        return str(value) if str(value).lstrip("-").isdigit() else str(int(number))
    return str(value).strip()


def natural_key(level: str) -> tuple[float, list[tuple[str, int]], str]:
    """A sort key that puts numbers in numeric order, and 'Week 2' before 'Week 10'."""
    number = float(level) if re.fullmatch(r"-?\d+(\.\d+)?", level) else float("inf")
    pieces = re.findall(r"(\D*)(\d{0,18})", level)
    return number, [(text, int(digits or -1)) for text, digits in pieces], level
