"""Durations as settings and messages write them: "30s", "5m", "1h", "1d", "1w", "1mo"."""

import re
from functools import lru_cache

import msgspec

from volstream.times import DAY, HOUR, MINUTE, SECOND

WEEK = 7 * DAY
MONTH = 31 * DAY  # represents a calendar month of any length

_UNITS = {"mo": MONTH, "w": WEEK, "d": DAY, "h": HOUR, "m": MINUTE, "s": SECOND}
_SPELLINGS = {"M": "mo", "W": "w", "D": "d", "H": "h", "min": "m"}


class BarSize(msgspec.Struct, frozen=True, gc=False):
    name: str  # one spelling for each size: "60m" is named "1h"
    length: int  # microseconds
    intraday: bool


def parse_duration(text: str) -> int:
    """Microseconds. Raises `ValueError`."""
    found = re.fullmatch(r"([0-9]{1,9}) ?([a-zA-Z]+)", text.strip())
    unit = _SPELLINGS.get(found[2], found[2]) if found else ""
    if not found or unit not in _UNITS:
        raise ValueError(f"{text[:40]!r} is not a duration: write it like 30s, 5m, 1h or 1d")
    return int(found[1]) * _UNITS[unit]


@lru_cache(maxsize=256)
def parse_bar_size(text: str) -> BarSize:
    """Raises `ValueError`."""
    length = parse_duration(text)
    if not (SECOND <= length <= DAY or length in (WEEK, MONTH)):
        raise ValueError(f"{text!r} is not a bar size: choose from 1s to 1d, or 1w, or 1mo")
    unit = next(unit for unit, size in _UNITS.items() if length % size == 0)
    return BarSize(f"{length // _UNITS[unit]}{unit}", length, length < DAY)
