"""The stage that values books, from `portfolio.factors`. Its records, after `book/BOOK/`:

progress              the day last valued, and the alerts that are firing
latest                the last message
positions/DAY         what is held from that day on, once `positions` has had a message
seen                  hashes of the latest such messages, which a crash can deliver again
previews              provisional forecasts since the last close
closes/NUMBER/SYMBOL  64 days of closes and forecasts
splits/SYMBOL         its splits
"""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

from volstream.engine.book.closes import day_of_close
from volstream.engine.book.definition import Book
from volstream.engine.book.positions import InvalidPosition
from volstream.engine.book.tracker import BookTracker
from volstream.engine.records import DamagedRecord, deserialize
from volstream.messages.book import BookRisk
from volstream.messages.envelope import Envelope
from volstream.messages.factor import FactorClose, FactorPreview
from volstream.messages.output import Message
from volstream.messages.positions import RelayedPositions
from volstream.messages.rejected import Rejection, corrupt_state
from volstream.times import parse_time

BookInput = FactorClose | FactorPreview | RelayedPositions


class BookStage:
    """A `Stage`. `round_length` is the time between a symbol's provisional forecasts."""

    def __init__(self, books: Sequence[Book], source: str, round_length: int) -> None:
        self.counts: Counter[str] = Counter()
        self._trackers = {book.name: BookTracker(book, round_length) for book in books}
        self._source = source
        self._damaged: list[str] = []

    def restore(self, stored: Mapping[str, bytes]) -> list[Message]:
        """Records of books that the settings no longer name are left alone."""
        notices: list[Message] = []
        contents: defaultdict[str, dict[str, Any]] = defaultdict(dict)
        without_positions = set()
        for key, record in sorted(stored.items()):
            kind, name, part = [*key.split("/", 2), "", ""][:3]
            if kind != "book" or name not in self._trackers:
                continue
            try:
                contents[name][part] = deserialize(record, BookTracker.shape_of(part))
            except DamagedRecord as damage:
                self._damaged.append(key)
                if part.startswith("positions/"):
                    without_positions.add(name)
                detail = f"The stored record {key} is damaged ({damage}), and has been dropped."
                notices.append(corrupt_state(self._source, key, record, detail))
        for name, records in contents.items():
            self._trackers[name].restore(records)
        for name in without_positions:
            self._trackers[name].doubt_positions()
        return notices

    def process(self, envelopes: Sequence[Envelope[BookInput]], now: int) -> list[Message]:
        output: list[Message] = []
        for envelope in envelopes:
            if (message := envelope.message) is None or message.key not in self._trackers:
                continue
            tracker = self._trackers[message.key]
            if problem := _invalid_time(message):
                output.append(Rejection("bad_factor", problem).message(envelope))
            elif isinstance(message, FactorClose):
                output += tracker.add_close(message, now)
            elif isinstance(message, FactorPreview):
                output += tracker.add_preview(message, now)
            else:
                output += _apply(tracker, message, now)
        return output

    def advance(self, now: int) -> list[Message]:
        return [message for tracker in self._trackers.values() for message in tracker.advance(now)]

    def finish(self, now: int) -> list[Message]:
        return [message for tracker in self._trackers.values() for message in tracker.finish(now)]

    def books(self) -> list[tuple[BookRisk, set[str]]]:
        """The last message of each book valued here, and the kinds of alert that are firing."""
        trackers = self._trackers.values()
        return [(risk, set(t.progress.firing.copy())) for t in trackers if (risk := t.latest)]

    def changes(self) -> dict[str, bytes | None]:
        changes: dict[str, bytes | None] = dict.fromkeys(self._damaged)
        self._damaged.clear()
        for name, tracker in self._trackers.items():
            changes |= {f"book/{name}/{key}": record for key, record in tracker.changes()}
        return changes


def _invalid_time(message: BookInput) -> str | None:
    try:
        if isinstance(message, RelayedPositions):
            parse_time(message.change.time)
        else:
            day_of_close(message.time)
        if isinstance(message, FactorPreview):
            parse_time(message.as_of)
    except (ValueError, OverflowError) as invalid:
        return f"The message's time is invalid: {invalid}."
    return None


def _apply(tracker: BookTracker, relayed: RelayedPositions, now: int) -> list[Message]:
    try:
        return tracker.add_positions(relayed, now)
    except InvalidPosition as problem:
        detail = f"The positions of {relayed.key} are unchanged: {problem}"
        original = Envelope(relayed.change, relayed.source, relayed.offset)
        return [Rejection("bad_position", detail).message(original)]
