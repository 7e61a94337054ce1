"""What every output message has."""

from typing import ClassVar

import msgspec


class Message(msgspec.Struct, tag_field="type", kw_only=True, omit_defaults=True, gc=False):
    topic: ClassVar[str]  # without the prefix

    schema: int
    id: str  # the same whenever the message is delivered again

    @property
    def key(self) -> str:
        """The Kafka key."""
        raise NotImplementedError


SCHEMA = 1
