"""An input message together with where it came from."""

from typing import Generic, Protocol, TypeVar

import msgspec

Payload = TypeVar("Payload")


class Record(Protocol):
    """A Kafka record, before it is decoded."""

    @property
    def offset(self) -> int: ...

    @property
    def value(self) -> bytes | None: ...


class Envelope(msgspec.Struct, Generic[Payload], array_like=True, gc=False):
    message: Payload | None  # None if it could not be decoded
    source: str  # "topic/partition", or a file's name
    offset: int
    raw: bytes | None = None  # None for a message that never was bytes, such as a row of a file
    item: int = 0  # its position, in a record that holds an array
    error: tuple[str, str] | None = None  # why decoding failed: a reason code and a sentence

    @property
    def original(self) -> bytes | None:
        """What a rejection shows of it."""
        return self.raw if self.raw or self.message is None else msgspec.json.encode(self.message)
