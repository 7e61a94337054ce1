"""Values one book: at each close that its join emits, when positions change, and as ticks move."""

from collections.abc import Iterable, Iterator, Mapping
from hashlib import blake2b
from typing import Any

import msgspec

from volstream.engine.book.alerts import BookAlerts
from volstream.engine.book.closes import MarketCloses, day_of_close, oldest_month
from volstream.engine.book.definition import MAX_SYMBOLS, Book
from volstream.engine.book.marks import MarketDay, Marks
from volstream.engine.book.positions import Ledger, PositionSet, day_of
from volstream.engine.book.previews import Previews
from volstream.engine.book.valuation import BookValuation
from volstream.engine.join.daily import NO_DAY, DailyJoin, JoinedDay, JoinState
from volstream.engine.records import serialize
from volstream.messages.alert import Alert
from volstream.messages.book import BookRisk
from volstream.messages.factor import FactorClose, FactorPreview
from volstream.messages.output import SCHEMA, Message
from volstream.messages.positions import RelayedPositions
from volstream.messages.rejected import Rejected
from volstream.times import DAY, MINUTE, SECOND, format_time

_LARGE_BOOK = 100  # symbols, above which a backfill gives only each month's last day
_MAX_KEPT_SYMBOLS = 2 * MAX_SYMBOLS  # of a universe, besides those that are held
_REMEMBERED_BYTES = 8 * 4096  # of message ids: more than a crash can deliver again
_DAYS_BETWEEN_PRUNES = 30
_QUIET = 5 * SECOND  # after which a round of previews is taken to be complete


class BookProgress(JoinState):
    valued_through: int = NO_DAY
    one_day_var: float | None = None  # at that close
    revised_day: int = NO_DAY
    revision: int = 0
    firing: dict[str, Alert] = {}  # noqa: RUF012
    has_lost_positions: bool = False  # their record was damaged, and no snapshot has come since
    is_full: bool = False  # closes of further symbols have been dropped


