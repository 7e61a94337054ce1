"""Connects the codecs that the settings choose to the stages and their topics."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from volstream.codecs.forwarded import ForwardedDecoder
from volstream.codecs.topics import InputCodec, OutputCodec
from volstream.errors import UserError
from volstream.messages.envelope import Envelope, Record
from volstream.settings.formats import REPARTITIONED_TOPIC
from volstream.settings.schema import Settings
from volstream.topology import OUTPUT_TOPICS, PRICES, STAGES, TOPICS, StageSpec, needed_topics

OUTPUTS = tuple(dict.fromkeys(o for s in STAGES for o in s.outputs if o.topic in OUTPUT_TOPICS))


class StageInput(NamedTuple):
    decode: Callable[[Sequence[Record], str], Sequence[Envelope[Any]]]
    # Takes the time by which all records were read. Gives the time for deadlines, if any is known.
    clock: Callable[[int], int | None] = lambda now: now


def topics_of(settings: Settings) -> list[str]:
    """Every topic of a deployment, without the prefix."""
    own = settings.input
    return list(dict.fromkeys([own.topic, *map(own.source_of, needed_topics(settings))]))


class Formats:
    """Raises `UserError` if the settings cannot work. It contacts no server until it is used."""

    def __init__(self, settings: Settings) -> None:
        topic = settings.input.topic
        if topic != PRICES.topic and topic in (*TOPICS, REPARTITIONED_TOPIC):
            raise UserError(f"input.topic cannot be {topic!r}, which volstream uses itself.")
        self.input = InputCodec(settings)
        self.output = OutputCodec(settings, OUTPUTS)
        self._output_topics = needed_topics(settings, OUTPUT_TOPICS)
        self._is_repartitioned = settings.input.repartition

    def source(self, stage: StageSpec) -> StageInput:
        """For one partition. Raises `RegistryUnavailable` while it could not read or write."""
        self.output.register(self._output_topics)
        if stage.topic != PRICES.topic:
            return StageInput(stage.decode)
        if self._is_repartitioned:
            copy = ForwardedDecoder()
            return StageInput(copy.decode, copy.clock)
        self.input.check()
        return StageInput(self.input.decode)
