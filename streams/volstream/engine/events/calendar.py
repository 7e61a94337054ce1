"""The events that are scheduled now: those of the settings, and those that messages announced."""

from bisect import bisect_left
from collections.abc import Iterable, Mapping, Sequence
from fnmatch import fnmatchcase
from operator import attrgetter

import msgspec

from volstream.engine.config import SymbolConfig
from volstream.engine.ingest.validation import read_time
from volstream.engine.records import deserialize, serialize
from volstream.messages.price import is_pattern
from volstream.messages.rejected import Rejection
from volstream.settings.events import ListedEvent
from volstream.times import format_day, format_time

MAX_ANNOUNCED = 10_000  # of a symbol that are still ahead, and of all patterns together

Key = tuple[int, str]


class Event(msgspec.Struct, frozen=True, array_like=True, gc=False):
    """It belongs to the first bar that ends after its moment."""

    moment: int  # of an event that has only a date: the opening of that day
    kind: str
    day: int | None = None  # if it has only a date
    is_shared: bool = False  # it came from a pattern
    is_cancelled: bool = False

    @property
    def key(self) -> Key:
        return self.moment, self.kind

    @property
    def time(self) -> str:
        return format_time(self.moment) if self.day is None else format_day(self.day)


_moment, _key = attrgetter("moment"), attrgetter("key")


def place(listed: ListedEvent, config: SymbolConfig) -> Event:
    """In a symbol's hours and time zone. Raises `Rejection`."""
    moment, day = read_time(listed.time, config.hours, config.zone)
    start = moment if day is None else config.hours.session(day)[0]
    return Event(start, listed.kind, day, is_pattern(listed.symbol), listed.cancelled)


def matches(symbol: str, pattern: str) -> bool:
    return symbol == pattern or fnmatchcase(symbol, pattern)


class ListedEvents:
    """The events of the settings. Symbols with the same hours share a pattern's list."""

    def __init__(self, events: Iterable[ListedEvent]) -> None:
        self._listed: dict[str, list[ListedEvent]] = {}
        for event in events:
            self._listed.setdefault(event.symbol, []).append(event)
        self._patterns = list(filter(is_pattern, self._listed))
        self._placed: dict[tuple[object, ...], list[Event]] = {}

    def of(self, symbol: str, config: SymbolConfig) -> tuple[list[Event], ...]:
        """Sorted lists. The symbol's own comes last, so that it can cancel a pattern's event."""
        names = [name for name in self._patterns if name != symbol and matches(symbol, name)]
        names += [symbol] if symbol in self._listed else []
        return tuple(self._in_hours(name, config) for name in names)

    def _in_hours(self, name: str, config: SymbolConfig) -> list[Event]:
        if (key := (name, config.hours, config.zone)) not in self._placed:
            events = (place(listed, config) for listed in self._listed[name])
            self._placed[key] = sorted(events, key=_key)
        return self._placed[key]


class Calendar:
    """One symbol's. A message overrides the settings, and an earlier message."""

    __slots__ = ("_announced", "_changed", "_listed", "_symbol")

    def __init__(self, symbol: str, listed: Sequence[Sequence[Event]] = ()) -> None:
        self._symbol, self._listed = symbol, listed
        self._announced: list[Event] = []  # sorted; cancellations too
        self._changed = False

    @property
    def is_empty(self) -> bool:
        return not (self._listed or self._announced)

    def between(self, start: int, end: int) -> dict[Key, Event]:
        found: dict[Key, Event] = {}
        for events in (*self._listed, self._announced):
            first, stop = (bisect_left(events, moment, key=_moment) for moment in (start, end))
            found |= {event.key: event for event in events[first:stop]}
        return {key: event for key, event in found.items() if not event.is_cancelled}

    def announce(self, event: Event) -> bool:
        """False for a repeat."""
        events = self._announced
        at = bisect_left(events, event.key, key=_key)
        is_known = at < len(events) and events[at].key == event.key
        if is_known and events[at] == event:
            return False
        if not is_known and len(events) >= MAX_ANNOUNCED:
            raise Rejection(
                "too_many_events",
                f"At most {MAX_ANNOUNCED:,} events of a symbol can be announced ahead: list them "
                "in a file of the setting `events` instead.",
            )
        events[at : at + is_known] = [event]
        self._changed = True
        return True

    def forget(self, before: int) -> None:
        if self._announced and self._announced[0].moment < before:
            del self._announced[: bisect_left(self._announced, before, key=_moment)]
            self._changed = True

    def changes(self) -> dict[str, bytes | None]:
        if not self._changed:
            return {}
        self._changed = False
        return {record_key(self._symbol): serialize(self._announced) if self._announced else None}

    def restore(self, stored: Mapping[str, bytes]) -> None:
        if record := stored.get(record_key(self._symbol)):
            self._announced = deserialize(record, list[Event])


def record_key(symbol: str) -> str:
    return f"calendar/{symbol}"
