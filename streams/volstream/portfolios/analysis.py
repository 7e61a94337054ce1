"""The options and results of a Cost-at-Risk, for the command and for Python."""

import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, get_args

from volmodels.debt.instruments import Measure, Payments
from volmodels.debt.live import LiveModel
from volmodels.debt.months import month_of
from volmodels.debt.risk_measures import risk_measures
from volmodels.errors import DataError
from volstream.engine.car.figures import money
from volstream.engine.car.portfolio import Portfolio
from volstream.engine.car.simulation import CostSimulation
from volstream.engine.car.valuation import Valuation
from volstream.errors import UserError
from volstream.files.options import Notify, ReadOptions
from volstream.messages.car import Car
from volstream.portfolios.backtest import backtest
from volstream.portfolios.loading import load_portfolio
from volstream.portfolios.results import CarBacktest, MeasureCost, Optimization


@dataclass(frozen=True, kw_only=True)
class CarOptions:
    """None leaves the portfolio's own choice."""

    last_day: int | None = None  # None: the day of the last close
    scenarios: str | None = None
    paths: int | None = None
    measure: Measure | None = None
    backtest: bool | None = False  # None: if it is quick, useful and possible
    optimize: bool = False
    max_tail_mean: float | None = None
    by_year: bool = False

    @property
    def optimizes(self) -> bool:
        return self.optimize or self.by_year or self.max_tail_mean is not None


@dataclass(frozen=True)
class CarAnalysis:
    car: Car
    measures: list[MeasureCost]
    backtest: CarBacktest | None
    optimization: Optimization | None
    no_backtest_because: str | None = None


def load_with_options(
    source: Path | Mapping[str, Any], options: CarOptions, notify: Notify
) -> Portfolio:
    if options.max_tail_mean is not None and not math.isfinite(options.max_tail_mean):
        raise UserError("--max-tail-mean takes an amount in the portfolio's currency.")
    asked = {"model": options.scenarios, "paths": options.paths}
    overrides = {name: value for name, value in asked.items() if value is not None}
    portfolio = load_portfolio(source, notify, options.measure, **overrides)
    if options.optimizes and len(portfolio.plan.issues if portfolio.plan else ()) < 2:
        label = source if isinstance(source, Path) else portfolio.name
        raise UserError(f"{label}: to optimize, give at least two [[plan]] tables.")
    if options.by_year:
        return replace(portfolio, share_limits=replace(portfolio.share_limits, by_year=True))
    return portfolio


def default_models(portfolio: Portfolio) -> str | None:
    """Only the live scenarios use forecasts. For the others, the cheapest model will do."""
    return None if isinstance(portfolio.model, LiveModel) else "ewma"


def reading_options(portfolio: Portfolio, options: ReadOptions) -> ReadOptions:
    """Only the portfolio's prices must look like prices: a rate may move in any way."""
    if options.holds_returns:
        raise UserError("Cost-at-Risk needs the levels of rates and prices, not their returns.")
    return replace(options, is_level=lambda name: portfolio.symbols.get(name, "rate") == "rate")


def analyze(
    valuation: Valuation,
    options: CarOptions,
    with_measures: bool,
    notify: Notify,
    advance: Callable[[int], None] = lambda _: None,
) -> CarAnalysis:
    """`advance` counts the valuations of the backtest."""
    portfolio, car = valuation.portfolio, valuation.message()
    if options.last_day is None and month_of(valuation.day) >= valuation.window.stop:
        notify("The window is over, so this is the actual cost. --as-of gives an earlier forecast.")
    search = _optimize(valuation, options.max_tail_mean) if options.optimizes else None
    record, obstacle = None, None
    is_quick = isinstance(portfolio.model, LiveModel)  # with `arima` it takes minutes
    if options.backtest or (options.backtest is None and is_quick and not is_certain(car)):
        try:
            record = backtest(portfolio, valuation.closes, valuation.day, advance)
        except DataError as error:
            if options.backtest:
                raise UserError(f"{portfolio.name} cannot be backtested: {error}") from None
            obstacle = str(error)
    measures = compare_measures(valuation) if with_measures else []
    return CarAnalysis(car, measures, record, search, obstacle)


def is_certain(car: Car) -> bool:
    return car.tail_mean == car.expected_cost


def _optimize(valuation: Valuation, max_tail_mean: float | None) -> Optimization:
    from volstream.portfolios.frontier import optimize  # SciPy's solver is slow to import

    try:
        return optimize(valuation, max_tail_mean)
    except DataError as error:
        raise UserError(f"{valuation.portfolio.name} cannot be optimized: {error}") from None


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
