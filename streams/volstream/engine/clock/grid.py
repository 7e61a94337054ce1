"""The bars of one size under one market's hours."""

import calendar
import math
from typing import NamedTuple

import msgspec

from volstream.engine.clock.hours import Hours
from volstream.settings.durations import MONTH, WEEK, BarSize
from volstream.times import DAY, HOUR, MINUTE, format_day, format_time, to_date, weekday

_SILENCE_THAT_IS_A_BREAK = 4 * HOUR  # a night that is not in the symbol's hours


class Span(msgspec.Struct, frozen=True, array_like=True, gc=False):
    """One bar's period, from `start` up to but not including `end`."""

    start: int
    end: int
    day: int  # the last day in it
    index: int = 0  # an intraday bar's place in its session


class Distance(NamedTuple):
    periods: int  # how many bars' worth of variance lie between two closes
    has_break: bool = False  # a night or a weekend lies between two intraday bars


_NEXT = Distance(1)


class Grid:
    def __init__(self, size: BarSize, hours: Hours) -> None:
        self.size = size
        self.hours = hours
        self.bars_a_day = math.ceil(hours.session_length / size.length)
        if size.intraday:
            traded = math.ceil((hours.session_length - hours.pause) / size.length)
            self.bars_a_year = hours.days_a_year * traded
        else:
            self.bars_a_year = {DAY: hours.days_a_year, WEEK: 52, MONTH: 12}[size.length]

    def span(self, day: int, moment: int) -> Span:
        """The bar that holds a moment of a day. Intraday bars count from the session's opening."""
        length = self.size.length
        if length <= DAY:
            opens, closes = self.hours.session(day)
            if length == DAY:
                return Span(opens, closes, day)
            index = (moment - opens) // length
            start = opens + index * length
            return Span(start, min(start + length, closes), day, index)
        if length == WEEK:
            monday = day - weekday(day)
            monday += 7 * (day >= self._week_start(monday + 7))
            first, last = self._week_start(monday), self._week_start(monday + 7) - 1
        else:
            date = to_date(day)
            first = day - date.day + 1
            last = first + calendar.monthrange(date.year, date.month)[1] - 1
        return Span(self.hours.session(first)[0], self.hours.session(last)[1], last)

    def label(self, span: Span, day: int) -> str:
        """How messages name a bar whose last price came on that day."""
        return format_time(span.start) if self.size.intraday else format_day(day)

    def usual_time(self, day: int) -> int:
        """The `time` of a closed bar that a daily close ends."""
        return self.hours.session(day)[1] - MINUTE

    def under_these_hours(self, stored: Span) -> Span:
        """The hours may have changed since a bar was stored, but a day must stay one bar."""
        if self.size.intraday:
            return stored
        return self.span(stored.day - 3 * (self.size.length == WEEK), stored.start)  # midweek

    def distance(self, earlier: Span, later: Span) -> Distance:
        length, hours = self.size.length, self.hours
        if length == DAY:
            if later.day - earlier.day == 1:
                return _NEXT
            days = hours.count_through(later.day) - hours.count_through(earlier.day)
            # Where no calendar is known, one missing weekday is taken for a holiday.
            is_holiday = days == 2 and not hours.strict
            return _NEXT if days <= 1 or is_holiday else Distance(days)
        if length > DAY:
            days_a_bar = 7 if length == WEEK else 365.25 / 12
            return Distance(max(round((later.day - earlier.day) / days_a_bar), 1))
        silence = later.start - earlier.end
        if silence <= 0:
            return _NEXT
        periods = 1 + math.ceil(silence / length)
        was_closed = hours.strict and not (
            hours.is_open(earlier.end) and hours.is_open(later.start - 1)
        )
        if was_closed or silence >= _SILENCE_THAT_IS_A_BREAK:
            # News arrives while a market is closed too: count one day of bars for it.
            days = hours.count_through(later.day) - hours.count_through(earlier.day)
            return Distance(min(periods, self.bars_a_day * max(days, 1)), has_break=True)
        return Distance(periods)

    def _week_start(self, monday: int) -> int:
        """A Sunday belongs to the next week in markets that open their week with it."""
        hours = self.hours
        return monday - (hours.trades_on(monday - 1) and not hours.trades_on(monday - 2))
