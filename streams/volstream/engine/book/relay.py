"""The stage that reads `positions`, and passes each message on to its book's partition."""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from zlib import crc32

import msgspec

from volstream.errors import suggestion
from volstream.messages.envelope import Envelope
from volstream.messages.output import SCHEMA, Message
from volstream.messages.positions import Positions, RelayedPositions
from volstream.messages.rejected import Rejection
from volstream.times import DAY, parse_time

_MAX_BYTES = 900_000  # so that the copy fits in a Kafka message


class PositionRelay:
    """A `Stage` without state."""

    def __init__(self, books: Collection[str]) -> None:
        self.counts: Counter[str] = Counter()
        self._books = books

    def process(self, envelopes: Sequence[Envelope[Positions]], now: int) -> list[Message]:
        output: list[Message] = []
        for envelope in envelopes:
            try:
                output.append(self._relay(envelope, now))
            except Rejection as rejection:
                output.append(rejection.message(envelope))
        return output

    def restore(self, stored: Mapping[str, bytes]) -> list[Message]:
        return []

    def advance(self, now: int) -> list[Message]:
        return []

    finish = advance

    def changes(self) -> dict[str, bytes | None]:
        return {}

    def _relay(self, envelope: Envelope[Positions], now: int) -> RelayedPositions:
        if (change := envelope.message) is None:
            raise Rejection.of(envelope)
        if change.book not in self._books:
            name = change.book[:100]
            hint = suggestion(name, self._books) if self._books else "list it in `books`."
            raise Rejection("unknown_book", f"There is no book {name!r}; {hint}")
        try:
            time = parse_time(change.time)
        except (ValueError, OverflowError) as invalid:
            raise Rejection("bad_position", f"The time is invalid: {invalid!s:.200}.") from None
        if time > now + DAY:
            raise Rejection("bad_position", "The time of the positions is over a day ahead.")
        content = msgspec.json.encode(change)
        if len(content) > _MAX_BYTES:
            raise Rejection("bad_position", f"The positions take over {_MAX_BYTES:,} bytes.")
        return RelayedPositions(
            schema=SCHEMA,
            id=f"{envelope.source}/{envelope.offset}/{crc32(content):08x}",
            source=envelope.source,
            offset=envelope.offset,
            change=change,
        )
