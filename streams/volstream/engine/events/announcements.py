"""The event messages of one partition, for symbols that have no price yet too."""

from collections.abc import Callable, Iterable, Mapping

from volstream.engine.config import SymbolConfig
from volstream.engine.events.calendar import MAX_ANNOUNCED, Calendar, ListedEvents, matches, place
from volstream.engine.ingest.validation import check_symbol, is_day_number
from volstream.engine.ingest.watermark import NEVER
from volstream.engine.records import PATTERN_EVENTS, deserialize, serialize
from volstream.messages.price import Price
from volstream.messages.rejected import Rejection
from volstream.settings.events import ListedEvent
from volstream.times import format_day, parse_time


def read_events(price: Price) -> list[ListedEvent]:
    """A move is a cancellation and a new event. Raises `Rejection`."""
    check_symbol(price.symbol)
    kind, moved = price.event or "", [] if price.moved_from is None else [price.moved_from]
    time = format_day(int(price.time)) if is_day_number(price, False, NEVER) else price.time
    try:
        cancelled = [ListedEvent(old, price.symbol, kind, True) for old in moved]
        return [*cancelled, ListedEvent(time, price.symbol, kind, bool(price.cancelled))]
    except ValueError as error:
        raise Rejection("bad_event", f"The event is not valid: {error}.") from None


class Announcements:
    """Makes each symbol's calendar. It keeps the patterns' events for the symbols still to come."""

    def __init__(
        self, listed: Iterable[ListedEvent], config_for: Callable[[str], SymbolConfig]
    ) -> None:
        self.waiting: dict[str, Calendar] = {}  # of the symbols that have events but no price
        self._listed, self._config_for = ListedEvents(listed), config_for
        self._patterns: dict[tuple[str, object, str], ListedEvent] = {}  # in the order of arrival
        self._changed = False

    def restored_calendar(self, symbol: str, stored: Mapping[str, bytes]) -> Calendar:
        calendar = Calendar(symbol, self._listed.of(symbol, self._config_for(symbol)))
        calendar.restore(stored)
        return calendar

    def calendar(self, symbol: str) -> Calendar:
        """Of a symbol that has no price yet."""
        if symbol in self.waiting:
            return self.waiting[symbol]
        calendar = self.restored_calendar(symbol, {})
        for event in self._patterns.values():
            if matches(symbol, event.symbol):
                calendar.announce(place(event, self._config_for(symbol)))
        return calendar

    def remember(self, event: ListedEvent, now: int) -> None:
        """Takes a pattern's event. When they are too many, the oldest that has passed gives way."""
        patterns, key = self._patterns, (event.symbol, event.time, event.kind)
        if patterns.pop(key, None) is None and len(patterns) >= MAX_ANNOUNCED:
            oldest = next((k for k, e in patterns.items() if parse_time(e.time) < now), None)
            if oldest is None:
                raise Rejection(
                    "too_many_events",
                    f"At most {MAX_ANNOUNCED:,} events of patterns can be announced ahead: list "
                    "them in a file of the setting `events` instead.",
                )
            del patterns[oldest]
        patterns[key], self._changed = event, True

    def changes(self) -> dict[str, bytes | None]:
        changed, self._changed = self._changed, False
        return {PATTERN_EVENTS: serialize(list(self._patterns.values()))} if changed else {}

    def restore(self, stored: Mapping[str, bytes]) -> None:
        """Raises `DamagedRecord`."""
        if PATTERN_EVENTS in stored:
            events = deserialize(stored[PATTERN_EVENTS], list[ListedEvent])
            self._patterns = {(event.symbol, event.time, event.kind): event for event in events}
