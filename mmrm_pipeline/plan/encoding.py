"""What a text file's first bytes say about its encoding."""

import codecs

# UTF-32's little-endian mark begins with UTF-16's, so it is tried first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_SAS_NAMES = {"wlatin1": "cp1252", "wlatin2": "cp1250", "wcyrillic": "cp1251", "ms-932": "cp932"}


def marked_encoding(head: bytes) -> str | None:
    """The encoding that a byte-order mark, or UTF-16's zero bytes, leave in no doubt."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    even, odd = head[0:200:2], head[1:200:2]
    if odd.count(0) > len(odd) / 2 and not even.count(0):
        return "utf-16-le"
    if even.count(0) > len(even) / 2 and not odd.count(0):
        return "utf-16-be"
    return None


def codec_name(encoding: str) -> str:
    """Python's name for an encoding, given its own or SAS's."""
    name = _SAS_NAMES.get(encoding.lower(), encoding)
    try:
        "a".encode(name)  # unlike a look-up, this also refuses codecs such as base64
    except (LookupError, ValueError):
        raise ValueError(
            f"{encoding!r} is not a known encoding; try utf-8, windows-1252 or shift_jis"
        ) from None
    return codecs.lookup(name).name
