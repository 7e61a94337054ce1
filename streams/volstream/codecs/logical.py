"""The dates, moments and decimals of typed formats, as the values that a `Price` takes.

A time outside the calendar, such as a database's "infinity", becomes text that is no valid time.
So it rejects a price only if it is the price's own time.
"""

from functools import lru_cache

from volstream.times import SECOND, format_day, format_time

_MAX_SCALE = 400  # beyond it a float is zero or infinite


@lru_cache(maxsize=1024)
def date_text(days: int) -> str:
    try:
        return format_day(days)
    except (ValueError, OverflowError):
        return f"{days} days since 1970"


def moment(count: int, per_second: int) -> int | str:
    """An epoch's unit is later told from its size, which fails before 1974: those become text."""
    return count if 130e6 < count / per_second < 10e9 else _moment_text(count, per_second)


def local_moment(count: int, per_second: int) -> str:
    """Text without a zone, which is read in the symbol's."""
    return _moment_text(count, per_second).removesuffix("Z")


def _moment_text(count: int, per_second: int) -> str:
    try:
        return format_time(count * SECOND // per_second)
    except OverflowError:
        return f"{count // per_second} seconds since 1970"


def decimal(unscaled: bytes, scale: int) -> float:
    """From a big-endian integer in two's complement, rounded as its decimal text would be."""
    if abs(scale) > _MAX_SCALE:
        raise ValueError(f"a decimal has the scale {scale}")
    digits = int.from_bytes(unscaled, signed=True)
    return float(digits / 10**scale if scale >= 0 else digits * 10**-scale)
