"""The JSON of `positions`, and of the internal topic that feeds portfolios and books."""

from collections.abc import Callable, Sequence
from typing import Any

import msgspec

from volstream.messages.envelope import Envelope, Record
from volstream.messages.factor import FactorClose, FactorPreview
from volstream.messages.positions import Positions, RelayedPositions

_decode_positions = msgspec.json.Decoder(Positions).decode
_decode_factor = msgspec.json.Decoder(FactorClose | FactorPreview | RelayedPositions).decode


def decode_positions(records: Sequence[Record], source: str) -> list[Envelope[Positions]]:
    return [positions_from(record.value, source, record.offset) for record in records]


def positions_from(value: bytes | None, source: str, offset: int) -> Envelope[Positions]:
    envelope: Envelope[Positions] = Envelope(None, source, offset, value)
    return _decoded(envelope, _decode_positions, "bad_position", "a book's positions")


def decode_factors(records: Sequence[Record], source: str) -> list[Envelope[Any]]:
    envelopes = (Envelope[Any](None, source, record.offset, record.value) for record in records)
    return [_decoded(e, _decode_factor, "bad_factor", "a risk factor's close") for e in envelopes]


def _decoded(
    envelope: Envelope[Any], decode: Callable[[bytes], Any], reason: str, expected: str
) -> Envelope[Any]:
    try:
        envelope.message = decode((envelope.raw or b"").removeprefix(b"\xef\xbb\xbf"))
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError) as error:
        envelope.error = reason, f"The message is not {expected}: {error!s:.300}."
    return envelope
