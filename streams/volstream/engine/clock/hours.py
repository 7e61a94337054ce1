"""Trading hours. A day is a number: days since 1970-01-01, in the market's own calendar."""

from bisect import bisect_right
from dataclasses import dataclass, field
from datetime import UTC, datetime, time, timedelta, tzinfo
from functools import cache, lru_cache
from itertools import count
from statistics import median_low, mode
from zoneinfo import ZoneInfo

from volstream.times import DAY, day_number, from_datetime, to_date, to_datetime

_EXCHANGE_YEARS = (1990, 2045)  # fixed, so that no result depends on the day it is computed


@dataclass(frozen=True, eq=False)
class Hours:
    zone: tzinfo
    opens: timedelta = timedelta(0)  # from the day's midnight; negative for the evening before
    closes: timedelta = timedelta(days=1)
    weekends: bool = False
    strict: bool = True  # a tick outside the sessions is rejected
    holidays: list[int] = field(default_factory=list)  # weekdays without a session, ascending
    extra_days: list[int] = field(default_factory=list)  # weekend days with one
    sessions: dict[int, tuple[int, int]] = field(default_factory=dict)  # else the regular times
    days_a_year: int = 252
    pause: int = 0  # the usual break within a session, in microseconds

    @property
    def session_length(self) -> int:
        return (self.closes - self.opens) // timedelta(microseconds=1)

    def session(self, day: int) -> tuple[int, int]:
        """When the day opens and closes, or would if it were a trading day."""
        return self.sessions.get(day) or _regular_session(self, day)

    def count_through(self, day: int) -> int:
        """Rises by one on each trading day."""
        if self.weekends:
            return day
        weeks, weekday = divmod(day + 3, 7)  # 1970-01-01 was a Thursday
        weekdays = 5 * weeks + min(weekday, 4)
        return weekdays - bisect_right(self.holidays, day) + bisect_right(self.extra_days, day)

    def trades_on(self, day: int) -> bool:
        return self.count_through(day) > self.count_through(day - 1)

    def next_trading_day(self, day: int) -> int:
        return next(later for later in count(day + 1) if self.trades_on(later))

    def day_of(self, moment: int) -> int | None:
        """The day whose session holds the moment; None where the market accepts no price then."""
        for day in (moment // DAY, moment // DAY + 1, moment // DAY - 1):
            opens, closes = self.session(day)
            if opens <= moment < closes:
                return day if not self.strict or self.trades_on(day) else None
        return None

    def local_day(self, moment: int) -> int:
        return day_number(to_datetime(moment).astimezone(self.zone).date())

    def is_closing_bell(self, moment: int) -> bool:
        day = self.day_of(moment - 1)
        return day is not None and day in self.sessions and self.sessions[day][1] == moment

    def is_open(self, moment: int) -> bool:
        day = self.day_of(moment)
        return day is not None and self.trades_on(day)


@lru_cache(maxsize=4096)
def _regular_session(hours: Hours, day: int) -> tuple[int, int]:
    # Adding to a local time moves the wall clock, so a day with a clock change has 23 or 25 hours.
    midnight = datetime.combine(to_date(day), time(), hours.zone)
    return from_datetime(midnight + hours.opens), from_datetime(midnight + hours.closes)


@cache
def trading_hours(name: str, timezone: str | None) -> Hours:
    """`timezone` places midnight for "weekdays" and "24/7"; other markets have their own."""
    zone = ZoneInfo(timezone) if timezone else UTC
    if name == "weekdays":
        return Hours(zone, strict=False)
    if name == "24/7":
        return Hours(zone, weekends=True, days_a_year=365)
    if name == "fx":
        new_york = ZoneInfo("America/New_York")
        return Hours(new_york, timedelta(hours=-7), timedelta(hours=17), days_a_year=260)
    return _exchange_hours(name)


@cache
def _exchange_hours(name: str) -> Hours:
    """Copies the calendar into plain numbers, so that no price ever waits for pandas."""
    import exchange_calendars
    import pandas as pd

    kind = type(exchange_calendars.get_calendar(name))
    first, last = pd.Timestamp(_EXCHANGE_YEARS[0], 1, 1), pd.Timestamp(_EXCHANGE_YEARS[1], 12, 31)
    calendar = kind(max(first, kind.bound_min() or first), min(last, kind.bound_max() or last))

    days = (calendar.sessions_nanos // (1000 * DAY)).tolist()
    opens, closes = (
        (calendar.opens_nanos // 1000).tolist(),
        (calendar.closes_nanos // 1000).tolist(),
    )
    sessions = dict(zip(days, zip(opens, closes, strict=True), strict=True))
    zone = ZoneInfo(str(calendar.tz))

    def usual(moments: list[int]) -> timedelta:
        return mode(
            to_datetime(moment).astimezone(zone) - datetime.combine(to_date(day), time(), zone)
            for day, moment in zip(days[-60:], moments[-60:], strict=True)
        )

    pauses = (calendar.break_ends_nanos[-60:] - calendar.break_starts_nanos[-60:]) // 1000
    return Hours(
        zone,
        usual(opens),
        usual(closes),
        holidays=[d for d in range(days[0], days[-1]) if (d + 3) % 7 < 5 and d not in sessions],
        extra_days=[day for day in days if (day + 3) % 7 >= 5],
        sessions=sessions,
        days_a_year=round((len(days) - bisect_right(days, days[-1] - 3652)) / 10),
        pause=median_low(pauses.tolist()),
    )
