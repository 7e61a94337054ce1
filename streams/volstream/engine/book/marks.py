"""The symbols' prices on one day, and what positions are worth at them."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from volmodels.book.exposures import Exposures
from volmodels.book.history import CHANGE, CLOSE, SUSPECT, VOLATILITY, at_horizons, with_horizons
from volmodels.book.scenarios import BookScenarios, SymbolInput
from volstream.engine.book.closes import BookCloses, MarketCloses, day_of_close
from volstream.engine.book.definition import Book, Position
from volstream.messages.factor import FactorPreview

_FLAT_DAYS = 5
_DAYS_AFTER_SPLIT = 30  # for which a quantity without a date is in doubt


class Quote(NamedTuple):
    price: float
    is_log: bool
    has_forecast: bool
    missed_days: int  # weekdays since its last close
    flat_days: int  # unchanged closes up to that one, if they are enough to mean a halt
    is_suspect: bool


class MarketDay:
    """The closes up to `day`, and nothing later but the `previews` of a day that is still open."""

    def __init__(
        self, closes: MarketCloses, day: int, previews: Mapping[str, FactorPreview] | None = None
    ) -> None:
        self.closes, self.day, self.previews = closes, day, previews or {}
        self.open_day = max((_day(each) for each in self.previews.values()), default=day)
        self._quotes: dict[str, Quote | None] = {}
        self._scenarios: tuple[object, BookScenarios] | None = None

    def quote(self, symbol: str) -> Quote | None:
        if symbol not in self._quotes:
            closes = self.closes.get(symbol)
            count = closes.count_on(self.day) if closes else 0
            self._quotes[symbol] = self._quote(symbol, closes, count) if closes and count else None
        return self._quotes[symbol]

    def move_since(self, symbol: str, day: int) -> float:
        """The log return or the difference since that day's close, without splits and dividends."""
        closes = self.closes[symbol]
        known = slice(closes.count_on(day), closes.count_on(self.open_day))
        move = sum(closes.history.rows[known, CHANGE].tolist(), 0.0)
        preview = self.previews.get(symbol)
        is_open = preview and _day(preview) > closes.counts_from[known.stop - 1]
        return float(move + preview.change if preview and is_open else move)

    def scenarios(self, symbols: Sequence[str], horizons: Sequence[int]) -> BookScenarios:
        """Of symbols that have a forecast. The last result is kept for the next call."""
        key = (tuple(symbols), tuple(horizons))
        if self._scenarios is None or self._scenarios[0] != key:
            forecasts = {
                index: at_horizons(preview.volatility, horizons)
                for index, symbol in enumerate(symbols if self.previews else ())
                if (preview := self.previews.get(symbol)) and preview.volatility
            }
            sources = [self._source(symbol, horizons) for symbol in symbols]
            self._scenarios = key, BookScenarios(sources, horizons, self.day, forecasts)
        return self._scenarios[1]

    def _source(self, symbol: str, horizons: Sequence[int]) -> SymbolInput:
        closes = self.closes[symbol]
        history = closes.history
        rows = history.rows[: closes.count_on(self.day)]
        if history.horizons != horizons:
            rows = with_horizons(rows, history.horizons, horizons)
        quote = self.quote(symbol)
        assert quote
        return SymbolInput(rows, history.is_log, closes.seed, quote.missed_days + quote.flat_days)

    def _quote(self, symbol: str, closes: BookCloses, count: int) -> Quote:
        history = closes.history
        rows, last_day = history.rows, history.days[count - 1]
        row = rows[count - 1].tolist()
        price = row[CLOSE]
        if self.previews:
            move = self.move_since(symbol, self.day)
            price = price * math.exp(move) if history.is_log else price + move
        missed = _weekdays_between(last_day, self.day) if last_day < self.day else 0
        flat = 0
        while history.is_log and flat < count and rows.item(count - 1 - flat, CHANGE) == 0:
            flat += 1
        flat *= flat >= _FLAT_DAYS
        return Quote(price, history.is_log, row[VOLATILITY] > 0, missed, flat, row[SUSPECT] > 0)


class Mark(NamedTuple):
    """Money is in the book's currency."""

    position: Position
    quantity: float | None
    value: float
    exposure: float
    delta: float  # as in `Exposures`


