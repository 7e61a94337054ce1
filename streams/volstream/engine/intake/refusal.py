"""Why a price is not counted, and the message that says so."""

from base64 import b64encode
from zlib import crc32

from volstream.messages.output import SCHEMA
from volstream.messages.rejected import Rejected

_MOST_BYTES_REPEATED = 16_384


class Refusal(Exception):
    def __init__(self, reason: str, detail: str) -> None:
        self.reason = reason  # a short code
        self.detail = detail  # a sentence

    def message(
        self, source: str, offset: int, item: int, original: bytes | None, symbol: str | None
    ) -> Rejected:
        """`item` is the price's place in an array of them."""
        message = Rejected(
            schema=SCHEMA,
            # Offsets start again with each file, and with a topic that is made again.
            id=f"{source}/{offset}/{item}/{self.reason}/{crc32(original or b''):08x}",
            reason=self.reason,
            detail=self.detail,
            symbol=symbol,
            source=source,
            offset=offset,
        )
        if original is not None:
            message.truncated = len(original) > _MOST_BYTES_REPEATED
            kept = original[:_MOST_BYTES_REPEATED]
            try:
                message.original = kept.decode()
            except UnicodeDecodeError:
                message.original_base64 = b64encode(kept).decode()
        return message
