"""The price stage, sharded over the cores by symbol. Its output is that of a single process."""

import os
from collections import Counter
from collections.abc import Mapping, Sequence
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
from volstream.replay.shard import SOURCE, Reply, Request, Setup, Shard, answer
from volstream.topology import Topology, price_stage

if TYPE_CHECKING:
    from volstream.training.retraining import Retraining

# By the first count the models are compiled, and the other processes are started. That takes as
# long as some thousands of bars, so they get their symbols at the second.
_MESSAGES_BEFORE_STARTING, _MESSAGES_BEFORE_SHARDING = 3000, 9000


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class ParallelPrices:
    """A `Stage`. It starts in this process, and uses more only if the work turns out to be long."""

    def __init__(self, topology: Topology, retraining: "Retraining | None", processes: int) -> None:
        self.local = price_stage(topology, SOURCE)
        self.counts: Counter[str] = Counter()
        self._topology, self._retraining, self._processes = topology, retraining, processes
        self._starting: list[Shard] = []
        self._shards: list[Shard] = []
        self._assigned: dict[str, int] = {}  # each symbol's process; 0 is this one
        self._counted_before: Counter[str] = Counter()
        self._messages = 0
        self._seen_through: dict[str, int] = {}
        self._stored: dict[str, bytes] = {}
        self._unsaved: dict[str, bytes | None] = {}

    def restore(self, stored: Mapping[str, bytes]) -> list[Message]:
        self._stored = {k: v for k, v in stored.items() if symbol_of(k) or k == PATTERN_EVENTS}
        notices = self.local.restore(self._stored)
        self._seen_through = self.local.watermarks()
        self.local.skip_seen(self._seen_through)
        return notices

    def process(self, envelopes: Sequence[Envelope[Price]], now: int) -> list[Message]:
        if not self._shards and self._messages >= _MESSAGES_BEFORE_STARTING:
            self._start(
                {*self.local.watermarks(), *(e.message.symbol for e in envelopes if e.message)}
            )
        if self._starting and self._messages >= _MESSAGES_BEFORE_SHARDING:
            # Old rows that wait to be compared are not in the records that the shards get.
            revised = self.local.end_repeats(now)
            self._shard()
            return revised + self.process(envelopes, now)
        if not self._shards:
            messages = self.local.process(envelopes, now)
            self._messages, self.counts = self._messages + len(messages), self.local.counts.copy()
            return messages
        requests = [Request(now) for _ in range(1 + len(self._shards))]
        for position, envelope in enumerate(envelopes):
            price = envelope.message
            if price and type(price.time) is int and abs(price.time) >> 63:  # too large for msgpack
                envelope = replace(envelope, message=replace(price, time=str(price.time)))
            if price and price.event is not None and price.is_for_every_partition:
                for request in requests:
                    request.input[position] = envelope
            else:
                requests[self._process_of(price.symbol) if price else 0].input[position] = envelope
        # Of an event that every process got, one rejection is enough.
        caused: list[tuple[int, Any]] = [
            (position, message)
            for number, reply in enumerate(self._ask(requests))
            for position, message in reply.messages
            if not (number and isinstance(message, Rejected) and position in requests[0].input)
        ]
        caused.sort(key=lambda pair: (pair[0], pair[1].symbol or ""))
        return [message for _, message in caused]

    def advance(self, now: int) -> list[Message]:
        return self._by_symbol(self._ask_all(Request(now, advance=True)))

    def end_repeats(self, now: int) -> list[Message]:
        return self._by_symbol(self._ask_all(Request(now, end_repeats=True)))

    def finish(self, now: int) -> list[Message]:
        return self._by_symbol(self._ask_all(Request(now, finish=True)))

    def changes(self) -> dict[str, bytes | None]:
        self._collect_records()
        unsaved, self._unsaved = self._unsaved, {}
        return unsaved

    def histories(self) -> dict[tuple[str, str], list[Bar]]:
        return read_histories(self._collect_records(), self._topology.settings)

    def share_networks(self) -> None:
        if self._retraining and self._shards:
            self._ask_all(Request(networks=self._retraining.save()))

    def close(self) -> None:
        for shards in (self._starting, self._shards):
            while shards:
                shards.pop().close()

    def _collect_records(self) -> Mapping[str, bytes]:
        """Returns every record, up to date."""
        for reply in self._ask_all(Request(changes=True)):
            self._unsaved |= reply.changes
            for key, record in reply.changes.items():
                if record is None:
                    self._stored.pop(key, None)
                else:
                    self._stored[key] = record
        return self._stored

    def _start(self, symbols: set[str]) -> None:
        events = {"events": msgspec.to_builtins(self._topology.events)}  # a pipe is read only once
        setup = Setup(self._topology.settings.table | events, self._retraining is not None)
        while 1 + len(self._starting) < min(self._processes, len(symbols)):
            self._starting.append(Shard(setup))

    def _shard(self) -> None:
        stored = self._collect_records()
        self._shards, self._starting = self._starting, []
        shares: list[dict[str, bytes]] = [{} for _ in range(1 + len(self._shards))]
        for key, record in stored.items():
            symbol = symbol_of(key)
            for share in shares if symbol is None else [shares[self._process_of(symbol)]]:
                share[key] = record
        networks = self._retraining.save() if self._retraining else None
        self._counted_before, self.local = self.counts, price_stage(self._topology, SOURCE)
        self._ask([Request(0, networks, share, self._seen_through) for share in shares])

    def _process_of(self, symbol: str) -> int:
        return self._assigned.setdefault(symbol, len(self._assigned) % (1 + len(self._shards)))

    def _ask_all(self, request: Request) -> list[Reply]:
        return self._ask([request] * (1 + len(self._shards)))

    def _ask(self, requests: Sequence[Request]) -> list[Reply]:
        for shard, request in zip(self._shards, requests[1:], strict=True):
            shard.send(request)
        replies = [answer(self.local, requests[0]), *(shard.receive() for shard in self._shards)]
        self.counts = sum((Counter(reply.counts) for reply in replies), self._counted_before)
        return replies

    @staticmethod
    def _by_symbol(replies: Sequence[Reply]) -> list[Message]:
        messages: list[Any] = [message for reply in replies for _, message in reply.messages]
        return sorted(messages, key=lambda message: message.symbol)
