"""The risk of a book's positions on one day, as a message."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from volmodels.book.risk import BookModel, worst_periods
from volmodels.model import Floats
from volstream.engine.book.definition import Book, BookShock, Patterns, Position
from volstream.engine.book.marks import MarketDay, Marks
from volstream.messages.book import (
    BookRisk,
    CorrelationRow,
    GroupRisk,
    PositionRisk,
    StressResult,
    TailRisk,
)
from volstream.messages.output import SCHEMA
from volstream.times import format_day

UNGROUPED = "ungrouped"
FEWEST_SCENARIOS = 20
_SHORT_HISTORY = 60  # returns of its own, below which a symbol's correlations are doubtful
_MAX_NAMED = 100  # symbols in `reasons` for each cause, and in `stale`
_CORRELATED_SYMBOLS = 12
_WORST = 3
_PERIODS = {"worst_day": 1, "worst_10_days": 10}


class BookValuation:
    """`model` is None if no position depends on a symbol with a history."""

    def __init__(self, book: Book, positions: Sequence[Position], market: MarketDay) -> None:
        self.book, self.market = book, market
        self.marks = marks = Marks(book, positions, market)
        self._reasons = set(marks.reasons)
        self.model: BookModel | None = None
        if not marks.symbols:
            return
        self.scenarios = scenarios = market.scenarios(marks.symbols, book.horizons)
        has_enough = len(scenarios.days) >= FEWEST_SCENARIOS
        for number in np.flatnonzero(scenarios.seen_days < _SHORT_HISTORY):
            self._reasons.add(f"{'short' if has_enough else 'no'}_history:{marks.symbols[number]}")
        if has_enough:
            self.exposures = marks.exposures()
            self.model = BookModel(scenarios, self.exposures)

    def message(self) -> BookRisk:
        book, marks, date = self.book, self.marks, format_day(self.market.day)
        quotes = {symbol: self.market.quote(symbol) for symbol in marks.symbols}
        risk = BookRisk(
            schema=SCHEMA,
            id=f"{book.name}/{date}",
            book=book.name,
            time=date,
            currency=book.currency,
            status="ok",
            stale=[symbol for symbol, quote in quotes.items() if quote and quote.missed_days],
            value=marks.value,
            level=book.level,
            horizon=book.horizon,
            var=None,
            es=None,
            undiversified_var=None,
            limits=book.limits,
            volatility=None,
            risk=[],
            positions=[],
            groups=[],
            stress=[],
            correlations=[],
        )
        if self.model:
            self._add_risk(risk, self.model)
        elif not self._reasons:  # cash in the book's own currency, or nothing
            risk.volatility = dict.fromkeys(book.horizons, 0.0)
            risk.risk = [TailRisk(*point, 0.0, 0.0) for point in book.points]
            self._add_contributions(risk, np.zeros((4, len(marks.marks))))
        if headline := risk.at(book.level, book.horizon):
            risk.var, risk.es = headline.var, headline.es
        if self._reasons:
            risk.reasons = _listed(self._reasons)
            is_young = all(r.startswith(("no_history", "short_history")) for r in self._reasons)
            days = len(self.scenarios.days) if marks.symbols else 0
            risk.status = "warming_up" if is_young and days < _SHORT_HISTORY else "degraded"
        del risk.stale[_MAX_NAMED:]
        return risk

    def _add_risk(self, risk: BookRisk, model: BookModel) -> None:
        book = self.book
        risk.volatility = dict(zip(book.horizons, model.volatilities.tolist(), strict=True))
        risk.risk = [TailRisk(*point, *model.tail(*point)) for point in book.points]
        point = book.level, book.horizon
        self._add_contributions(
            risk, np.array([*model.contributions(*point), model.standalone_var(*point)])
        )
        risk.stress = [*map(self._shock, book.shocks), *self._worst_periods()]
        sizes = np.abs(self.exposures.linear) * self.scenarios.volatilities[0]
        largest = np.argsort(-sizes, kind="stable")[:_CORRELATED_SYMBOLS].tolist()
        factor = self.scenarios.synchronized.factor(0, largest)
        risk.correlations = [
            CorrelationRow(self.marks.symbols[number], row)
            for number, row in zip(largest, (factor @ factor.T).round(3).tolist(), strict=True)
        ]

    def _add_contributions(self, risk: BookRisk, figures: Floats) -> None:
        """`figures` are (volatility, VaR, ES and standalone VaR; positions)."""
        groups: dict[str, GroupRisk] = {}
        for mark, row in zip(self.marks.marks, (figures.T + 0.0).tolist(), strict=True):
            position, (volatility, var, es, alone) = mark.position, row
            risk.positions.append(
                PositionRisk(
                    id=position.id,
                    symbol=position.symbol,
                    group=position.group,
                    quantity=mark.quantity,
                    value=mark.value,
                    exposure=mark.exposure,
                    volatility=volatility,
                    var=var,
                    es=es,
                    standalone_var=alone,
                )
            )
            name = position.group or UNGROUPED
            if (group := groups.get(name)) is None:
                groups[name] = group = GroupRisk(name, 0.0, 0.0, 0.0, 0.0)
            group.value += mark.value
            group.volatility += volatility
            group.var += var
            group.es += es
        risk.groups, risk.undiversified_var = list(groups.values()), float(figures[3].sum())

    def _shock(self, shock: BookShock) -> StressResult:
        symbols, is_log = self.marks.symbols, self.scenarios.is_log
        stated: dict[int, float] = {}
        for name, (size, unit) in shock.moves.items():
            named = Patterns([name])
            for number, symbol in enumerate(symbols):
                if symbol not in named:
                    continue
                basis_points, quote = self.book.basis_points(symbol), self.market.quote(symbol)
                if unit == "bp" and basis_points and not is_log[number]:
                    stated[number] = size / basis_points
                elif unit != "bp" and not basis_points and quote:
                    stated[number] = math.log1p(size) if is_log[number] else size * quote.price
        moves = np.zeros(len(symbols))
        moves[list(stated)] = list(stated.values())
        if shock.propagates and 0 < len(stated) < len(symbols):
            moves = self.scenarios.expected_moves(stated)
        profit = self.exposures.total(self.scenarios.gains_of(moves))
        return StressResult(kind="shock", name=shock.name, loss=0.0 - float(profit[0]))

    def _worst_periods(self) -> Iterator[StressResult]:
        days = self.scenarios.days
        for kind, length in _PERIODS.items():
            profits = self.exposures.total(self.scenarios.actual_gains(length))
            for first in worst_periods(profits, length, _WORST):
                ends = dict.fromkeys(format_day(int(days[n])) for n in (first, first + length - 1))
                yield StressResult(kind=kind, name=" to ".join(ends), loss=-float(profits[first]))


def _listed(reasons: set[str]) -> list[str]:
    """A message must stay small even when a whole feed is down."""
    by_cause: dict[str, list[str]] = {}
    for reason in sorted(reasons):
        by_cause.setdefault(reason.partition(":")[0], []).append(reason)
    for cause, named in by_cause.items():
        if len(named) > _MAX_NAMED:
            named[_MAX_NAMED:] = [f"{cause}:and {len(named) - _MAX_NAMED} more"]
    return [reason for named in by_cause.values() for reason in named]
