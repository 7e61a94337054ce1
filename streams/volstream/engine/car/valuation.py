"""Values a portfolio from the closes known on a day, and builds the `Car` message."""

from collections.abc import Iterator, Mapping
from itertools import groupby

import numpy as np

from volmodels.debt.cost import future_shares, shocked
from volmodels.debt.live import LiveModel
from volmodels.debt.months import first_day, month_name, year_of
from volmodels.debt.profile import Principal, profile, redemptions
from volmodels.debt.risk_measures import cost_at_risk, risk_measures, tail_paths
from volmodels.debt.scenarios import Scenarios
from volmodels.model import Floats
from volstream.engine.car.figures import curve_state, debt_profile, money, ratios, rounded
from volstream.engine.car.portfolio import Portfolio
from volstream.engine.car.simulation import CostSimulation
from volstream.engine.join.closes import Closes
from volstream.messages import car as messages
from volstream.messages.output import SCHEMA
from volstream.times import format_day

_MAX_INSTRUMENTS_LISTED = 2000  # keeps a message well under Kafka's megabyte
_IMPLAUSIBLE_RATE = 0.75
_LOG_UNIT_CHANGE = np.log(5)  # in one month


class Valuation:
    """Raises `DataError` if the closes are not enough to value the portfolio."""

    def __init__(self, portfolio: Portfolio, closes: Mapping[str, Closes], day: int) -> None:
        self.portfolio, self.closes, self.day = portfolio, closes, day
        self.simulation = CostSimulation(portfolio, closes, day)
        self.window, self.scenarios = self.simulation.window, self.simulation.scenarios
        self.costs_by_month = self.simulation.costs.by_month  # (months of the window, paths)
        self._model, self._shares = self.simulation.model, portfolio.strategy.shares
        self._central = self.scenarios.mean()

    def message(self) -> messages.Car:
        portfolio, window, costs = self.portfolio, self.window, self.simulation.totals
        total = risk_measures(costs, portfolio.level)
        tail = self.scenarios.select(tail_paths(costs, portfolio.level))
        principal = self.simulation.principal_of(portfolio.strategy, self._central)
        debt = self._profile(principal, window.start)
        time, stale, budget = format_day(self.day), self._stale(), portfolio.budget
        suspect = self._suspect()
        past = future_shares(self.scenarios)[-len(window) :] == 0
        due = redemptions(principal, self._central, window.start)
        curves, settings = self.simulation.market.curves, self.simulation.settings
        return messages.Car(
            schema=SCHEMA,
            id=f"car/{portfolio.name}/{time}",
            portfolio=portfolio.name,
            time=time,
            currency=portfolio.currency,
            level=portfolio.level,
            window=messages.CostWindow(month_name(window[0]), month_name(window[-1])),
            measure=portfolio.measure,
            basis="cash" if portfolio.measure == "cash-flow" else portfolio.basis,
            model="live" if isinstance(portfolio.model, LiveModel) else "arima",
            paths=portfolio.paths,
            status="degraded" if stale or suspect else "ok",
            stale=stale,
            suspect=suspect,
            expected_cost=money(total.expected),
            car=money(total.car),
            relative_car=rounded(total.relative),
            extreme_car=rounded(total.extreme),
            tail_mean=money(total.tail_mean),
            standard_error=money(total.car_error),
            standard_errors=messages.MonteCarloErrors(
                money(total.expected_error),
                rounded(total.relative_error),
                rounded(total.extreme_error),
            ),
            paid=money(self.costs_by_month[past, 0].sum()),
            budget=budget,
            chance_over_budget=None if budget is None else rounded(float(np.mean(costs > budget))),
            debt=debt,
            redemptions=[messages.Redemption(year, money(x)) for year, x in due.items()],
            ratios=list(ratios(portfolio, window, total, debt)),
            curves=[curve_state(q, curves[q.currency], settings) for q in portfolio.curves],
            by_year=list(self._years(principal)),
            by_month=self._months(),
            by_instrument=self._instruments(tail),
            by_factor=self._factor_shares(tail),
            shocks=self._shocks(total.expected),
            strategies=self.strategies(),
            notes=[*self._warnings(), *self.simulation.notes, *portfolio.notes],
        )

    def strategies(self) -> list[messages.StrategyCost]:
        rows = []
        for name, strategy in self.portfolio.strategies.items():
            costs = self.simulation.totals
            if strategy != self.portfolio.strategy:
                costs = self.simulation.costs_of(strategy).by_month.sum(axis=0)
            found = risk_measures(costs, self.portfolio.level)
            principal = self.simulation.principal_of(strategy, self._central)
            rows.append(
                messages.StrategyCost(
                    name=name,
                    expected_cost=money(found.expected),
                    car=money(found.car),
                    car_minus_expected=money(found.car - found.expected),
                    tail_mean=money(found.tail_mean),
                    standard_error=money(found.car_error),
                    debt=self._profile(principal, self.window.stop),
                )
            )
        return rows

    def _warnings(self) -> Iterator[str]:
        market = self.simulation.market
        for factor in market.factors.values():
            if factor.kind == "rate" and factor.value > _IMPLAUSIBLE_RATE:
                yield f"{factor.name} is {factor.value:.0%} a year: check its quoted_in."
        start, end = first_day(self.window.start), first_day(self.window.stop) - 1
        if not self.portfolio.plan and any(
            each.role == "debt"
            and each.refinanced
            and ((each.due >= start) & (each.due < end)).any()
            for each in self._model.existing_principal
        ):
            yield "Debt is repaid within the window, and there is no plan to refinance it."

    def _stale(self) -> list[str]:
        return sorted(
            {
                symbol
                for symbol, days in self.portfolio.stale_after_days()
                if not self.closes[symbol].count_on(self.day)
                or self.closes[symbol].is_stale(self.day, days)
            }
        )

    def _suspect(self) -> list[str]:
        """A change of unit in the history counts too, as it would inflate the volatility."""
        symbols = {x for x in self.portfolio.symbols if self.closes[x].is_suspect(self.day)}
        for quote in self.portfolio.quotes:
            levels = self.simulation.market.factors[quote.name].month_ends
            if quote.kind != "rate" and (np.abs(np.diff(np.log(levels))) > _LOG_UNIT_CHANGE).any():
                symbols.update(quote.powers)
        return sorted(symbols)

    def _profile(self, principal: list[Principal], month: int) -> messages.DebtProfile | None:
        return debt_profile(profile(principal, self._central, month))

    def _years(self, principal: list[Principal]) -> Iterator[messages.YearCost]:
        for year, group in groupby(self.window, year_of):
            months = list(group)
            rows = self.costs_by_month[months[0] - self.window.start :][: len(months)]
            found = risk_measures(rows.sum(axis=0), self.portfolio.level)
            debt = self._profile(principal, months[-1] + 1)
            yield messages.YearCost(
                year=year,
                months=len(months),
                expected_cost=money(found.expected),
                car=money(found.car),
                car_minus_expected=money(found.car - found.expected),
                tail_mean=money(found.tail_mean),
                debt=debt,
                ratios=list(ratios(self.portfolio, months, found, debt)),
            )

    def _months(self) -> list[messages.MonthCost]:
        expected = self.costs_by_month.mean(axis=1)
        cars = cost_at_risk(self.costs_by_month, self.portfolio.level)
        return [
            messages.MonthCost(month_name(month), money(mean), money(car))
            for month, mean, car in zip(self.window, expected, cars, strict=True)
        ]

    def _instruments(self, tail: Scenarios) -> list[messages.InstrumentCost]:
        """The most expensive first. Instruments with the same name share a row."""
        in_tail = self._model.costs(tail, self._shares).by_instrument
        both = np.column_stack((self.simulation.costs.by_instrument, in_tail))
        pairs: dict[str, Floats] = {}
        for name, pair in zip(self._model.names, both, strict=True):
            pairs[name] = pairs.get(name, 0.0) + pair
        rows = sorted(pairs.items(), key=lambda row: -abs(money(row[1][0])))
        if others := rows[_MAX_INSTRUMENTS_LISTED:]:
            total = np.sum([pair for _, pair in others], axis=0)
            rows[_MAX_INSTRUMENTS_LISTED:] = [(f"{len(others)} others", total)]
        return [messages.InstrumentCost(name, *map(money, pair)) for name, pair in rows]

    def _factor_shares(self, tail: Scenarios) -> list[messages.FactorShare]:
        """Moves one factor at a time from its mean path to its mean path within the tail."""
        factors, tail_mean = self.simulation.market.factors, tail.mean()
        changes = [tail_mean.only(name) for name in factors]
        effects = self._model.effects(self._central, self._shares, changes)
        total = effects.sum()
        return [
            messages.FactorShare(
                name=factor.name,
                kind=factor.kind,
                time=format_day(
                    int(factor.days[-1])
                    if quote.tenor_of
                    else min(map(self._last_close, quote.powers))
                ),
                value=float(f"{factor.value:.10g}"),
                tail_share=rounded(effect / total) if total > 0 else 0.0,
            )
            for factor, quote, effect in zip(
                factors.values(), self.portfolio.quotes, effects, strict=True
            )
        ]

    def _last_close(self, symbol: str) -> int:
        return self.closes[symbol].days[self.closes[symbol].count_on(self.day) - 1]

    def _shocks(self, expected: float) -> list[messages.ShockCost]:
        shocks = self.portfolio.shocks
        changes = [shocked(self._central, shock, self.window) for shock in shocks]
        effects = self._model.effects(self._central, self._shares, changes)
        return [
            messages.ShockCost(shock.name, money(expected + effect), money(effect))
            for shock, effect in zip(shocks, effects, strict=True)
        ]