class BookTracker:
    """`round_length` is the time between a symbol's provisional forecasts."""

    def __init__(self, book: Book, round_length: int) -> None:
        self.book = book
        self.latest: BookRisk | None = None
        self._closes = MarketCloses(book.horizons)
        self._ledger = Ledger(book)
        self._previews, self._round_length = Previews(), round_length
        self._previewed_at: int | None = None  # by the wall clock
        self._seen = b""  # hashes of the latest messages of positions
        self._market: MarketDay | None = None  # kept, so that a changed position is answered fast
        self._prune_on = NO_DAY + 1
        self._changed: set[str] = set()
        self.join = DailyJoin(self._closes, round(book.wait_minutes * MINUTE), True, oldest_month)
        self.progress = self.join.state = BookProgress()
        self._wait_for_positions()

    def add_close(self, close: FactorClose, now: int) -> list[Message]:
        symbol, is_held = close.symbol, close.symbol in self.join.closes
        if symbol not in self._closes:
            if symbol not in self.book.symbols:  # routed under earlier settings
                return []
            if len(self._closes) >= _MAX_KEPT_SYMBOLS:
                return self._refuse_symbol(symbol)
        if is_held:
            self.join.add(close, now)
        else:
            self._closes[symbol].add(close)
        if self._market and (self._market.previews or day_of_close(close.time) <= self._market.day):
            self._market = None
        if not self.join.closes:
            self._closes.prune_after_close(symbol)
        return self.value(self.join.poll(now)) if is_held else []

    def add_positions(self, relayed: RelayedPositions, now: int) -> list[Message]:
        """Raises `InvalidPosition`."""
        digest = blake2b(relayed.id.encode(), digest_size=8).digest()
        if digest in self._seen:
            return []
        self._seen = (self._seen + digest)[-_REMEMBERED_BYTES:]
        self._changed.add("seen")
        progress, before = self.progress, self._ledger.latest
        self._ledger.apply(relayed.change, progress.valued_through)
        self._wait_for_positions()
        is_changed = self._amounts(before) != self._amounts(self._ledger.latest)
        if relayed.change.snapshot and progress.has_lost_positions:
            progress.has_lost_positions, is_changed = False, True
        messages = self.value(self.join.poll(now))
        if not is_changed:
            return messages
        messages += self._revise(day_of(relayed.change.time))
        if day_of(relayed.change.time) <= progress.valued_through:
            progress.one_day_var = self._one_day_var(self._at_close(progress.valued_through))
        return messages

    def add_preview(self, preview: FactorPreview, now: int) -> list[Message]:
        previews, length = self._previews, self._round_length
        if preview.symbol not in self._closes or not previews.is_new(
            preview, self.progress.valued_through
        ):
            return []
        is_held = preview.symbol in self.join.closes
        messages = self.flush() if is_held and previews.starts_round(preview, length) else []
        previews.add(preview, is_held)
        self._previewed_at, self._market = now, None
        self._changed.add("previews")
        return messages + (self.flush() if previews.is_complete(self.join.closes, length) else [])

    def advance(self, now: int) -> list[Message]:
        self._previewed_at = self._previewed_at or now
        messages = self.value(self.join.advance(now))
        return messages + (self.flush() if now - self._previewed_at >= _QUIET else [])

    def finish(self, now: int) -> list[Message]:
        return self.value(self.join.finish(now // DAY)) + self.flush()

    def flush(self) -> list[Message]:
        """Publishes the previews that have not been."""
        if not self._previews.is_unpublished:
            return []
        self._previews.is_unpublished = False
        self._changed.add("previews")
        day = self._current_day()
        return self._revise(day) if self._market_on(day, with_previews=True).previews else []

    def value(self, days: Iterable[JoinedDay]) -> list[Message]:
        messages: list[Message] = []
        is_current = False
        for joined in days:
            if closing := self._value(joined.day):
                messages, is_current = messages + closing, joined.is_current
        if (settled := self.progress.settled_through) >= self._prune_on:
            self._prune_on = settled + _DAYS_BETWEEN_PRUNES
            self._closes.prune(settled - _DAYS_BETWEEN_PRUNES, self._closes)
        # Positions have changed since the day that closed, and the last message must show them.
        if is_current and self._ledger.latest is not self._ledger.on(self.progress.valued_through):
            messages += self._revise(self.progress.valued_through)
        return messages

    def changes(self) -> Iterator[tuple[str, bytes | None]]:
        """The keys are relative to the book's own."""
        if self.join.changed:
            self._changed.add("progress")
        parts = {
            "progress": self.progress,
            "latest": self.latest,
            "previews": self._previews,
            "seen": self._seen,
        }
        yield from ((name, serialize(parts[name])) for name in self._changed)
        for day in self._ledger.changed_days:
            holdings = self._ledger.versions.get(day)
            yield f"positions/{day}", serialize(holdings) if holdings else None
        yield from self._closes.changes()
        self._changed, self._ledger.changed_days, self.join.changed = set(), set(), False

    @staticmethod
    def shape_of(key: str) -> Any:
        shapes = {"progress": BookProgress, "latest": BookRisk, "previews": Previews, "seen": bytes}
        return (
            PositionSet
            if key.startswith("positions/")
            else shapes.get(key) or MarketCloses.shape_of(key)
        )

    def restore(self, records: Mapping[str, Any]) -> None:
        """Takes the contents of records, each read as its `shape_of`."""
        self.progress = self.join.state = records.get("progress", self.progress)
        self.latest = records.get("latest")
        self._previews = records.get("previews", self._previews)
        self._seen = records.get("seen", b"")
        for key, holdings in records.items():
            if key.startswith("positions/"):
                self._ledger.versions[int(key.split("/")[1])] = holdings
        self._ledger.forget(self.progress.valued_through)
        self._closes.restore(records)
        self._wait_for_positions()

    def doubt_positions(self) -> None:
        self.progress.has_lost_positions = True
        self._changed.add("progress")

    def _amounts(self, holdings: PositionSet) -> dict[str, tuple[object, ...]]:
        """What is held. When it was stated matters only if there has been a split since."""
        split = {symbol: closes for symbol, closes in self._closes.items() if closes.splits}
        return {
            p.id: (
                msgspec.structs.astuple(p)[:-2],
                p.symbol in split and [day for day in split[p.symbol].splits if day > (p.day or 0)],
            )
            for p in holdings.positions
            if p.amount
        }

    def _value(self, day: int) -> list[Message]:
        progress, holdings = self.progress, self._ledger.on(day)
        if day <= progress.valued_through or day < (self.book.first_day or NO_DAY):
            return []
        # The join also waits for the symbols of later positions.
        needed = (self._closes[symbol] for symbol in self.book.needs(holdings.positions))
        if not any(closes.count_on(day) > closes.count_on(day - 1) for closes in needed):
            return []
        valuation = self._at_close(day)
        risk = self._message(valuation, holdings)
        progress.valued_through, progress.one_day_var = day, self._one_day_var(valuation)
        if self._ledger.forget(day):
            self._wait_for_positions()
        if self._previews.forget(day):
            self._changed.add("previews")
        alerts = BookAlerts(progress.firing)
        messages: list[Message] = [risk, *alerts.check_limits(risk), *alerts.check_loss(risk)]
        if valuation.model and risk.status != "warming_up":
            messages += alerts.check_correlation(risk, valuation.model.average_correlation())
        return messages

    def _revise(self, day_if_no_closes: int) -> list[Message]:
        """The latest positions, at the latest prices."""
        progress, holdings = self.progress, self._ledger.latest
        if (day := self._current_day()) == NO_DAY:
            day = day_if_no_closes
        else:
            progress.revision *= day == progress.revised_day
            progress.revised_day = day
        market = self._market_on(day, with_previews=True)
        risk = self._message(BookValuation(self.book, holdings.positions, market), holdings)
        progress.revision += 1
        risk.revision, risk.id = progress.revision, f"{risk.id}/{progress.revision}"
        if market.previews:
            risk.provisional, risk.as_of = True, self._previews.as_of(market.previews)
        return [risk, *BookAlerts(progress.firing).check_limits(risk)]

    def _message(self, valuation: BookValuation, holdings: PositionSet) -> BookRisk:
        self.latest = risk = valuation.message()
        self._changed.update(("progress", "latest"))
        if self.progress.has_lost_positions:
            risk.status, risk.reasons = "degraded", [*(risk.reasons or ()), "positions_lost"]
        if holdings.changed_at is not None:
            risk.positions_time = format_time(holdings.changed_at)
        previous, var = self.progress.valued_through, self.progress.one_day_var
        if var is not None and self._is_next_day(valuation, previous):
            held = self._ledger.on(previous).positions
            marks = Marks(self.book, held, MarketDay(self._closes, previous))
            risk.profit, risk.previous_var = marks.profit_until(valuation.market), var
        return risk

    def _is_next_day(self, valuation: BookValuation, previous: int) -> bool:
        """False for a revision at the same closes, and after a backfill has skipped days."""
        market = valuation.market
        closes = (self._closes[symbol] for symbol in valuation.marks.symbols)
        return market.open_day > previous and all(
            each.count_on(market.day) - each.count_on(previous) <= 1 for each in closes
        )

    def _at_close(self, day: int) -> BookValuation:
        market = self._market_on(day, with_previews=False)
        return BookValuation(self.book, self._ledger.on(day).positions, market)

    def _one_day_var(self, valuation: BookValuation) -> float | None:
        return valuation.model.tail(self.book.level, 1)[0] if valuation.model else None

    def _current_day(self) -> int:
        """The join's last day; or a later one, if it only waits for symbols without any close."""
        ends = (c.counts_from[-1] for c in self.join.closes.values() if c.counts_from)
        progress = self.progress
        reached = min(ends, default=NO_DAY)
        return max(progress.settled_through, progress.valued_through, progress.revised_day, reached)

    def _market_on(self, day: int, with_previews: bool) -> MarketDay:
        previews = self._previews.after(day, self.join.closes) if with_previews else {}
        if self._market is None or (self._market.day, self._market.previews) != (day, previews):
            self._market = MarketDay(self._closes, day, previews)
        return self._market

    def _wait_for_positions(self) -> None:
        """A symbol outside the universe gets no closes, so it is not waited for."""
        book, versions = self.book, self._ledger.versions.values()
        needed = set().union(*(book.needs(holdings.positions) for holdings in versions))
        self.join.wait_for({s: self._closes[s] for s in sorted(needed) if s in book.symbols})
        is_small = len(needed) <= _LARGE_BOOK
        self.join.every_day = (
            is_small if book.backfill_every_day is None else book.backfill_every_day
        )

    def _refuse_symbol(self, symbol: str) -> list[Message]:
        if self.progress.is_full:
            return []
        self.progress.is_full, name = True, self.book.name
        self._changed.add("progress")
        detail = (
            f"The universe of {name} matches over {_MAX_KEPT_SYMBOLS:,} symbols. Further ones get "
            "a history only once they are held: narrow its `universe`."
        )
        return [
            Rejected(
                schema=SCHEMA,
                id=f"book/{name}/too_many_symbols",
                reason="too_many_symbols",
                detail=detail,
                symbol=symbol,
                source=f"book {name}",
                offset=0,
            )
        ]
