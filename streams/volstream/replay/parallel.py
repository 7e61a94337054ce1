"""The price stage, sharded over the cores by symbol. Its output is that of a single process.

Once the shards have the symbols, this process only distributes the input and merges the output.
"""

import multiprocessing
import os
from collections import deque
from collections.abc import Mapping, Sequence
from concurrent.futures import Future
from typing import TYPE_CHECKING, Any

import msgspec
from msgspec.structs import replace

from volmodels.model import Bar
from volstream.engine.forecasting.bar_log import read_histories
from volstream.engine.records import PATTERN_EVENTS, symbol_of
from volstream.messages.envelope import Envelope
from volstream.messages.output import Message
from volstream.messages.price import Price
from volstream.messages.rejected import Rejected
from volstream.replay.child import ChildProcess, can_fork
from volstream.replay.precompile import precompile
from volstream.replay.shard import SOURCE, Reply, Request, Setup, StageMethod
from volstream.topology import Topology, price_stage

if TYPE_CHECKING:
    from volstream.training.retraining import Retraining

# A run that is shorter than this would not win back the time that its children take to start.
_MESSAGES_BEFORE_FORKING, _MESSAGES_BEFORE_SPAWNING = 400, 9000
_BATCHES_AHEAD = 8  # so that a shard need not wait for a slower one


