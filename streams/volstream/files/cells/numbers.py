"""Parses formatted numbers: 1,234.5, 1.234,5, $ 12, (3.5), 4.2%."""

import math
import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

from volstream.files import vocabulary
from volstream.files.cells.headings import fold, folded_words
from volstream.files.options import DecimalMark


class NumericCell(str):
    """A cell that its file stores as a number, so that no decimal mark applies to it."""

    __slots__ = ()


_MISSING = set(folded_words(vocabulary.MISSING))
_FLAGS = dict.fromkeys(vocabulary.YES.split(), True) | dict.fromkeys(vocabulary.NO.split(), False)
_SIGNS = str.maketrans({"−": "-", "–": "-", "’": "'", "\u200e": None, "\u200f": None})
_CURRENCY = r"[A-Z]{0,3}[$¢-¥֏৳฿\u20a0-\u20c0][A-Z]{0,2}"
_SHORT_UNITS = r"zł|Kč|kr\.?|Ft|lei|руб\.?|Rs\.?|Rp\.?|S/\.?|Fr\.|円|元|원"
_FORMATTED = re.compile(
    rf"""(?P<bracket>\()?\s*(?P<sign>[-+])?\s*
    (?:{_CURRENCY}|{_SHORT_UNITS}|[A-Z]{{3}}\s|R\s)?\s*(?P<inner_sign>[-+])?
    (?P<digits>[.,]?\d(?:[\d.,' ]*\d)?[.,]?)(?P<exponent>[eE][-+]?\d+)?(?P<scale>[KMB](?![A-Z]))?
    \s*(?P<late_sign>-)?\s*(?:%|{_CURRENCY}|{_SHORT_UNITS}|(?<=\s)[A-Z]{{3}})?\s*(?(bracket)\))""",
    re.VERBOSE,
)
_SCALES = {"K": "e3", "M": "e6", "B": "e9"}
# Groups of two are the Indian lakh and crore.
_GROUPED: dict[DecimalMark, re.Pattern[str]] = {
    "point": re.compile(r"(\d*|[1-9]\d{0,2}(?:(?:,\d\d)*,\d{3}|(?:[,' ]\d{3})+))(?:\.(\d*))?"),
    "comma": re.compile(r"(\d*|[1-9]\d{0,2}(?:[.' ]\d{3})+)(?:,(\d*))?"),
}
_NOT_DIGIT = re.compile(r"\D")


def is_missing(text: str) -> bool:
    """Whether the text is empty, only punctuation, or a marker for a missing value."""
    if not any(map(str.isalnum, text)):
        return True
    mark = fold(text).strip().rstrip(".")
    return mark in _MISSING or mark.startswith("#n/a")


@lru_cache(maxsize=64)
def parse_flag(text: str) -> bool | None:
    """A missing value is false. None if the text is neither yes nor no."""
    return _FLAGS.get(fold(text).strip(), False if is_missing(text) else None)


def _match(text: str) -> re.Match[str] | None:
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).translate(_SIGNS)
    return _FORMATTED.fullmatch(text.strip().removeprefix("=").strip("\"'"))


def parse_number(text: str, mark: DecimalMark) -> float | None:
    """None unless the whole text is one finite number under this decimal mark."""
    if mark == "point" or isinstance(text, NumericCell):
        try:
            value = float(text)
        except ValueError:
            pass
        else:
            return value if math.isfinite(value) else None
    if not (parts := _match(text)) or not (digits := _GROUPED[mark].fullmatch(parts["digits"])):
        return None
    exponent = parts["exponent"] or _SCALES.get(parts["scale"], "")
    value = float(f"{_NOT_DIGIT.sub('', digits[1])}.{digits[2] or 0}{exponent}")
    negative = parts["bracket"] or "-" in parts.group("sign", "inner_sign", "late_sign")
    return (-value if negative else value) if math.isfinite(value) else None


def is_number(text: str) -> bool:
    """Under either decimal mark. "3M" is more often a tenor than three million."""
    if text[-1:] in _SCALES and text[:-1].isdigit():
        return False
    return parse_number(text, "point") is not None or parse_number(text, "comma") is not None


def parse_numbers(texts: Sequence[str], mark: DecimalMark) -> list[float | None]:
    """`parse_number` for each, and much faster where all are plain."""
    plain = texts
    if mark == "comma":
        joined = "\0".join(texts)
        plain = ["?"] if "." in joined else joined.replace(",", ".").split("\0")
    try:
        values: list[Any] = list(map(float, plain))
        if math.isfinite(sum(values)) and len(values) == len(texts):
            return values
    except ValueError:
        pass
    return [parse_number(text, mark) if text else None for text in texts]
