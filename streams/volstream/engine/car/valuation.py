"""Values a portfolio from the closes known on a day, and builds the `Car` message."""

from collections.abc import Iterator, Mapping
from itertools import groupby
from typing import overload

import numpy as np

from volmodels.debt.cost import DebtCost, shocked
from volmodels.debt.live import LiveModel
from volmodels.debt.months import first_day, month_name, month_of, remaining_share, year_of
from volmodels.debt.profile import Principal, profile
from volmodels.debt.risk_measures import cost_at_risk, risk_measures, tail_paths
from volmodels.debt.scenarios import Scenarios, Simulation, prepend_history
from volmodels.errors import DataError
from volmodels.model import Floats
from volstream.engine.car.factors import factor_on
from volstream.engine.car.portfolio import Portfolio
from volstream.engine.join.closes import Closes
from volstream.messages import car as messages
from volstream.messages.output import SCHEMA
from volstream.times import format_day

_MAX_MONTHS_AHEAD = 180
_MAX_LEVELS = 200_000_000  # of factors by months by paths: 1.6 GB
_MAX_INSTRUMENTS_LISTED = 2000  # keeps a message well under Kafka's megabyte
_IMPLAUSIBLE_RATE = 0.75
_OVERFLOW = "the simulated cost overflows: check the units of the rates and prices."


