"""Decides on which days one portfolio is valued, whatever the order in which its closes arrive.

A day is complete once no factor can bring another close that bears on it. Its valuation sees the
closes up to that day and no others, so the order of arrival changes when a message is sent but
not what it says. Only a factor that stays away past the portfolio's wait is gone on without.
"""

from itertools import zip_longest
from typing import NamedTuple

import msgspec

from volmodels.debt.months import first_day, last_weekday, month_name, month_of
from volmodels.errors import DataError
from volstream.engine.car.budget import budget_alert
from volstream.engine.car.closes import no_closes
from volstream.engine.car.portfolio import Portfolio
from volstream.engine.car.valuation import Valuation
from volstream.messages.alert import Alert
from volstream.messages.car import Car
from volstream.messages.factor import FactorClose
from volstream.messages.output import SCHEMA, Message
from volstream.messages.rejected import Rejected
from volstream.times import DAY, MINUTE, SECOND, parse_time, to_date

RECENT_DAYS = 7  # older days are a backfill, of which only the last of each month is valued
QUIET = 5 * SECOND  # a backfill that pauses this long is taken to have ended
_DEAD_AFTER_DAYS = 10
_MONTHS_BEFORE_WINDOW = 12  # how early a backfill starts to value a fixed window
_NEVER = -(10**6)  # a day before any close


class Progress(msgspec.Struct):
    """All that is stored besides the closes."""

    settled_through: int = _NEVER  # the days up to this one have been valued or passed over
    valued_through: int = _NEVER
    dead_symbols: list[str] = []  # not waited for until they close again
    latest: Car | None = None
    firing: Alert | None = None
    obstacle: str | None = None  # why the last valuation failed, if it did


class _Held(NamedTuple):
    """Some factors have closed `after` a day, and others have kept them waiting `since` a time."""

    after: int
    since: int


class Tracker:
    def __init__(self, portfolio: Portfolio) -> None:
        self.portfolio = portfolio
        self.closes = no_closes(portfolio)
        self.progress = Progress()
        self.changed = False
        # Clock readings are not stored: after a restart, each wait starts again.
        self._heard_at: int | None = None
        self._held: _Held | None = None

    def add(self, close: FactorClose, now: int) -> None:
        if self.closes[close.symbol].add(close):
            self._heard_at = now
            if close.symbol in self.progress.dead_symbols:
                self.progress.dead_symbols.remove(close.symbol)
                self.changed = True

    def release(self, now: int) -> list[Message]:
        """Values the days that are complete."""
        through = self._complete_through()
        if through >= self._newest():
            self._held = None
        elif self._held is None or self._held.after != through:
            self._held = _Held(through, since=now)
        return self._settle(through, now // DAY)

    def advance(self, now: int) -> list[Message]:
        """Lets a pause end a backfill, and the wait for a late factor run out."""
        today, messages = now // DAY, self.release(now)
        if self._heard_at is None:
            self._heard_at = now
        if self._held is None:
            return messages + (self.finish(today) if now - self._heard_at >= QUIET else [])
        # The wait also runs from the end of the day: markets close at different hours of it.
        wait = round(self.portfolio.wait_minutes * MINUTE)
        through = min(self._newest(), (now - wait) // DAY - 1)
        if now - self._held.since < wait or through <= self._held.after:
            return messages
        dead = [
            symbol
            for symbol, closes in self.closes.items()
            if not closes.days or closes.due + _DEAD_AFTER_DAYS <= through
        ]
        if dead != self.progress.dead_symbols:
            self.progress.dead_symbols, self.changed = dead, True
        return messages + self._settle(through, today) + self._conclude(through)

    def finish(self, today: int | None) -> list[Message]:
        """Values the newest day with whatever has come."""
        return self._settle(self._newest(), today) + self._conclude(self._newest())

    def _newest(self) -> int:
        kept = self.closes.values()
        return max((closes.counts_from[-1] for closes in kept if closes.days), default=_NEVER)

    def _complete_through(self) -> int:
        dead = self.progress.dead_symbols
        awaited = (kept for symbol, kept in self.closes.items() if symbol not in dead)
        return min((kept.due - 1 if kept.days else _NEVER for kept in awaited), default=_NEVER)

    def _settle(self, through: int, today: int | None) -> list[Message]:
        progress, messages = self.progress, []
        settled = progress.settled_through
        days = sorted(
            {
                day
                for kept in self.closes.values()
                for day in kept.counts_from[kept.count_on(settled) : kept.count_on(through)]
            }
        )
        for day, following in zip_longest(days, days[1:], fillvalue=through + 1):
            month = month_of(day)
            if today is not None and day >= today - RECENT_DAYS:
                messages += self._value(day, current=True)
            elif self.portfolio.backfill_every_day or following >= first_day(month + 1):
                if month >= self.portfolio.window(month).start - _MONTHS_BEFORE_WINDOW:
                    messages += self._value(day, current=False)
            else:
                continue
            progress.settled_through, self.changed = day, True
        if progress.settled_through != settled:
            oldest = self.portfolio.oldest_month(month_of(progress.settled_through))
            for kept in self.closes.values():
                if kept.days:
                    kept.forget(oldest, progress.settled_through)
        return messages

    def _conclude(self, through: int) -> list[Message]:
        """Values the last day up to `through` on which anything closed."""
        days = [
            kept.counts_from[count - 1]
            for kept in self.closes.values()
            if (count := kept.count_on(through))
        ]
        return self._value(max(days), current=True) if days else []

    def _value(self, day: int, current: bool) -> list[Message]:
        """A backfill starts before there is enough history, so only a current failure is news."""
        progress = self.progress
        if day <= progress.valued_through or self._window_is_paid():
            return []
        try:
            car = Valuation(self.portfolio, self.closes, day).message()
        except DataError as error:
            if not current:
                return []
            repeated = progress.obstacle == str(error)
            progress.valued_through, progress.obstacle, self.changed = day, str(error), True
            return [] if repeated else [self._refusal(day, str(error))]
        progress.valued_through, progress.latest, progress.obstacle = day, car, None
        self.changed = True
        alert = budget_alert(car, progress.firing)
        if alert is None:
            return [car]
        progress.firing = alert if alert.state == "firing" else None
        return [car, alert]

    def _window_is_paid(self) -> bool:
        first, latest = self.portfolio.first_month, self.progress.latest
        if first is None or latest is None:
            return False
        last = first + self.portfolio.months - 1
        same_window = latest.window.last == month_name(last)
        return same_window and parse_time(latest.time) // DAY >= last_weekday(last)

    def _refusal(self, day: int, cause: str) -> Rejected:
        name = self.portfolio.name
        return Rejected(
            schema=SCHEMA,
            id=f"car/{name}/{to_date(day)}/unavailable",
            reason="car_unavailable",
            detail=f"{name} cannot be valued on {to_date(day)}: {cause}",
            source=f"portfolio {name}",
            offset=0,
        )
