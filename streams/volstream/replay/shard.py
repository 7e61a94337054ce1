"""The price stage for some of the symbols, and what passes between it and the parent process."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, ClassVar, Literal

import msgspec

from volstream.codecs.json import encode
from volstream.messages.alert import Alert
from volstream.messages.envelope import Envelope
from volstream.messages.factor import FactorClose, FactorPreview
from volstream.messages.forecast import Forecast
from volstream.messages.output import Message
from volstream.messages.price import Price
from volstream.messages.rejected import Rejected
from volstream.settings.schema import Settings, SettingsTable
from volstream.topology import Topology, price_stage

if TYPE_CHECKING:
    from volstream.training.retraining import Retraining

SOURCE = "input"  # as rejections name it

StageMethod = Literal["advance", "end_repeats", "finish"]


class EncodedForecast(Message, tag="encoded", kw_only=True):
    """A forecast that a shard has already written as JSON, so that the parent only copies it."""

    topic: ClassVar[str] = Forecast.topic

    symbol: str
    json: bytes


class Setup(msgspec.Struct):
    settings: SettingsTable
    networks: bytes | None  # of --retrain
    stored: dict[str, bytes]
    seen_through: dict[str, int]
    encodes_forecasts: bool


class Request(msgspec.Struct):
    """The parts that are set are carried out in this order."""

    now: int = 0
    networks: bytes | None = None
    input: dict[int, Envelope[Price]] = {}  # by position in the batch
    call: StageMethod | None = None
    changes: bool = False


class Reply(msgspec.Struct):
    # Each with the position of the input that caused it.
    messages: list[
        tuple[int, Forecast | EncodedForecast | Alert | Rejected | FactorClose | FactorPreview]
    ]
    changes: dict[str, bytes | None]
    counts: dict[str, int]  # since the last reply
    log: list[tuple[str, str]]


def start_retraining(settings: Settings, notify: Callable[[str], None]) -> "Retraining":
    from volstream.training.retraining import Retraining  # slow to import

    return Retraining(settings, notify)


class Shard:
    """Takes a `Setup` and each `Request`, and gives each `Reply`, as MessagePack."""

    def __init__(self, encoded: bytes) -> None:
        setup = msgspec.msgpack.decode(encoded, type=Setup)
        settings, self._retraining = Settings(setup.settings), None
        if setup.networks is not None:
            self._retraining = start_retraining(settings, lambda _: None)
            self._retraining.restore(setup.networks)
        self._encodes_forecasts = setup.encodes_forecasts
        self._log: list[tuple[str, str]] = []
        topology = Topology(settings, artifacts=self._retraining)
        topology.log = lambda key, sentence: self._log.append((key, sentence))  # type: ignore[method-assign]
        self._stage = price_stage(topology, SOURCE)
        self._stage.restore(setup.stored)
        self._stage.skip_seen(setup.seen_through)

    def answer(self, encoded: bytes) -> bytes:
        request, stage = msgspec.msgpack.decode(encoded, type=Request), self._stage
        if self._retraining and request.networks is not None:
            self._retraining.restore(request.networks)
        messages: list[Any] = [
            (position, self._packed(message))
            for position, envelope in _by_symbol(request.input)
            for message in stage.process([envelope], request.now)
        ]
        if request.call:
            messages += [(0, self._packed(m)) for m in getattr(stage, request.call)(request.now)]
        changes = stage.changes() if request.changes else {}
        reply = msgspec.msgpack.encode(Reply(messages, changes, dict(stage.counts), self._log))
        stage.counts.clear()
        self._log.clear()
        return reply

    def _packed(self, message: Message) -> Message:
        if self._encodes_forecasts and isinstance(message, Forecast):
            return EncodedForecast(
                schema=message.schema, id=message.id, symbol=message.symbol, json=encode(message)
            )
        return message


def _by_symbol(batch: dict[int, Envelope[Price]]) -> list[tuple[int, Envelope[Price]]]:
    """So that a symbol's models stay in the processor's cache. The parent restores the order."""
    prices = [envelope.message for envelope in batch.values() if envelope.message]
    if any(price.event is not None and price.is_for_every_partition for price in prices):
        return list(batch.items())
    return sorted(batch.items(), key=lambda item: item[1].message.symbol if item[1].message else "")
