"""All that `volstream car` reports on a valuation, for the terminal, JSON and the HTML page."""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import get_args

from volmodels.debt.instruments import Measure, Payments
from volmodels.debt.risk_measures import risk_measures
from volmodels.errors import DataError
from volstream.engine.car.figures import money
from volstream.engine.car.simulation import CostSimulation
from volstream.engine.car.valuation import Valuation
from volstream.messages.car import Car
from volstream.portfolios.results import CarBacktest, MeasureCost, Optimization


@dataclass(frozen=True)
class CarAnalysis:
    car: Car
    measures: list[MeasureCost]
    backtest: CarBacktest | None
    optimization: Optimization | None
    no_backtest_because: str | None = None


def compare_measures(valuation: Valuation) -> list[MeasureCost]:
    """On the same paths. A measure is left out if it needs a longer history than there is."""
    portfolio, rows = valuation.portfolio, []
    if not portfolio.plan and all(isinstance(debt, Payments) for debt in portfolio.debts):
        return []  # without principal, the measures are the same
    for measure in get_args(Measure):
        with suppress(DataError):
            simulation = valuation.simulation
            if measure != portfolio.measure:
                other = replace(portfolio, measure=measure, strategies={})
                simulation = CostSimulation(other, valuation.closes, valuation.day)
            found = risk_measures(simulation.totals, portfolio.level)
            figures = map(money, (found.expected, found.car, found.tail_mean))
            rows.append(MeasureCost(measure, *figures))
    return rows
