"""The messages of `prices.repartitioned`: arrays of prices with their origins, and progress."""

from collections.abc import Iterable, Iterator, Sequence

import msgspec

from volstream.codecs.json import encode
from volstream.messages.envelope import Envelope, Record
from volstream.messages.price import Price

_RECORD_BYTES = 100_000
_MAX_RAW_BYTES = 20_000  # more than a rejection shows


class CopyProgress(msgspec.Struct):
    """Every partition gets one about once a second."""

    copied_through: int  # µs since 1970: all that was sent to the input by then comes before it


_decode = msgspec.json.Decoder(list[Envelope[Price]] | CopyProgress).decode


def encode_forwarded(envelopes: Iterable[Envelope[Price]]) -> Iterator[bytes]:
    parts: list[bytes] = []
    size = 0
    for envelope in envelopes:
        parts.append(_encode_one(envelope))
        size += len(parts[-1])
        if size > _RECORD_BYTES:
            yield b"[%b]" % b",".join(parts)
            parts, size = [], 0
    if parts:
        yield b"[%b]" % b",".join(parts)


class ForwardedDecoder:
    """Decodes one partition, and remembers its latest progress message."""

    def __init__(self) -> None:
        self._copied_through: int | None = None

    def decode(self, records: Sequence[Record], source: str) -> list[Envelope[Price]]:
        envelopes: list[Envelope[Price]] = []
        for record in records:
            try:
                message = _decode(record.value or b"")
            except (ValueError, RecursionError):
                error = "bad_field", "Only workers write here: send prices to the [input] topic."
                message = [Envelope(None, source, record.offset, record.value, 0, error)]
            if isinstance(message, CopyProgress):
                self._copied_through = message.copied_through
            else:
                envelopes += message
        return envelopes

    def clock(self, now: int) -> int | None:
        """The time for deadlines: a bar must not close while its prices wait to be copied."""
        return None if self._copied_through is None else min(now, self._copied_through)


def _encode_one(envelope: Envelope[Price]) -> bytes:
    """A price goes without its original bytes, which would more than double the topic's size."""
    price, source, offset, raw, item, error = msgspec.structs.astuple(envelope)
    if price and len(part := encode((price, source, offset, None, item))) <= _RECORD_BYTES:
        return part
    error = error or ("too_large", f"The price has more than {_RECORD_BYTES:,} bytes.")
    return encode((None, source, offset, raw and raw[:_MAX_RAW_BYTES], item, error))