def usable_cores() -> int:
    if multiprocessing.current_process().daemon:  # a worker of a pool may not have children
        return 1
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class ParallelPrices:
    """A `Stage`. It starts in this process, and uses others only if the work turns out to be long.

    After `submit`, call `drain` before any other method. With `encodes_forecasts`, a forecast may
    come as an `EncodedForecast`.
    """

    def __init__(
        self,
        topology: Topology,
        retraining: "Retraining | None",
        processes: int,
        encodes_forecasts: bool,
    ) -> None:
        self.local = price_stage(topology, SOURCE)
        self.counts = self.local.counts
        self._topology, self._retraining = topology, retraining
        self._processes, self._encodes_forecasts = processes, encodes_forecasts
        self._children: list[ChildProcess] = []
        self._assigned: dict[str, int] = {}  # each symbol's child
        self._pending: deque[tuple[list[Request], list[Future[bytes]]]] = deque()
        self._messages = 0
        self._may_precompile = processes > 1
        self._seen_through: dict[str, int] = {}
        self._read_again: set[str] = set()  # the stored symbols that the input has had
        self._stored: dict[str, bytes] = {}
        self._unsaved: dict[str, bytes | None] = {}

    def restore(self, stored: Mapping[str, bytes]) -> list[Message]:
        self._stored = {k: v for k, v in stored.items() if symbol_of(k) or k == PATTERN_EVENTS}
        notices = self.local.restore(self._stored)
        self._seen_through = self.local.watermarks()
        self.local.skip_seen(self._seen_through)
        return notices

    def process(self, envelopes: Sequence[Envelope[Price]], now: int) -> list[Message]:
        return self.submit(envelopes, now) + self.drain()

    def submit(self, envelopes: Sequence[Envelope[Price]], now: int) -> list[Message]:
        """Like `process`, but the output may come from a later call, or from `drain`."""
        if self._may_precompile and envelopes:
            self._may_precompile = False
            precompile(self._topology.settings)
        if not self._children and (count := self._children_wanted(envelopes)) > 1:
            self._start(count)
        if self._children:
            self._send(self._distribute(envelopes, now))
            return self._receive() if len(self._pending) > _BATCHES_AHEAD else []
        messages = self.local.process(envelopes, now)
        self._messages += len(messages)
        if self._seen_through and self._processes > 1:
            self._read_again |= _symbols(envelopes) & self._seen_through.keys()
        return messages

    def drain(self) -> list[Message]:
        return [message for _ in range(len(self._pending)) for message in self._receive()]

    def advance(self, now: int) -> list[Message]:
        return self._call("advance", now)

    def end_repeats(self, now: int) -> list[Message]:
        return self._call("end_repeats", now)

    def finish(self, now: int) -> list[Message]:
        return self._call("finish", now)

    def changes(self) -> dict[str, bytes | None]:
        self._collect_records()
        unsaved, self._unsaved = self._unsaved, {}
        return unsaved

    def histories(self) -> dict[tuple[str, str], list[Bar]]:
        return read_histories(self._collect_records(), self._topology.settings)

    def share_networks(self) -> None:
        if self._retraining and self._children:
            self._ask_all(Request(networks=self._retraining.save()))

    def close(self) -> None:
        while self._children:
            self._children.pop().close()

    def _children_wanted(self, envelopes: Sequence[Envelope[Price]]) -> int:
        enough = _MESSAGES_BEFORE_FORKING if can_fork() else _MESSAGES_BEFORE_SPAWNING
        if self._processes == 1 or self._messages < enough:
            return 0
        watermarks = self.local.watermarks()
        # Old rows wait for a symbol's first new price to be compared, and are not in its records.
        if any(watermarks[symbol] == self._seen_through[symbol] for symbol in self._read_again):
            return 0
        symbols = len(watermarks.keys() | _symbols(envelopes))
        # Each shard counts only its own symbols against the limit.
        return min(self._processes, symbols) if symbols < self._topology.settings.max_symbols else 0

    def _start(self, count: int) -> None:
        stored = self._collect_records()
        while len(self._children) < count:
            self._children.append(ChildProcess())
        shares: list[dict[str, bytes]] = [{} for _ in self._children]
        for key in sorted(stored):
            symbol = symbol_of(key)
            for share in shares if symbol is None else [shares[self._child_of(symbol)]]:
                share[key] = stored[key]
        events = {"events": msgspec.to_builtins(self._topology.events)}  # a pipe is read only once
        settings = self._topology.settings.table | events
        networks = self._retraining.save() if self._retraining else None
        for child, share in zip(self._children, shares, strict=True):
            setup = Setup(settings, networks, share, self._seen_through, self._encodes_forecasts)
            child.submit(msgspec.msgpack.encode(setup))
        self.local = price_stage(self._topology, SOURCE)  # frees the symbols' memory

    def _child_of(self, symbol: str) -> int:
        return self._assigned.setdefault(symbol, len(self._assigned) % len(self._children))

    def _distribute(self, envelopes: Sequence[Envelope[Price]], now: int) -> list[Request]:
        requests = [Request(now) for _ in self._children]
        for position, envelope in enumerate(envelopes):
            price = envelope.message
            if price and type(price.time) is int and abs(price.time) >> 63:  # too large for msgpack
                envelope = replace(envelope, message=replace(price, time=str(price.time)))
            if price and price.event is not None and price.is_for_every_partition:
                for request in requests:
                    request.input[position] = envelope
            else:
                requests[self._child_of(price.symbol) if price else 0].input[position] = envelope
        return requests

    def _call(self, method: StageMethod, now: int) -> list[Message]:
        if self._children:
            return self._ask_all(Request(now, call=method))
        messages: list[Message] = getattr(self.local, method)(now)
        return messages

    def _collect_records(self) -> Mapping[str, bytes]:
        """Returns every record, up to date."""
        if self._children:
            self._ask_all(Request(changes=True))
        else:
            self._update_records(self.local.changes())
        return self._stored

    def _update_records(self, changes: Mapping[str, bytes | None]) -> None:
        self._unsaved |= changes
        for key, record in changes.items():
            if record is None:
                self._stored.pop(key, None)
            else:
                self._stored[key] = record

    def _ask_all(self, request: Request) -> list[Message]:
        assert not self._pending
        self._send([request] * len(self._children))
        return self._receive()

    def _send(self, requests: list[Request]) -> None:
        pairs = zip(self._children, map(msgspec.msgpack.encode, requests), strict=True)
        self._pending.append((requests, [child.submit(request) for child, request in pairs]))

    def _receive(self) -> list[Message]:
        """The output of the oldest batch, in the order that one process gives it."""
        requests, futures = self._pending.popleft()
        caused: list[tuple[int, Any]] = []
        for number, future in enumerate(futures):
            reply = msgspec.msgpack.decode(future.result(), type=Reply)
            self.counts.update(reply.counts)
            self._update_records(reply.changes)
            for key, sentence in reply.log:
                self._topology.log(key, sentence)
            # Of an event that every shard got, one rejection is enough.
            answered = requests[0].input if number else {}
            caused += [
                (position, message)
                for position, message in reply.messages
                if not (position in answered and isinstance(message, Rejected))
            ]
        caused.sort(key=lambda pair: (pair[0], pair[1].symbol or ""))
        return [message for _, message in caused]


def _symbols(envelopes: Sequence[Envelope[Price]]) -> set[str]:
    return {envelope.message.symbol for envelope in envelopes if envelope.message}
