"""A record's bytes as prices. One bad element of an array costs only itself."""

from collections.abc import Iterator

import msgspec

from volstream.engine.intake.refusal import Refusal
from volstream.messages.price import Price

MOST_BYTES = 1 << 20
MOST_ELEMENTS = 25_000  # each may cost a rejection, far larger than itself
MOST_LEVELS = 100
SHORT = 2 * MOST_LEVELS  # a value up to this long cannot pass any limit
DECODE_ERRORS = (msgspec.DecodeError, UnicodeDecodeError, RecursionError)

decode_price = msgspec.json.Decoder(Price).decode
_decode_array = msgspec.json.Decoder(list[msgspec.Raw]).decode

_OPENERS = bytes.maketrans(b"{", b"[")
_ALL_BUT_BRACKETS = bytes(set(range(256)) - set(b"[]{}"))


def decode(value: bytes | None) -> Iterator[tuple[Price | Refusal, bytes | None]]:
    """Each price, or the refusal of it, with its own bytes."""
    try:
        parts = _split(value)
    except Refusal as refusal:
        yield refusal, value
        return
    for part in parts:
        try:
            yield decode_price(part), part
        except DECODE_ERRORS as error:
            yield _explain(error), part


def _split(value: bytes | None) -> list[bytes]:
    if not value:
        raise Refusal("empty", "The message has no value.")
    if len(value) > MOST_BYTES:
        raise Refusal("too_large", f"The message has {len(value):,} bytes, over {MOST_BYTES:,}.")
    if b"[" * (MOST_LEVELS + 1) in value.translate(_OPENERS, _ALL_BUT_BRACKETS):
        raise _explain(RecursionError())
    value = value.removeprefix(b"\xef\xbb\xbf")
    if not value.lstrip().startswith(b"["):
        return [value]
    try:
        parts = _decode_array(value)
    except DECODE_ERRORS as error:
        raise _explain(error) from None
    if len(parts) > MOST_ELEMENTS:
        raise Refusal(
            "too_large", f"The array has {len(parts):,} elements, over {MOST_ELEMENTS:,}."
        )
    return [bytes(part) for part in parts]


def _explain(error: Exception) -> Refusal:
    if isinstance(error, RecursionError):
        return Refusal("too_deep", f"The message nests more than {MOST_LEVELS} levels deep.")
    if isinstance(error, msgspec.ValidationError):
        return Refusal("bad_field", f"The message is no price: {str(error)[:300]}.")
    return Refusal("bad_json", f"The message is not valid JSON: {str(error)[:300]}.")
