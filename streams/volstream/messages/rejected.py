"""The messages of `prices.rejected`."""

from base64 import b64encode
from typing import Any, ClassVar
from zlib import crc32

from volstream.messages.envelope import Envelope
from volstream.messages.output import SCHEMA, Message

_MAX_ORIGINAL_BYTES = 16_384


class Rejected(Message, tag="rejected", kw_only=True):
    topic: ClassVar[str] = "prices.rejected"

    reason: str
    detail: str
    symbol: str | None = None
    source: str  # "topic/partition", or a file's name
    offset: int  # in the partition; for a file, the line or the count of prices read
    original: str | None = None  # the input, where it is UTF-8 text
    original_base64: str | None = None  # the input, where it is not
    truncated: bool = False  # the input was too long to repeat whole

    @property
    def key(self) -> str:
        return self.symbol or self.source


class Rejection(Exception):
    """Raised for input that cannot be accepted."""

    def __init__(self, reason: str, detail: str) -> None:
        self.reason = reason  # a short code
        self.detail = detail  # a sentence

    @classmethod
    def of(cls, envelope: Envelope[Any]) -> "Rejection":
        """Why the envelope has no message."""
        return cls(*envelope.error or ("empty", "The message has no value."))

    def message(self, envelope: Envelope[Any], symbol: str | None = None) -> Rejected:
        source, offset, original = envelope.source, envelope.offset, envelope.original
        message = Rejected(
            schema=SCHEMA,
            # Offsets start again with each file, and when a topic is recreated.
            id=f"{source}/{offset}/{envelope.item}/{self.reason}/{crc32(original or b''):08x}",
            reason=self.reason,
            detail=self.detail,
            symbol=symbol,
            source=source,
            offset=offset,
        )
        if original is not None:
            message.truncated = len(original) > _MAX_ORIGINAL_BYTES
            kept = original[:_MAX_ORIGINAL_BYTES]
            try:
                message.original = kept.decode()
            except UnicodeDecodeError:
                message.original_base64 = b64encode(kept).decode()
        return message


def corrupt_state(
    source: str, name: str, records: bytes, detail: str, symbol: str | None = None
) -> Rejected:
    """The notice that stored records are damaged. The same damage gives the same id."""
    return Rejected(
        schema=SCHEMA,
        id=f"{name}/corrupt_state/{crc32(records):08x}",
        reason="corrupt_state",
        detail=detail,
        symbol=symbol,
        source=source,
        offset=-1,
    )
