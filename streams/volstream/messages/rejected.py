"""The messages of `prices.rejected`."""

from typing import ClassVar

from volstream.messages.output import Message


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
