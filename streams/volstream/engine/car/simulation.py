"""A portfolio's cost on simulated paths, from the closes known on a day."""

from collections.abc import Mapping

import numpy as np

from volmodels.debt.cost import DebtCost, Strategy
from volmodels.debt.instruments import Debt
from volmodels.debt.legs import leg_of
from volmodels.debt.months import first_day, month_of
from volmodels.debt.outstanding import Costs
from volmodels.debt.profile import Principal
from volmodels.debt.scenarios import Paths, Scenarios, Simulation, prepend_history
from volmodels.errors import DataError
from volmodels.model import Floats
from volstream.engine.car.factors import market_on
from volstream.engine.car.portfolio import Portfolio
from volstream.engine.join.closes import Closes

_MAX_MONTHS_AHEAD = 180
_MAX_LEVELS = 200_000_000  # of factors by months by paths: 1.6 GB, or twice that with month-ends
_OVERFLOW = "the simulated cost overflows: check the units of the rates and prices."


class CostSimulation:
    """Raises `DataError` if the closes are not enough to value the portfolio."""

    def __init__(self, portfolio: Portfolio, closes: Mapping[str, Closes], day: int) -> None:
        self.portfolio, self.window = portfolio, portfolio.window(month_of(day))
        self.notes: list[str] = []  # from the hedges and the scenario model
        self._existing: dict[tuple[float, ...], Costs] = {}
        try:
            with np.errstate(all="ignore"):  # the result is checked below
                self.market = market_on(day, portfolio, closes)
                self._models = self._cost_models()
                self.model = self._models[portfolio.strategy.hedge_ratios]
                self.settings = self._settings()
                self.scenarios = self._simulate()
                self.costs = self.costs_of(portfolio.strategy)
                self.totals: Floats = self.costs.by_month.sum(axis=0)  # by path
        except (ArithmeticError, np.linalg.LinAlgError) as error:
            raise DataError(_OVERFLOW) from error
        if not np.abs(self.totals).max() < 1e100:
            raise DataError(_OVERFLOW)

    def costs_of(self, strategy: Strategy) -> Costs:
        """`strategy` is one of the portfolio's."""
        model = self._models[strategy.hedge_ratios]
        if strategy.hedge_ratios not in self._existing:
            self._existing[strategy.hedge_ratios] = model.existing.costs(self.scenarios)
        return model.costs(self.scenarios, strategy.shares, self._existing[strategy.hedge_ratios])

    def principal_of(self, strategy: Strategy, path: Scenarios) -> list[Principal]:
        return self._models[strategy.hedge_ratios].principal(path, strategy.shares)

    def _cost_models(self) -> dict[tuple[float, ...], DebtCost]:
        """One for each set of hedge ratios."""
        portfolio, window, market = self.portfolio, self.window, self.market
        debts = [
            leg_of(debt, first_day(window.start), market) if isinstance(debt, Debt) else debt
            for debt in portfolio.debts
        ]
        models = {}
        for _, ratios in (portfolio.strategy, *portfolio.strategies.values()):
            if ratios not in models:
                legs = list(debts)
                for hedge, ratio in zip(portfolio.hedges, ratios, strict=True):
                    legs += hedge.legs(ratio, window, market, self.notes)
                models[ratios] = DebtCost(
                    legs, portfolio.plan, window, portfolio.basis, portfolio.measure
                )
        return models

    def _settings(self) -> Simulation:
        portfolio, factors = self.portfolio, self.market.factors.values()
        names = {name for each in self._models.values() for name in each.existing.fixed_references}
        if portfolio.measure == "total":
            names |= {factor.name for factor in factors if factor.kind != "rate"}
        return Simulation(
            day=self.market.day,
            last_month=self.window[-1],
            paths=portfolio.paths,
            seed=portfolio.seed,
            history_months=portfolio.history_months,
            month_ends_of=frozenset(names),
        )

    def _simulate(self) -> Scenarios:
        settings, factors = self.settings, self.market.factors
        first_month = min(model.first_month for model in self._models.values())
        if len(settings.months) > _MAX_MONTHS_AHEAD:
            raise DataError(f"the window ends more than {_MAX_MONTHS_AHEAD // 12} years ahead.")
        months = self.window.stop - min(first_month, settings.months.start)
        if (len(factors) + 4) * months * settings.paths > _MAX_LEVELS:
            raise DataError(
                f"{settings.paths:,} paths over {months} months need too much memory: "
                "lower scenarios.paths."
            )
        future = Paths({}, {}, {})
        if settings.months and factors:
            future = self.portfolio.model.simulate(self.market, settings, self.notes)
        return prepend_history(future, self.market, settings, first_month)
