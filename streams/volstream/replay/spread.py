"""The engine, spread over the cores by symbol. The messages and their order are those of one."""

import os
from collections import Counter
from collections.abc import Mapping, Sequence
from functools import partial
from operator import itemgetter
from typing import TYPE_CHECKING, Any

import msgspec

from volstream.engine.core import Engine
from volstream.engine.forecasting.factors import Factor
from volstream.engine.intake.decoding import decode
from volstream.engine.records import symbol_of
from volstream.messages.output import Message
from volstream.messages.price import Price, Unreadable
from volstream.replay.assembly import SOURCE
from volstream.replay.shard import Reply, Request, Setup, Shard, answer
from volstream.settings.schema import Settings
from volstream.training.shipped import shipped_artifacts

if TYPE_CHECKING:
    from volstream.training.retraining import Retraining

# By the first count the models are compiled, and other processes start. That takes as long as
# some thousands of bars, so they get their share at the second.
_MESSAGES_BEFORE_STARTING, _MESSAGES_BEFORE_SPREADING = 3000, 9000


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class SpreadEngine:
    """Starts as one engine in this process, and spreads once the work has proved long."""

    def __init__(
        self,
        settings: Settings,
        factors: dict[str, Factor],
        retraining: "Retraining | None",
        processes: int,
    ) -> None:
        self._setup = Setup(settings.table, factors, retraining is not None)
        self._retraining = retraining
        self._processes = processes
        artifacts = retraining or shipped_artifacts()
        self._new_engine = partial(Engine, settings, SOURCE, artifacts, factors)
        self.local = self._new_engine()
        self.counts: Counter[str] = Counter()
        self._starting: list[Shard] = []
        self._shards: list[Shard] = []
        self._homes: dict[str, int] = {}  # 0 is this process
        self._counted_before: Counter[str] = Counter()
        self._messages = 0
        self._seen_through: dict[str, int] = {}
        self._stored: dict[str, bytes] = {}
        self._unsaved: dict[str, bytes | None] = {}

    def restore(self, stored: Mapping[str, bytes]) -> list[Message]:
        self._stored = {key: record for key, record in stored.items() if symbol_of(key)}
        notices = self.local.restore(self._stored)
        self._seen_through = self.local.watermarks()
        self.local.skip_seen(self._seen_through)
        return notices

    def feed(self, prices: Sequence[Price | Unreadable], first: int, now: int) -> list[Message]:
        """`first` is the offset of the first price."""
        if not self._shards and self._messages >= _MESSAGES_BEFORE_STARTING:
            self._start(self._homes.keys() | {p.symbol for p in prices if isinstance(p, Price)})
        if self._starting and self._messages >= _MESSAGES_BEFORE_SPREADING:
            self._spread()
        requests = [Request(now) for _ in range(1 + len(self._shards))]
        for offset, price in enumerate(prices, first):
            if isinstance(price, Unreadable):
                requests[self._home_of_line(price)].unreadable.append((offset, price))
                continue
            if type(price.time) is int and abs(price.time) >> 63:  # more than msgpack holds
                price = msgspec.structs.replace(price, time=str(price.time))
            requests[self._home(price.symbol)].prices.append((offset, price))
        caused = [pair for reply in self._ask(requests) for pair in reply.messages]
        self._messages += len(caused)
        return [message for _, message in sorted(caused, key=itemgetter(0))]

    def advance(self, now: int) -> list[Message]:
        return self._by_symbol(self._ask_all(Request(now, advance=True)))

    def finish(self, now: int) -> list[Message]:
        return self._by_symbol(self._ask_all(Request(now, finish=True)))

    def stored(self) -> Mapping[str, bytes]:
        """Every record, as of now."""
        for reply in self._ask_all(Request(changes=True)):
            self._unsaved |= reply.changes
            for key, record in reply.changes.items():
                if record is None:
                    self._stored.pop(key, None)
                else:
                    self._stored[key] = record
        return self._stored

    def changes(self) -> dict[str, bytes | None]:
        self.stored()
        unsaved, self._unsaved = self._unsaved, {}
        return unsaved

    def share_networks(self) -> None:
        if self._retraining and self._shards:
            self._ask_all(Request(networks=self._retraining.save()))

    def close(self) -> None:
        for shards in (self._starting, self._shards):
            while shards:
                shards.pop().close()

    def _start(self, symbols: set[str]) -> None:
        while 1 + len(self._starting) < min(self._processes, len(symbols)):
            self._starting.append(Shard(self._setup))

    def _spread(self) -> None:
        stored = self.stored()
        self._shards, self._starting = self._starting, []
        self._homes.clear()
        shares: list[dict[str, bytes]] = [{} for _ in range(1 + len(self._shards))]
        for key, record in stored.items():
            shares[self._home(symbol_of(key) or "")][key] = record
        networks = self._retraining.save() if self._retraining else None
        self._counted_before, self.local = self.counts, self._new_engine()
        self._ask([Request(0, networks, share, self._seen_through) for share in shares])

    def _home(self, symbol: str) -> int:
        if symbol not in self._homes:
            self._homes[symbol] = len(self._homes) % (1 + len(self._shards))
        return self._homes[symbol]

    def _home_of_line(self, line: Unreadable) -> int:
        """An array may hold good prices beside the bad one."""
        prices = (price for price, _ in decode(line.value) if isinstance(price, Price))
        return next((self._home(price.symbol) for price in prices), 0)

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
