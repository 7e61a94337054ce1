"""Prices to output messages: the engine, then Cost-at-Risk, with retraining along the way."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from time import time_ns
from typing import Self

from volstream.engine.history import read_histories
from volstream.engine.records import DamagedRecord, seal, unseal
from volstream.engine.status import SeriesStatus
from volstream.errors import UserError
from volstream.messages.factor import FactorClose
from volstream.messages.output import Message
from volstream.messages.price import Price, Unreadable
from volstream.replay.assembly import car_stage, start_retraining
from volstream.replay.batches import full_batches
from volstream.replay.spread import SpreadEngine, usable_cores
from volstream.settings.schema import Settings
from volstream.times import parse_time

BATCH = 2000
_NETWORKS = "networks"


def wall_clock() -> int:
    return time_ns() // 1000


class Replay:
    """With `processes` above one, use it in a `with` block; `statuses` then shows only a part."""

    def __init__(
        self,
        settings: Settings,
        retrain: bool = False,
        notify: Callable[[str], None] = lambda _: None,
        processes: int = 1,
    ) -> None:
        self._retraining = start_retraining(settings, notify) if retrain else None
        self.car = car_stage(settings, notify)
        factors = self.car.factors if self.car else {}
        self._engine = SpreadEngine(settings, factors, self._retraining, processes)
        self._fed = 0
        self._saved_networks: bytes | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._engine.close()

    @property
    def counts(self) -> Counter[str]:
        return self._engine.counts

    def statuses(self) -> list[SeriesStatus]:
        return self._engine.local.statuses()

    def feed(self, prices: Sequence[Price | Unreadable]) -> list[Message]:
        messages, start = [], 0
        for place, price in enumerate(prices if self._retraining else ()):
            time = _time_of(price)
            if self._retraining and time is not None and self._retraining.due(time):
                messages += self._feed(prices[start:place])
                start = place
                self._retraining.before(time, read_histories(self._engine.stored()))
                self._engine.share_networks()
        return messages + self._feed(prices[start:])

    def advance(self) -> list[Message]:
        """Let deadlines pass, while a live source is silent."""
        now = wall_clock()
        messages = self._value(self._engine.advance(now), now)
        return messages + (self.car.advance(now) if self.car else [])

    def finish(self, close_bars: bool = True) -> list[Message]:
        now = wall_clock()
        messages = self._value(self._engine.finish(now), now) if close_bars else []
        return messages + (self.car.finish() if self.car else [])

    def restore(self, stored: Mapping[str, bytes]) -> list[Message]:
        """From here on, prices that the stored state has seen are skipped."""
        if self._retraining and _NETWORKS in stored:
            try:
                self._saved_networks = unseal(stored[_NETWORKS], bytes)
            except DamagedRecord as damage:
                raise UserError(
                    f"The retrained networks in the state are damaged ({damage}): "
                    "restore a backup, or run without --retrain."
                ) from None
            self._retraining.restore(self._saved_networks)
        return self._engine.restore(stored) + (self.car.restore(stored) if self.car else [])

    def changes(self) -> dict[str, bytes | None]:
        records = self._engine.changes() | (self.car.changes() if self.car else {})
        if self._retraining and (networks := self._retraining.save()) != self._saved_networks:
            self._saved_networks, records[_NETWORKS] = networks, seal(networks)
        return records

    def _feed(self, prices: Sequence[Price | Unreadable]) -> list[Message]:
        first, now = self._fed + 1, wall_clock()
        self._fed += len(prices)
        return self._value(self._engine.feed(prices, first, now), now)

    def _value(self, messages: list[Message], now: int) -> list[Message]:
        """Each factor's close gives way to what it causes, as if it had come from its topic."""
        if not self.car:
            return messages
        out: list[Message] = []
        for message in messages:
            out += self.car.feed([message], now) if isinstance(message, FactorClose) else [message]
        return out


def replay(
    prices: Iterable[Price | Unreadable],
    settings: Settings,
    retrain: bool = False,
    notify: Callable[[str], None] = lambda _: None,
    advance: Callable[[int], None] = lambda _: None,
    processes: int | None = None,
) -> Iterator[Message]:
    """Every output message, on every core. `advance` is told how many more prices are done."""
    with Replay(settings, retrain, notify, processes or usable_cores()) as pipeline:
        for batch in full_batches(prices, BATCH):
            yield from pipeline.feed(batch)
            advance(len(batch))
        yield from pipeline.finish()


def _time_of(price: Price | Unreadable) -> int | None:
    """None also for a time ahead of the clock, which must not use up the schedule."""
    try:
        time = parse_time(price.time) if isinstance(price, Price) else None
    except (ValueError, OverflowError):
        return None
    return time if time is not None and time <= wall_clock() else None
