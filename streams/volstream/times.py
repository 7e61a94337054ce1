"""Times as messages write them, and as the engine counts them: microseconds since 1970 UTC."""

from datetime import UTC, date, datetime, timedelta, tzinfo
from functools import lru_cache
from time import time_ns

SECOND = 1_000_000
MINUTE = 60 * SECOND
HOUR = 60 * MINUTE
DAY = 24 * HOUR

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_EPOCH_DAY = _EPOCH.toordinal()
_MICROSECOND = timedelta(microseconds=1)
_EARLIEST = (datetime(1700, 1, 1, tzinfo=UTC) - _EPOCH) // _MICROSECOND
_LATEST = (datetime(2250, 1, 1, tzinfo=UTC) - _EPOCH) // _MICROSECOND


def wall_clock() -> int:
    return time_ns() // 1000


def is_date(time: str | int | float) -> bool:
    """Whether a message's `time` names a whole day and not a moment in it."""
    return isinstance(time, str) and len(time) <= 10


def parse_time(time: str | int | float, zone: tzinfo = UTC) -> int:
    """Read an ISO date or date-time, in `zone` unless it has its own, or an epoch.

    An epoch's size tells its unit: seconds up to 1e11, then milli-, micro- and nanoseconds.
    Raises `ValueError` for anything else, and outside the years 1700 to 2249.
    """
    if isinstance(time, str):
        moment = datetime.fromisoformat(time)
        instant = from_datetime(moment if moment.tzinfo else moment.replace(tzinfo=zone))
    else:
        size = abs(time)
        if size < 1e11:
            if 19e6 < time < 21e6 and 1 <= time // 100 % 100 <= 12 and 1 <= time % 100 <= 31:
                raise ValueError("a date written as a number")
            instant = round(time * SECOND)
        elif size < 1e14:
            instant = round(time * 1000)
        elif size < 1e17:
            instant = round(time)
        elif size < 1e20:
            instant = int(time) // 1000
        else:
            raise ValueError("not an epoch in s, ms, µs or ns")
    if not _EARLIEST <= instant < _LATEST:
        raise ValueError("outside the years 1700 to 2249")
    return instant


def from_datetime(moment: datetime) -> int:
    return (moment - _EPOCH) // _MICROSECOND


def to_datetime(instant: int) -> datetime:
    return _EPOCH + timedelta(microseconds=instant)


def day_number(day: date) -> int:
    """Days since 1970-01-01."""
    return day.toordinal() - _EPOCH_DAY


def to_date(number: int) -> date:
    return date.fromordinal(number + _EPOCH_DAY)


def weekday(day: int) -> int:
    """Monday is 0."""
    return (day + 3) % 7  # 1970-01-01 was a Thursday


@lru_cache(maxsize=4096)
def format_day(number: int) -> str:
    return to_date(number).isoformat()


def format_time(instant: int) -> str:
    return to_datetime(instant).isoformat().replace("+00:00", "Z")
