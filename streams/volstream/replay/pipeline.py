"""The local runner: executes the topology in one command, with retraining along the way."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from time import monotonic
from typing import Any, Self

from volstream.codecs.books import positions_from
from volstream.codecs.json import wrap_prices
from volstream.engine.records import DamagedRecord, deserialize, serialize, symbol_of
from volstream.engine.stage import Stage
from volstream.errors import UserError
from volstream.files.options import StoredClose
from volstream.messages.envelope import Envelope
from volstream.messages.output import Message
from volstream.messages.positions import POSITIONS_TOPIC
from volstream.messages.price import Price, Unreadable
from volstream.replay.batches import full_batches
from volstream.replay.parallel import ParallelPrices, usable_cores
from volstream.replay.shard import SOURCE, start_retraining
from volstream.settings.schema import Settings
from volstream.state.folder import FILE_NAME, StateFolder
from volstream.times import parse_time, wall_clock
from volstream.topology import PRICES, Topology, price_stage

BATCH = 500  # small, so that shards start early and Ctrl-C responds quickly
_NETWORKS = "networks"
_SECONDS_BETWEEN_CHECKPOINTS = 2


class Replay:
    """With `processes` above one, use it in a `with` block; `stages` then lacks the symbols.

    With `encodes_forecasts`, a forecast that another process made comes as an `EncodedForecast`.
    """

    def __init__(
        self,
        settings: Settings,
        retrain: bool = False,
        notify: Callable[[str], None] = lambda _: None,
        processes: int = 1,
        encodes_forecasts: bool = False,
    ) -> None:
        self._settings = settings
        self._retraining = start_retraining(settings, notify) if retrain else None
        topology = Topology(settings, notify, self._retraining)
        self._prices = ParallelPrices(topology, self._retraining, processes, encodes_forecasts)
        self._stages: dict[str, Stage[Any]] = {
            spec.topic: self._prices if spec is PRICES else spec.create(topology, SOURCE, None)
            for spec in topology.stages
        }
        self._fed = 0
        self._saved_networks: bytes | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._prices.close()

    @property
    def counts(self) -> Counter[str]:
        return self._prices.counts

    def stages(self) -> list[Stage[Any]]:
        """Those in this process, for metrics."""
        return list((self._stages | {PRICES.topic: self._prices.local}).values())

    def run(
        self,
        batches: Iterable[Sequence[Price | Unreadable]],
        folder: StateFolder | None = None,
        close_bars: bool = True,
        advance: Callable[[int], None] = lambda _: None,
    ) -> Iterator[list[Message]]:
        """The output, in parts. An empty batch means that a live source is silent.

        Write out each list before asking for the next: state is saved only after its messages, so
        a crash can repeat them but not lose them. `advance` is told how many prices were done.
        """
        if folder:
            yield self.restore(folder.read())
        saved_at = monotonic()
        remaining = iter(batches)
        while True:
            try:
                batch = next(remaining)
            except StopIteration:
                break
            except Exception:  # the prices before an error in the input still get their output
                yield self._drain()
                raise
            if len(batch) >= BATCH:  # more input is waiting, so the shards can work ahead
                yield self._submit(batch)
            else:
                yield self.feed(batch) if batch else self._drain() + self.advance()
            advance(len(batch))
            if folder and (not batch or monotonic() - saved_at > _SECONDS_BETWEEN_CHECKPOINTS):
                yield self._drain()
                folder.write(self.changes())
                saved_at = monotonic()
        yield self._drain() + self.finish(close_bars)
        if folder:
            folder.write(self.changes())

    def feed(self, prices: Sequence[Price | Unreadable]) -> list[Message]:
        return self._submit(prices) + self._drain()

    def advance(self) -> list[Message]:
        now = wall_clock()
        return [m for stage in self._stages.values() for m in self._route(stage.advance(now), now)]

    def finish(self, close_bars: bool = True) -> list[Message]:
        now = wall_clock()
        stages = [s for s in self._stages.values() if close_bars or s is not self._prices]
        revised = self._route(self._prices.end_repeats(now), now)
        return revised + [m for stage in stages for m in self._route(stage.finish(now), now)]

    def restore(self, stored: Mapping[str, bytes]) -> list[Message]:
        """From here on, prices that the stored state has seen are skipped."""
        if self._retraining and _NETWORKS in stored:
            try:
                self._saved_networks = deserialize(stored[_NETWORKS], bytes)
            except DamagedRecord as damage:
                raise UserError(
                    f"The retrained networks in the state are damaged ({damage}): "
                    "restore a backup, or run without --retrain."
                ) from None
            self._retraining.restore(self._saved_networks)
        return [notice for stage in self._stages.values() for notice in stage.restore(stored)]

    def changes(self) -> dict[str, bytes | None]:
        records = {k: v for stage in self._stages.values() for k, v in stage.changes().items()}
        if self._retraining and (networks := self._retraining.save()) != self._saved_networks:
            self._saved_networks, records[_NETWORKS] = networks, serialize(networks)
        return records

    def _submit(self, prices: Sequence[Price | Unreadable]) -> list[Message]:
        """Like `feed`, but some of the output may come from a later call, or from `_drain`."""
        messages, start = [], 0
        for index, price in enumerate(prices if self._retraining else ()):
            time = _time_of(price)
            if self._retraining and time is not None and self._retraining.due(time):
                messages += self._submit_lines(prices[start:index]) + self._drain()
                start = index
                self._retraining.before(time, self._prices.histories())
                self._prices.share_networks()
        return messages + self._submit_lines(prices[start:])

    def _drain(self) -> list[Message]:
        return self._route(self._prices.drain(), wall_clock())

    def _submit_lines(self, prices: Sequence[Price | Unreadable]) -> list[Message]:
        """A line that is not a price, and names a book, goes to `positions`."""
        output, start = [], 0
        if relay := self._stages.get(POSITIONS_TOPIC):
            for index, line in enumerate(prices):
                if isinstance(line, Unreadable) and b'"book"' in line.value:
                    output += self._submit_prices(prices[start:index]) + self._drain()
                    envelope, now = positions_from(line.value, line.source, line.line), wall_clock()
                    output += self._route(relay.process([envelope], now), now)
                    start = index + 1
        return output + self._submit_prices(prices[start:])

    def _submit_prices(self, prices: Sequence[Price | Unreadable]) -> list[Message]:
        envelopes, now = wrap_prices(prices, SOURCE, self._fed + 1), wall_clock()
        self._fed += len(prices)
        return self._route(self._prices.submit(envelopes, now), now)

    def _route(self, messages: list[Message], now: int) -> list[Message]:
        """A message for another stage's topic is replaced by the output that it causes there."""
        output: list[Message] = []
        for message in messages:
            if stage := self._stages.get(message.topic):
                output += self._route(stage.process([Envelope(message, SOURCE, 0)], now), now)
            else:
                output.append(message)
        return output


def replay(
    prices: Iterable[Price | Unreadable],
    settings: Settings,
    retrain: bool = False,
    notify: Callable[[str], None] = lambda _: None,
    advance: Callable[[int], None] = lambda _: None,
    processes: int | None = None,
) -> Iterator[Message]:
    """Every output message, computed on every core. The callbacks are those of `Replay`."""
    with Replay(settings, retrain, notify, processes or usable_cores()) as pipeline:
        for messages in pipeline.run(full_batches(prices, BATCH), advance=advance):
            yield from messages


def _time_of(price: Price | Unreadable) -> int | None:
    """None for a time in the future too, which would postpone every later retraining."""
    try:
        time = parse_time(price.time) if isinstance(price, Price) and not price.is_event else None
    except (ValueError, OverflowError):
        return None
    return time if time is not None and time <= wall_clock() else None


def stored_closes(state: Path, settings: Settings) -> StoredClose:
    """The closes that an input of returns continues from. Any thread may call the result."""
    stage = price_stage(Topology(settings, lambda _: None), SOURCE)
    if (state / FILE_NAME).is_file():
        with StateFolder(state) as folder:
            stage.restore({key: it for key, it in folder.read().items() if symbol_of(key)})
    return stage.close_before
