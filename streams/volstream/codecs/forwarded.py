"""The messages of `prices.repartitioned`: arrays of decoded prices, each with its origin."""

from collections.abc import Iterable, Iterator, Sequence

import msgspec

from volstream.codecs.json import encode
from volstream.messages.envelope import Envelope, Record
from volstream.messages.price import Price

_RECORD_BYTES = 100_000
_MAX_RAW_BYTES = 20_000  # more than a rejection shows

_decode = msgspec.json.Decoder(list[Envelope[Price]]).decode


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


def decode_forwarded(records: Sequence[Record], source: str) -> list[Envelope[Price]]:
    envelopes: list[Envelope[Price]] = []
    for record in records:
        try:
            envelopes += _decode(record.value or b"")
        except (ValueError, RecursionError):
            error = "bad_field", "Only workers write to this topic: send prices to [input] topic."
            envelopes.append(Envelope(None, source, record.offset, record.value, 0, error))
    return envelopes


def _encode_one(envelope: Envelope[Price]) -> bytes:
    """A price goes without its original bytes, which would more than double the topic's size."""
    price, source, offset, raw, item, error = msgspec.structs.astuple(envelope)
    if price and len(part := encode((price, source, offset, None, item))) <= _RECORD_BYTES:
        return part
    error = error or ("too_large", f"The price has more than {_RECORD_BYTES:,} bytes.")
    return encode((None, source, offset, raw and raw[:_MAX_RAW_BYTES], item, error))
