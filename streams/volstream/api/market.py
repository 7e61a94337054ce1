"""`Market`: many symbols in one engine, with their covariances and the risk of positions."""

import math
from collections.abc import Iterable, Mapping
from datetime import date
from numbers import Integral
from os import PathLike
from pathlib import Path
from typing import Any, Self

import msgspec
import numpy as np
import pandas as pd

from volmodels.model import LONGEST_HORIZON
from volstream.api import frames
from volstream.api.config import Config, read_config
from volstream.api.display import attach_displays
from volstream.api.events import Events, Time, event_message, listed_events
from volstream.api.saving import read_saved, with_changes
from volstream.api.tables import Table
from volstream.api.values import InputValues, warn
from volstream.codecs.json import wrap_prices
from volstream.engine.book.closes import MarketCloses
from volstream.engine.book.definition import MAX_SYMBOLS, Book, Position, risk_points
from volstream.engine.book.marks import MarketDay
from volstream.engine.book.valuation import FEWEST_SCENARIOS, BookValuation
from volstream.engine.records import serialize
from volstream.errors import UserError
from volstream.files.options import Values
from volstream.files.wording import join_names
from volstream.messages.alert import Alert
from volstream.messages.book import BookRisk
from volstream.messages.factor import FactorClose
from volstream.messages.forecast import Forecast
from volstream.messages.output import Message
from volstream.messages.price import Price
from volstream.messages.rejected import Rejected
from volstream.replay.batches import full_batches
from volstream.settings.schema import Settings, SettingsTable
from volstream.times import wall_clock
from volstream.topology import Topology, price_stage

_SOURCE = "python"
_BATCH = 2000
_SAVED_SETTINGS = ("defaults", "symbols", "models", "events")  # no password is among them

attach_displays()


class _SavedMarket(msgspec.Struct):
    settings: SettingsTable
    values: InputValues
    symbols: list[str]
    records: dict[str, bytes]
    closes: dict[str, bytes]