class Marks:
    """`marks` are the positions whose risk can be measured. `reasons` name the others."""

    def __init__(self, book: Book, positions: Sequence[Position], market: MarketDay) -> None:
        self._book, self.market = book, market
        self.reasons: set[str] = set()
        self.marks: list[Mark] = []
        self.value = 0.0  # also of those that have a price but no history
        self._rates: dict[str, tuple[float | None, bool]] = {book.currency: (1.0, True)}
        for position in positions:
            if position.amount:
                self._add(position)
        symbols = book.needs(mark.position for mark in self.marks)
        unusable = {s for s in symbols & book.shocked_symbols if not self._check(s)[1]}
        self.symbols = sorted(symbols - unusable)

    def exposures(self) -> Exposures:
        """Needs at least one symbol."""
        index = {symbol: number for number, symbol in enumerate(self.symbols)}
        held = [mark.position for mark in self.marks]
        foreign = sorted({position.currency for position in held} - {self._book.currency})
        currencies = {name: number for number, name in enumerate([self._book.currency, *foreign])}
        powers = np.zeros((len(currencies), len(index)))
        for name in foreign:
            for symbol, power in self._book.currencies[name].powers.items():
                powers[currencies[name], index[symbol]] = power
        return Exposures(
            np.array([index[p.symbol] if p.symbol else 0 for p in held], np.int64),
            np.array([mark.delta for mark in self.marks]),
            np.array([mark.value for mark in self.marks]),
            np.array([currencies[position.currency] for position in held], np.int64),
            powers,
        )

    def profit_until(self, later: MarketDay) -> float:
        """From the day of these marks."""
        if not self.symbols:
            return 0.0
        gains = [
            math.expm1(move) if later.closes[symbol].history.is_log else move
            for symbol in self.symbols
            for move in [later.move_since(symbol, self.market.day)]
        ]
        return float(self.exposures().total(np.array(gains)[:, None])[0])

    def _add(self, position: Position) -> None:
        if position.currency not in self._rates:
            self._rates[position.currency] = self._exchange_rate(position.currency)
        rate, is_measurable = self._rates[position.currency]
        if position.symbol is None:
            mark = Mark(position, None, size := position.amount * (rate or 0), size, 0.0)
        else:
            quote, has_history = self._check(position.symbol)
            found = self._mark(position, position.symbol, quote, rate) if quote and rate else None
            if found is None:
                return
            mark, is_measurable = found, is_measurable and has_history
        self.value += mark.value
        if is_measurable:
            self.marks.append(mark)

    def _mark(self, position: Position, symbol: str, quote: Quote, rate: float) -> Mark | None:
        amount, quantity = position.amount * rate, None
        if position.kind == "rate":
            basis_points = self._book.basis_points(symbol)
            if quote.is_log or basis_points is None:
                return self._wrong_units(symbol)
            return Mark(position, None, 0.0, amount, -amount * basis_points)
        if position.measure == "quantity":
            quantity = position.amount * self._split_ratio(position, symbol)
            units = quantity * position.multiplier * position.delta * rate
        elif quote.price > 0 and self._book.basis_points(symbol) is None:
            units = amount * position.delta / quote.price
        else:
            return self._wrong_units(symbol)
        exposure = amount * position.delta if quantity is None else units * quote.price
        value = exposure if position.kind == "share" else 0.0
        return Mark(position, quantity, value, exposure, exposure if quote.is_log else units)

    def _wrong_units(self, symbol: str) -> Mark | None:
        self.reasons.add(f"wrong_units:{symbol}")
        return None

    def _split_ratio(self, position: Position, symbol: str) -> float:
        closes, day = self.market.closes[symbol], self.market.day
        if not closes.splits:
            return 1.0
        stated = day - _DAYS_AFTER_SPLIT if position.day is None else position.day
        ratio = closes.split_ratio(stated, day)
        if closes.may_have_split(stated, day) or (position.day is None and ratio != 1):
            self.reasons.add(f"split:{symbol}")
        return 1.0 if position.day is None else ratio

    def _exchange_rate(self, name: str) -> tuple[float | None, bool]:
        """The rate, and whether its symbols have histories."""
        if name not in self._book.currencies:  # stored under an earlier book file
            self.reasons.add(f"no_price:{name}")
            return None, False
        powers, scale = self._book.currencies[name]
        rate, is_measurable = scale, True
        for symbol, power in powers.items():
            quote, has_history = self._check(symbol)
            if quote and not quote.is_log:
                self._wrong_units(symbol)
            if quote is None or not quote.is_log:
                return None, False
            rate, is_measurable = rate * quote.price**power, is_measurable and has_history
        return rate, is_measurable

    def _check(self, symbol: str) -> tuple[Quote | None, bool]:
        """Its quote, and whether it has a history."""
        quote = self.market.quote(symbol)
        if quote is None:
            cause = "no_price" if symbol in self._book.symbols else "not_in_universe"
            self.reasons.add(f"{cause}:{symbol}")
            return None, False
        if not quote.has_forecast:
            self.reasons.add(f"no_history:{symbol}")
        if quote.is_suspect:
            self.reasons.add(f"suspect_price:{symbol}")
        if quote.flat_days:
            self.reasons.add(f"flat_prices:{symbol}")
        if quote.missed_days > self._book.stale_after_days:
            self.reasons.add(f"stale:{symbol}")
        return quote, quote.has_forecast


def _weekdays_between(earlier: int, later: int) -> int:
    """After the first day, up to the second."""
    return int(np.busday_count(np.datetime64(earlier + 1, "D"), np.datetime64(later + 1, "D")))


def _day(preview: FactorPreview) -> int:
    return day_of_close(preview.time)
