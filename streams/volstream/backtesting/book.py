"""Backtests the VaR of today's positions, against historical simulation and RiskMetrics."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from statistics import NormalDist

import msgspec
import numpy as np
from msgspec.structs import replace

from volmodels.evaluation import coverage
from volmodels.evaluation.comparisons import HypothesisTest
from volmodels.evaluation.losses import quantile_loss
from volmodels.model import Floats, Integers
from volmodels.risk import empirical_tail
from volstream.engine.book.closes import MarketCloses
from volstream.engine.book.definition import Book, Position
from volstream.engine.book.marks import MarketDay
from volstream.engine.book.valuation import BookValuation
from volstream.errors import UserError
from volstream.times import format_day

METHODS = ("volstream", "historical simulation", "RiskMetrics")
_FEWEST_SCENARIOS, _HISTORICAL_DAYS = 250, 500
_RISKMETRICS_DECAY = 0.94


class MethodScore(msgspec.Struct):
    method: str
    breaches: int
    breach_rate: float
    kupiec: HypothesisTest
    independence: HypothesisTest
    es_test: HypothesisTest
    recent_breaches: int  # in the last 250 days
    traffic_light: coverage.Zone  # of those days
    mean_var: float
    quantile_loss: float


class BookScores(msgspec.Struct):
    level: float
    first: str
    last: str
    days: int
    incomplete_days: int  # on which some position had no history yet, and was left out
    methods: list[MethodScore]


@dataclass(frozen=True)
class BookBacktest:
    level: float
    days: Integers
    profits: Floats
    tails: Floats  # (methods; VaR and ES; days), forecast the day before
    incomplete_days: int

    def scores(self) -> BookScores:
        first, last = (format_day(int(day)) for day in self.days[[0, -1]])
        methods = [self._score(name, *own) for name, own in zip(METHODS, self.tails, strict=True)]
        return BookScores(self.level, first, last, len(self.days), self.incomplete_days, methods)

    def _score(self, method: str, var: Floats, es: Floats) -> MethodScore:
        losses, level = -self.profits, self.level
        breaches = losses > var
        recent = breaches[-coverage.BASEL_WINDOW :]
        return MethodScore(
            method=method,
            breaches=int(breaches.sum()),
            breach_rate=float(breaches.mean()),
            kupiec=coverage.kupiec(breaches, level),
            independence=coverage.independence(breaches),
            es_test=coverage.shortfall(losses, var, es),
            recent_breaches=int(recent.sum()),
            traffic_light=coverage.traffic_light(recent, level),
            mean_var=float(var.mean()),
            quantile_loss=float(quantile_loss(losses, var, level).mean()),
        )


def backtest_days(closes: MarketCloses, first_day: int | None, last_day: int) -> list[int]:
    """The days with a close, from the last one before `first_day`."""
    days = sorted({day for each in closes.values() for day in each.counts_from if day <= last_day})
    start = 0 if first_day is None else int(np.searchsorted(days, first_day))
    return days[max(start - 1, 0) :]


def backtest_book(
    today: BookValuation, days: Sequence[int], advance: Callable[[int], None] = lambda _: None
) -> BookBacktest:
    """The one-day VaR at the book's level. Each position keeps today's value in its currency."""
    book, closes = today.book, today.market.closes
    positions, rows, incomplete = list(_at_constant_values(today)), [], 0
    for day, following in pairwise(days):
        advance(1)
        valuation = BookValuation(book, positions, MarketDay(closes, day))
        if valuation.model and len(valuation.scenarios.days) >= _FEWEST_SCENARIOS:
            profit = valuation.marks.profit_until(MarketDay(closes, following))
            own = valuation.model.tail(book.level, 1)
            rows.append((following, profit, *own, *_baselines(valuation, book)))
            incomplete += len(valuation.marks.marks) < len(positions)
    if not rows:
        raise UserError(
            f"There is no day to backtest: each needs {_FEWEST_SCENARIOS + 21} earlier closes."
        )
    table = np.array(rows).T
    tails = table[2:].reshape(len(METHODS), 2, -1)
    return BookBacktest(book.level, table[0].astype(np.int64), table[1], tails, incomplete)


def _at_constant_values(today: BookValuation) -> Iterator[Position]:
    for position, quantity, *_ in today.marks.marks:
        quote = today.market.quote(position.symbol) if position.symbol else None
        if quote is None or quantity is None:
            yield position
        elif quote.is_log:
            value = quantity * position.multiplier * quote.price
            yield replace(position, measure="value", amount=value)
        else:  # its price may have been zero
            yield replace(position, amount=quantity, day=today.market.day)


def _baselines(valuation: BookValuation, book: Book) -> tuple[float, ...]:
    """The VaR and ES of historical simulation, then of RiskMetrics."""
    profits = valuation.exposures.total(valuation.scenarios.actual_gains(1)[:, -_HISTORICAL_DAYS:])
    weights = _RISKMETRICS_DECAY ** np.arange(len(profits))[::-1]
    volatility, normal = float(np.sqrt(np.average(profits**2, weights=weights))), NormalDist()
    quantile = normal.inv_cdf(book.level)
    shortfall = normal.pdf(quantile) / (1 - book.level)
    historical = empirical_tail(np.sort(profits), book.level, -1)
    return *historical, quantile * volatility, shortfall * volatility