class Market:
    """The covariances of many symbols, and the risk of positions in them, a day at a time.

    The keywords are those of `Forecaster`, and apply to every symbol. The `[symbols]` tables of
    `config` apply to some: for example `returns = "difference"` to yields.
    """

    def __init__(
        self,
        *,
        bar: str | None = None,
        config: Config | None = None,
        values: Values | None = None,
        events: Events | None = None,
        **settings: Any,
    ) -> None:
        if values == "levels":
            settings["returns"] = "difference"
        self._values = InputValues(values)
        table = _own_table(config, settings | ({"bars": bar} if bar else {}))
        self._settings = Settings(table | {"events": listed_events(Settings(table).events, events)})
        if any(own.bars != ("1d",) for own in self._settings.variants):
            raise UserError('A Market has daily bars: leave `bar` out, or give "1d".')
        own = self._settings.defaults
        points = risk_points({*own.levels, 0.99}, own.multi_bar_levels, own.horizons)
        self._book = Book(name="market", currency="", points=points, universe=["*"])
        self._engine = price_stage(Topology(self._settings, warn, books=[self._book]), _SOURCE)
        self._closes = MarketCloses(self._book.horizons)
        self._day: MarketDay | None = None
        self._records: dict[str, bytes] = {}
        self._stored_closes: dict[str, bytes] = {}
        self.alerts: list[Alert] = []  # those that the last `update` or `extend` raised or resolved

    @property
    def symbols(self) -> list[str]:
        """In the order of their first closes."""
        return list(self._closes)

    def update(
        self,
        time: str | date | np.datetime64,
        closes: "Mapping[str, float] | pd.Series[float]",
        *,
        splits: Mapping[str, float] | None = None,
        dividends: Mapping[str, float] | None = None,
        implied_volatilities: Mapping[str, float] | None = None,
        correction: bool = False,
    ) -> None:
        """Adds one day. Leave out a symbol that has no close, or give NaN.

        A price that cannot be accepted raises `UserError`, after the others have been added.
        """
        stamp = frames.timestamp(time)
        if stamp.tz:
            stamp = frames.in_market_zone(pd.DatetimeIndex([stamp]), self._settings.defaults)[0]
        if correction and self._values.holds_returns:
            raise UserError("To correct a return, give the corrected history to `extend`.")
        day, numbers = stamp.date().isoformat(), _numbers(closes, "close")
        prices = {s: Price(s, day, close=x) for s, x in numbers.items() if not math.isnan(x)}
        for field, notices in (("split", splits), ("dividend", dividends)):
            for symbol, number in _numbers(notices or {}, field).items():
                setattr(prices.setdefault(symbol, Price(symbol, day)), field, number)
        for symbol, number in _numbers(implied_volatilities or {}, "implied volatility").items():
            if symbol in prices:
                prices[symbol].implied_volatility = number
        for price in prices.values() if correction else ():
            price.correction = True
        listed = list(prices.values())
        if self._values.holds_returns:
            listed = list(self._values.to_prices(listed, self._settings, self._engine.close_before))
        self._process(listed)

    def extend(self, closes: Table) -> None:
        """Adds many days: a column for each symbol, with NaN where it has no close.

        Long tables, yfinance's, polars and Arrow work too. Old rows are skipped, unless they have
        changed: they then replace the old prices, with a warning.
        """
        self._engine.skip_seen(self._engine.watermarks())
        try:
            stored = self._engine.close_before
            self._process(frames.table_prices(closes, self._settings, self._values, stored))
        finally:
            self._engine.skip_seen({})

    def schedule(
        self,
        symbol: str,
        time: Time,
        event: str,
        *,
        cancelled: bool = False,
        moved_from: Time | None = None,
        correction: bool = False,
    ) -> None:
        """As `Forecaster.schedule`, for a symbol or a pattern."""
        self._process([event_message(symbol, time, event, cancelled, moved_from, correction)])

    def forecast(self, symbol: str) -> Forecast | None:
        """The symbol's own forecast at its last close; None before its second."""
        return next((s.forecast for s in self._engine.statuses() if s.symbol == symbol), None)

    def covariance(self, horizon: int = 1, *, synchronized: bool = True) -> pd.DataFrame:
        """Of the log returns, or differences, summed over the next `horizon` days.

        It is positive definite. A symbol with under 20 returns is left out, with a warning.
        Unless `synchronized` is False, markets that close at different hours count as if they
        closed together.
        """
        if not (isinstance(horizon, Integral) and 1 <= horizon <= LONGEST_HORIZON):
            raise UserError(f"The horizon is a whole number of days, from 1 to {LONGEST_HORIZON}.")
        today = self._today()
        ready = [s for s in self._closes if (quote := today.quote(s)) and quote.has_forecast]
        if len(ready) > MAX_SYMBOLS:
            raise UserError(f"There are {len(ready):,} symbols, and the limit is {MAX_SYMBOLS:,}.")
        horizons = self._book.horizons
        horizons = horizons if horizon in horizons else (1, int(horizon))
        names = sorted(ready)
        scenarios = today.scenarios(names, horizons) if ready else None
        if scenarios is None or len(scenarios.days) < FEWEST_SCENARIOS:
            raise UserError(f"A covariance needs {2 * FEWEST_SCENARIOS + 1} days of closes.")
        if len(ready) < len(self._closes):
            missing = join_names(sorted(self._closes.keys() - set(ready)))
            warn(f"Left out of the covariance, for too short a history: {missing}.")
        matrix, order = (
            scenarios.covariance(int(horizon), synchronized),
            np.searchsorted(names, ready),
        )
        labels = pd.Index(ready)
        return pd.DataFrame(matrix[np.ix_(order, order)], labels, labels, copy=False)

    def risk(
        self, positions: "Mapping[str, float] | pd.Series[float] | str | PathLike[str]"
    ) -> BookRisk:
        """Of values in money by symbol, negative if short; or of a book file."""
        if isinstance(positions, str | PathLike):
            book = self._load(Path(positions))
            return BookValuation(book, book.positions, self._today()).message()
        held = []
        for symbol, value in _numbers(positions, "value").items():
            if not abs(value) <= 1e18:
                raise UserError(f"The value of {symbol} is {value}: give an amount of money.")
            held.append(Position(symbol, symbol, "share", "value", value, self._book.currency))
        if len(held) > MAX_SYMBOLS:
            raise UserError(
                f"The book has {len(held):,} symbols, and the limit is {MAX_SYMBOLS:,}."
            )
        return BookValuation(self._book, held, self._today()).message()

    def save(self) -> bytes:
        """Settings and state, in a versioned format that holds no code."""
        self._records = with_changes(self._records, self._engine.changes())
        self._stored_closes = with_changes(self._stored_closes, dict(self._closes.changes()))
        parts = (self._settings.table, self._values, self.symbols)
        return serialize(_SavedMarket(*parts, self._records, self._stored_closes))

    @classmethod
    def restore(cls, saved: bytes) -> Self:
        """Continues bit for bit from what `save` gave."""
        content = read_saved(saved, _SavedMarket)
        closes = {k: read_saved(v, MarketCloses.shape_of(k)) for k, v in content.closes.items()}
        market = cls(config=content.settings)
        market._values, market._records = content.values, content.records
        market._stored_closes = content.closes
        market._engine.restore(content.records)
        market._closes.update({symbol: market._closes[symbol] for symbol in content.symbols})
        market._closes.restore(closes)
        return market

    def _load(self, path: Path) -> Book:
        from volstream.portfolios.books import load_book

        book = load_book(path, self._settings, warn)
        if self._values.holds_returns:
            book.check_needs_no_prices()
        for symbol in sorted(book.needs(book.positions) & self._closes.keys()):
            if book.basis_points(symbol) and self._closes[symbol].history.is_log:
                raise UserError(
                    f"{symbol} is a rate in {path}, so create the Market with "
                    f'config={{"symbols": {{"{symbol}": {{"returns": "difference"}}}}}}.'
                )
        return book

    def _today(self) -> MarketDay:
        if self._day is None:
            days = [
                closes.counts_from[-1] for closes in self._closes.values() if closes.counts_from
            ]
            if not days:
                raise UserError("The Market has no closes yet: call `extend` or `update`.")
            self._day = MarketDay(self._closes, max(days))
        return self._day

    def _process(self, prices: Iterable[Price]) -> None:
        self.alerts, self._day = [], None
        rejected: list[Rejected] = []
        now = wall_clock()
        for batch in full_batches(prices, _BATCH):
            rejected += self._collect(self._engine.process(wrap_prices(batch, _SOURCE, 0), now))
        rejected += self._collect(self._engine.end_repeats(now))
        rejected += self._collect(self._engine.accept_held_times(now))
        errors = [each for each in rejected if each.reason != "suspect_price"]
        for held in rejected if not errors else ():  # until the next price, so no error
            warn(f"{held.symbol}: {held.detail}")
        if errors:
            more = f" ({len(errors) - 1:,} more were rejected.)" if errors[1:] else ""
            raise UserError(f"{errors[0].symbol or 'A price'}: {errors[0].detail}{more}")

    def _collect(self, messages: Iterable[Message]) -> list[Rejected]:
        rejected = []
        for message in messages:
            if isinstance(message, FactorClose):
                self._closes[message.symbol].add(message)
                self._closes.prune_after_close(message.symbol)
            elif isinstance(message, Alert):
                self.alerts.append(message)
            elif isinstance(message, Rejected):
                rejected.append(message)
        return rejected


def _numbers(by_symbol: Any, what: str) -> dict[str, float]:
    try:
        return {str(s): math.nan if x is None else float(x) for s, x in by_symbol.items()}
    except (AttributeError, TypeError, ValueError):
        raise UserError(f'Give a {what} for each symbol, like {{"AAPL": 180.0}}.') from None


def _own_table(config: Config | None, overrides: SettingsTable) -> SettingsTable:
    table = read_config(config)
    own = {name: table[name] for name in _SAVED_SETTINGS if name in table}
    Settings(table)  # reports a mistake in the parts that are not kept, too
    for name in ("models", "bars"):
        if isinstance(overrides.get(name), str):
            overrides[name] = overrides[name].split(",")
    daily = {"bars": ["1d"]}
    own["defaults"] = own.get("defaults", {}) | daily | overrides
    own["symbols"] = {
        name: each | daily | overrides for name, each in own.get("symbols", {}).items()
    }
    return msgspec.to_builtins(own)  # type: ignore[no-any-return]
