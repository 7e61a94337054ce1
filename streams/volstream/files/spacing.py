"""What the spacing of a series' times shows. Times are microseconds since 1970, oldest first."""

from calendar import monthrange
from collections.abc import Iterable
from itertools import pairwise
from statistics import median_low

from volstream.times import DAY, from_datetime, to_datetime

_MIN_DAYS_IN_MONTH = 26  # between the last trading days of two months


def suggest_bar_size(instants: Iterable[int]) -> str | None:
    """`1w` for weekly rows, `1mo` for monthly or slower ones, and otherwise None."""
    gaps = sorted(_gaps(instants))
    # The lower quartile, because a daily series that seldom trades still has some short gaps.
    days = gaps[len(gaps) // 4] / DAY if len(gaps) >= 3 else 0
    if days >= _MIN_DAYS_IN_MONTH:
        return "1mo"
    return "1w" if days > 5.5 and gaps[len(gaps) * 3 // 4] < 1.5 * days * DAY else None


def periods_per_year(instants: Iterable[int]) -> float:
    gaps = _gaps(instants) or [DAY]
    return 365.25 * DAY * len(gaps) / sum(gaps)


def one_step_before(instants: Iterable[int], default_step: int = DAY) -> int:
    """The time of the row before the first. Daily rows skip the weekdays that never occur."""
    times = list(instants)
    step, first = median_low(_gaps(times) or [default_step]), to_datetime(times[0])
    if step >= _MIN_DAYS_IN_MONTH * DAY:
        year, month = divmod(12 * first.year + first.month - 1 - round(step / DAY / 30.44), 12)
        last_day = monthrange(year, month + 1)[1]
        return from_datetime(
            first.replace(year, month + 1, last_day if first.day > 25 else first.day)
        )
    before = times[0] - step
    weekdays = {to_datetime(it).weekday() for it in times}
    if len(times) < 7 and max(weekdays) < 5:
        weekdays = set(range(5))
    while step == DAY and to_datetime(before).weekday() not in weekdays:
        before -= DAY
    return before


def _gaps(instants: Iterable[int]) -> list[int]:
    return [later - it for it, later in pairwise(instants) if later > it]
