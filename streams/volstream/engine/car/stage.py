"""The stage that reads `portfolio.factors`. `engine/records.py` lists its records."""

from collections import Counter, defaultdict
from collections.abc import Callable, Mapping, Sequence

from volstream.engine.car.portfolio import Portfolio
from volstream.engine.car.tracker import PortfolioTracker, Progress
from volstream.engine.join.closes import Closes, StoredYear
from volstream.engine.join.daily import DailyJoin, JoinedDay
from volstream.engine.records import DamagedRecord, deserialize, portfolio_of, serialize
from volstream.messages.car import Car
from volstream.messages.envelope import Envelope
from volstream.messages.factor import FactorClose
from volstream.messages.output import Message
from volstream.messages.rejected import Rejection, corrupt_state
from volstream.times import DAY


class CarStage:
    """A `Stage`. `source` names the partition in notices."""

    def __init__(self, portfolios: Sequence[Portfolio], source: str) -> None:
        self.counts: Counter[str] = Counter()
        self._trackers = {portfolio.name: PortfolioTracker(portfolio) for portfolio in portfolios}
        self._source = source
        self._damaged: list[str] = []

    def restore(self, stored: Mapping[str, bytes]) -> list[Message]:
        """Records of portfolios and symbols that the settings no longer name are left alone."""
        notices: list[Message] = []
        years: defaultdict[tuple[str, str], list[StoredYear]] = defaultdict(list)
        for key, record in sorted(stored.items()):
            if (name := portfolio_of(key)) not in self._trackers:
                continue
            try:
                if symbol := key.split("/", 3)[3:]:
                    years[name, symbol[0]].append(deserialize(record, StoredYear))
                else:
                    self._trackers[name].restore(deserialize(record, Progress))
            except DamagedRecord as damage:
                self._damaged.append(key)
                detail = f"The stored record {key} is damaged ({damage}), and has been dropped."
                notices.append(corrupt_state(self._source, key, record, detail))
        for (name, factor), records in years.items():
            if closes := self._trackers[name].join.closes.get(factor):
                closes.restore(records)
        return notices

    def process(self, envelopes: Sequence[Envelope[FactorClose]], now: int) -> list[Message]:
        rejected: list[Message] = []
        for envelope in envelopes:
            close, error = envelope.message, envelope.error
            try:
                if close and close.portfolio in self._trackers:
                    self._trackers[close.portfolio].join.add(close, now)
            except ValueError as invalid:
                error = "bad_factor", f"The message's time is invalid: {invalid}."
            if error:
                rejected.append(Rejection(*error).message(envelope))
        return rejected + self._value(lambda join: join.poll(now))

    def advance(self, now: int) -> list[Message]:
        return self._value(lambda join: join.advance(now))

    def finish(self, now: int) -> list[Message]:
        return self._value(lambda join: join.finish(now // DAY))

    def latest(self) -> list[Car]:
        """The last message of each portfolio that has been valued here."""
        return [car for tracker in self._trackers.values() if (car := tracker.progress.latest)]

    def changes(self) -> dict[str, bytes | None]:
        changes: dict[str, bytes | None] = dict.fromkeys(self._damaged)
        self._damaged.clear()
        for name, tracker in self._trackers.items():
            if tracker.changed or tracker.join.changed:
                changes[f"car/{name}"] = serialize(tracker.progress)
                tracker.changed = tracker.join.changed = False
            for symbol, closes in tracker.join.closes.items():
                for year, kept in closes.changes().items():
                    changes[f"car/{name}/{year}/{symbol}"] = serialize(kept) if kept else None
        return changes

    def _value(self, days_of: Callable[[DailyJoin[Closes]], list[JoinedDay]]) -> list[Message]:
        return [m for t in self._trackers.values() for m in t.value(days_of(t.join))]