class Valuation:
    """Raises `DataError` if the closes are not enough to value the portfolio."""

    def __init__(self, portfolio: Portfolio, closes: Mapping[str, Closes], day: int) -> None:
        self.portfolio, self._closes, self.day = portfolio, closes, day
        self.window = portfolio.window(month_of(day))
        oldest = portfolio.oldest_month(month_of(day))
        try:
            with np.errstate(all="ignore"):  # the result is checked below
                self._cost = DebtCost(portfolio.debts, portfolio.plan, self.window, portfolio.basis)
                self.factors = [factor_on(day, quote, closes, oldest) for quote in portfolio.quotes]
                self._notes = list(self._warnings())
                self.scenarios = self._simulate()
                self._listed = self._cost.listed.interest(self.scenarios)
                self._interest = self._cost.interest(self.scenarios, portfolio.shares, self._listed)
                self.costs_by_month = self._interest.by_month  # (months of the window, paths)
                self._totals = self.costs_by_month.sum(axis=0)
        except (ArithmeticError, np.linalg.LinAlgError) as error:
            raise DataError(_OVERFLOW) from error
        if not np.abs(self._totals).max() < 1e100:
            raise DataError(_OVERFLOW)
        self._central = self.scenarios.mean()
        months = self.scenarios.first_month + np.arange(self.scenarios.shape[0])
        self._remaining = np.clip(months - month_of(day) + remaining_share(day), 0.0, 1.0)

    def message(self) -> messages.Car:
        portfolio, window, costs = self.portfolio, self.window, self._totals
        total = risk_measures(costs, portfolio.level)
        tail = self.scenarios.select(tail_paths(costs, portfolio.level))
        principal = self._cost.principal(self._central, portfolio.shares)
        time, stale, budget = format_day(self.day), self._stale(), portfolio.budget
        past = self._remaining[-len(window) :] == 0
        return messages.Car(
            schema=SCHEMA,
            id=f"car/{portfolio.name}/{time}",
            portfolio=portfolio.name,
            time=time,
            currency=portfolio.currency,
            level=portfolio.level,
            window=messages.CostWindow(month_name(window[0]), month_name(window[-1])),
            basis=portfolio.basis,
            model="live" if isinstance(portfolio.model, LiveModel) else "arima",
            paths=portfolio.paths,
            status="degraded" if stale else "ok",
            stale=stale,
            expected_cost=_money(total.expected),
            car=_money(total.car),
            relative_car=_rounded(total.relative),
            extreme_car=_rounded(total.extreme),
            tail_mean=_money(total.tail_mean),
            standard_error=_money(total.car_error),
            standard_errors=messages.MonteCarloErrors(
                _money(total.expected_error),
                _rounded(total.relative_error),
                _rounded(total.extreme_error),
            ),
            paid=_money(self.costs_by_month[past, 0].sum()),
            budget=budget,
            chance_over_budget=None if budget is None else _rounded(float(np.mean(costs > budget))),
            debt=self._profile(principal, window.start),
            by_year=list(self._years(principal)),
            by_month=self._months(),
            by_instrument=self._instruments(tail),
            by_factor=self._factor_shares(tail),
            shocks=self._shocks(total.expected),
            strategies=list(self._strategies()),
            notes=self._notes,
        )

    def _simulate(self) -> Scenarios:
        portfolio, first_month = self.portfolio, self._cost.first_month
        simulation = Simulation(
            day=self.day,
            last_month=self.window[-1],
            paths=portfolio.paths,
            seed=portfolio.seed,
            history_months=portfolio.history_months,
        )
        if len(simulation.months) > _MAX_MONTHS_AHEAD:
            raise DataError(f"the window ends more than {_MAX_MONTHS_AHEAD // 12} years ahead.")
        months = self.window.stop - min(first_month, simulation.months.start)
        if (len(self.factors) + 4) * months * portfolio.paths > _MAX_LEVELS:
            raise DataError(
                f"{portfolio.paths:,} paths over {months} months need too much memory: "
                "lower scenarios.paths."
            )
        future = {}
        if simulation.months and self.factors:
            future = portfolio.model.simulate(self.factors, simulation, self._notes)
        return prepend_history(future, self.factors, simulation, first_month)

    def _warnings(self) -> Iterator[str]:
        for factor in self.factors:
            if factor.kind == "rate" and factor.value > _IMPLAUSIBLE_RATE:
                yield f"{factor.name} stands at {factor.value:.0%} a year: check its quoted_in."
        start, end = first_day(self.window.start), first_day(self.window.stop) - 1
        if not self.portfolio.plan and any(
            each.refinanced and ((each.due >= start) & (each.due < end)).any()
            for each in self._cost.listed.principal
        ):
            yield "Debt is repaid within the window, and there is no plan to refinance it."

    def _stale(self) -> list[str]:
        return sorted(
            {
                symbol
                for quote in self.portfolio.quotes
                for symbol in quote.powers
                if self._closes[symbol].is_stale(self.day, quote.stale_after_days)
            }
        )

    def _profile(self, principal: list[Principal], month: int) -> messages.DebtProfile | None:
        found = profile(principal, self._central, month)
        return found and messages.DebtProfile(
            _money(found.outstanding),
            _rounded(found.refixed_share),
            _rounded(found.average_maturity_years),
        )

    def _years(self, principal: list[Principal]) -> Iterator[messages.YearCost]:
        for year, group in groupby(self.window, year_of):
            months = list(group)
            rows = self.costs_by_month[months[0] - self.window.start :][: len(months)]
            found = risk_measures(rows.sum(axis=0), self.portfolio.level)
            yield messages.YearCost(
                year=year,
                months=len(months),
                expected_cost=_money(found.expected),
                car=_money(found.car),
                car_minus_expected=_money(found.car - found.expected),
                tail_mean=_money(found.tail_mean),
                debt=self._profile(principal, months[-1] + 1),
            )

    def _months(self) -> list[messages.MonthCost]:
        expected = self.costs_by_month.mean(axis=1)
        cars = cost_at_risk(self.costs_by_month, self.portfolio.level)
        return [
            messages.MonthCost(month_name(month), _money(mean), _money(car))
            for month, mean, car in zip(self.window, expected, cars, strict=True)
        ]

    def _instruments(self, tail: Scenarios) -> list[messages.InstrumentCost]:
        """The most expensive first. Instruments with the same name share a row."""
        in_tail = self._cost.interest(tail, self.portfolio.shares).by_instrument
        pairs: dict[str, Floats] = {}
        for name, pair in zip(
            self._cost.names, np.column_stack((self._interest.by_instrument, in_tail)), strict=True
        ):
            pairs[name] = pairs.get(name, 0.0) + pair
        rows = sorted(pairs.items(), key=lambda row: -abs(_money(row[1][0])))
        if others := rows[_MAX_INSTRUMENTS_LISTED:]:
            total = np.sum([pair for _, pair in others], axis=0)
            rows[_MAX_INSTRUMENTS_LISTED:] = [(f"{len(others)} others", total)]
        return [messages.InstrumentCost(name, *map(_money, pair)) for name, pair in rows]

    def _factor_shares(self, tail: Scenarios) -> list[messages.FactorShare]:
        """Moves one factor at a time from its mean path to its mean path within the tail."""
        changes = [{name: level} for name, level in tail.mean().levels.items()]
        effects = self._cost.effects(self._central, self.portfolio.shares, changes)
        total = effects.sum()
        return [
            messages.FactorShare(
                name=factor.name,
                kind=factor.kind,
                time=format_day(min(map(self._last_close, quote.powers))),
                value=float(f"{factor.value:.10g}"),
                tail_share=_rounded(effect / total) if total > 0 else 0.0,
            )
            for factor, quote, effect in zip(
                self.factors, self.portfolio.quotes, effects, strict=True
            )
        ]

    def _last_close(self, symbol: str) -> int:
        return self._closes[symbol].days[self._closes[symbol].count_on(self.day) - 1]

    def _shocks(self, expected: float) -> list[messages.ShockCost]:
        shocks = self.portfolio.shocks
        changes = [shocked(self._central, shock, self._remaining) for shock in shocks]
        effects = self._cost.effects(self._central, self.portfolio.shares, changes)
        return [
            messages.ShockCost(shock.name, _money(expected + effect), _money(effect))
            for shock, effect in zip(shocks, effects, strict=True)
        ]

    def _strategies(self) -> Iterator[messages.StrategyCost]:
        for name, shares in self.portfolio.strategies.items():
            costs = self._totals
            if shares != self.portfolio.shares:
                costs = self._cost.interest(self.scenarios, shares, self._listed).by_month.sum(0)
            found = risk_measures(costs, self.portfolio.level)
            yield messages.StrategyCost(
                name=name,
                expected_cost=_money(found.expected),
                car=_money(found.car),
                car_minus_expected=_money(found.car - found.expected),
                tail_mean=_money(found.tail_mean),
                standard_error=_money(found.car_error),
                debt=self._profile(self._cost.principal(self._central, shares), self.window.stop),
            )


def _money(amount: float) -> float:
    """Ten digits: the last few of a sum can differ from one processor to another."""
    return float(f"{round(float(amount), 8):.10g}") + 0.0


@overload
def _rounded(ratio: float) -> float: ...
@overload
def _rounded(ratio: float | None) -> float | None: ...
def _rounded(ratio: float | None) -> float | None:
    return None if ratio is None else round(float(ratio), 6) + 0.0
