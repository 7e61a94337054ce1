"""What a series knew of its events at each close, so that a replay sees what the first pass saw.

The journal follows the calendar only for events that are ahead, and near enough to matter. What has
passed stays as it was, whatever happens to the calendar's files.
"""

from bisect import bisect_left
from collections.abc import Iterator, Mapping
from operator import attrgetter

import msgspec

from volstream.engine.clock.grid import Grid
from volstream.engine.events.calendar import Calendar, Event
from volstream.engine.ingest.watermark import FOREVER
from volstream.engine.records import deserialize, serialize
from volstream.times import DAY

_SPARE_DAYS, _FEWEST_DAYS = 12, 42  # for holidays; and for the month of an implied volatility


class _Entry(msgspec.Struct, array_like=True, gc=False):
    """The bars that end after `since`, and not after `until`, knew of the event."""

    event: Event
    since: int
    until: int = FOREVER


_moment, _key = attrgetter("event.moment"), attrgetter("event.key")


class Journal:
    __slots__ = ("_calendar", "_changed", "_entries", "_record", "reach")

    def __init__(self, symbol: str, grid: Grid, longest_horizon: int, calendar: Calendar) -> None:
        self._record, self._calendar = f"events/{grid.size.name}/{symbol}", calendar
        days = 1.05 * 365 * longest_horizon / grid.bars_a_year + _SPARE_DAYS
        self.reach = round(max(days, _FEWEST_DAYS)) * DAY  # how far a forecast looks ahead
        self._entries: list[_Entry] = []  # sorted
        self._changed = False

    @property
    def is_empty(self) -> bool:
        return not self._entries

    @property
    def has_calendar(self) -> bool:
        return bool(self._entries) or not self._calendar.is_empty

    def between(self, start: int, end: int, known_at: int) -> Iterator[Event]:
        """As the bar that ends at `known_at` knew them."""
        return (e.event for e in self._slice(start, end) if e.since < known_at <= e.until)

    def follow(self, closed_through: int, bar_end: int) -> bool:
        """Takes over the calendar, for the bars up to `bar_end`. Returns whether it has changed."""
        end = bar_end + self.reach
        scheduled = self._calendar.between(closed_through, end)
        stale = [
            entry
            for entry in self._slice(closed_through, end)
            if entry.until == FOREVER and scheduled.pop(entry.event.key, None) is None
        ]
        for entry in stale:
            self._end(entry, closed_through)
        for event in scheduled.values():
            self._add(event, closed_through)
        return bool(stale or scheduled)

    def agrees_with(self, event: Event, known_at: int) -> bool:
        """Whether that bar knew of the event, or for a cancellation did not."""
        known = self.between(event.moment, event.moment + 1, known_at)
        return any(other.kind == event.kind for other in known) != event.is_cancelled

    def rewrite(self, event: Event, since: int) -> None:
        """As if the event, or its cancellation, had been announced at that moment."""
        for entry in self._slice(event.moment, event.moment + 1):
            if entry.event.kind == event.kind and entry.until > since:
                self._end(entry, since)
        if not event.is_cancelled:
            self._add(event, since)

    def forget(self, before: int) -> None:
        del self._entries[: bisect_left(self._entries, before, key=_moment)]

    def changes(self) -> dict[str, bytes | None]:
        if not self._changed:
            return {}
        self._changed = False
        return {self._record: serialize(self._entries) if self._entries else None}

    def restore(self, stored: Mapping[str, bytes]) -> None:
        if self._record in stored:
            self._entries = deserialize(stored[self._record], list[_Entry])

    def _slice(self, start: int, end: int) -> list[_Entry]:
        first, stop = (bisect_left(self._entries, moment, key=_moment) for moment in (start, end))
        return self._entries[first:stop]

    def _add(self, event: Event, since: int) -> None:
        self._entries.insert(bisect_left(self._entries, event.key, key=_key), _Entry(event, since))
        self._changed = True

    def _end(self, entry: _Entry, until: int) -> None:
        entry.until, self._changed = until, True
        if entry.since >= until:  # no bar knew of it
            self._entries.remove(entry)
