"""JSON, the default format of every topic. One bad element of an array does not affect the rest."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import msgspec

from volstream.codecs.advice import advice
from volstream.messages.envelope import Envelope, Record
from volstream.messages.price import Price, Unreadable
from volstream.messages.rejected import Rejection

MAX_BYTES = 1 << 20
MAX_ELEMENTS = 25_000  # each can cause a rejection that is far larger than itself
MAX_DEPTH = 100
_SHORT = 2 * MAX_DEPTH  # a value up to this long cannot exceed any limit
_ERRORS = (msgspec.DecodeError, UnicodeDecodeError, RecursionError)

_OPENERS = bytes.maketrans(b"{", b"[")
_ALL_BUT_BRACKETS = bytes(set(range(256)) - set(b"[]{}"))

_decode_any = msgspec.json.Decoder().decode
_decode_price = msgspec.json.Decoder(Price).decode
_decode_array = msgspec.json.Decoder(list[msgspec.Raw]).decode

encode = msgspec.json.Encoder().encode


def decode_prices(records: Sequence[Record], source: str) -> list[Envelope[Price]]:
    envelopes: list[Envelope[Price]] = []
    for record in records:
        value = record.value
        if value and len(value) <= _SHORT:  # nearly every tick
            try:
                envelopes.append(Envelope(_decode_price(value), source, record.offset, value))
                continue
            except _ERRORS:
                pass
        for envelope in _decode_with_limits(value, source, record.offset):
            if envelope.error and envelope.error[0] in ("bad_json", "bad_field"):
                reason, detail = envelope.error
                envelope.error = reason, f"{detail} {advice(envelope.raw or b'')}".rstrip()
            envelopes.append(envelope)
    return envelopes


def parse(value: bytes) -> Any:
    """Any JSON value, for a field mapping to read. Raises `Rejection`."""
    try:
        return _decode_any(value if len(value) <= _SHORT and value[:1] == b"{" else _checked(value))
    except _ERRORS as error:
        reason, detail = explain(error)
        raise Rejection(reason, f"{detail} {advice(value)}".rstrip()) from None


def check_size(value: bytes | None) -> bytes:
    if not value:
        raise Rejection("empty", "The message has no value.")
    if len(value) > MAX_BYTES:
        raise Rejection("too_large", f"The message has {len(value):,} bytes, over {MAX_BYTES:,}.")
    return value


def check_count(elements: int) -> None:
    if elements > MAX_ELEMENTS:
        raise Rejection("too_large", f"The array has {elements:,} elements, over {MAX_ELEMENTS:,}.")


def wrap_prices(
    prices: Iterable[Price | Unreadable], source: str, offset: int
) -> list[Envelope[Price]]:
    """Prices that come from files or Python, numbered from `offset`."""
    envelopes: list[Envelope[Price]] = []
    for number, price in enumerate(prices, offset):
        if isinstance(price, Unreadable):
            envelopes += _decode_with_limits(price.value, price.source, price.line)
        else:
            envelopes.append(Envelope(price, source, number))
    return envelopes


def _decode_with_limits(value: bytes | None, source: str, offset: int) -> Iterator[Envelope[Price]]:
    try:
        parts = _split(value)
    except Rejection as rejection:
        yield Envelope(None, source, offset, value, 0, (rejection.reason, rejection.detail))
        return
    for item, part in enumerate(parts):
        try:
            yield Envelope(_decode_price(part), source, offset, part, item)
        except _ERRORS as error:
            yield Envelope(None, source, offset, part, item, explain(error))


def _checked(value: bytes | None) -> bytes:
    """Without a byte-order mark."""
    value = check_size(value)
    if b"[" * (MAX_DEPTH + 1) in value.translate(_OPENERS, _ALL_BUT_BRACKETS):
        raise Rejection(*explain(RecursionError()))
    return value.removeprefix(b"\xef\xbb\xbf")


def _split(value: bytes | None) -> list[bytes]:
    value = _checked(value)
    if not value.lstrip().startswith(b"["):
        return [value]
    try:
        parts = _decode_array(value)
    except _ERRORS as error:
        raise Rejection(*explain(error)) from None
    check_count(len(parts))
    return [bytes(part) for part in parts]


def explain(error: Exception) -> tuple[str, str]:
    if isinstance(error, RecursionError):
        return "too_deep", f"The message is nested more than {MAX_DEPTH} levels deep."
    if isinstance(error, msgspec.ValidationError):
        return "bad_field", f"The message is not a valid price: {str(error)[:300]}."
    return "bad_json", f"The message is not valid JSON: {str(error)[:300]}."
