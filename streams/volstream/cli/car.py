"""`volstream car`."""

import math
import sys
from dataclasses import replace
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import msgspec
import typer

from volmodels.debt.live import LiveModel
from volmodels.debt.months import month_of
from volmodels.errors import DataError
from volstream.cli.arguments import Report, check_report
from volstream.cli.console import notice, print_table, printable, progress
from volstream.cli.options import BarSizes, Config, Json, Models, with_option_groups
from volstream.cli.reading import Reading
from volstream.codecs.json import encode
from volstream.engine.car.valuation import Valuation
from volstream.errors import UserError
from volstream.portfolios.analysis import CarAnalysis, compare_measures
from volstream.portfolios.backtest import backtest
from volstream.portfolios.loading import load_portfolio
from volstream.portfolios.results import CarBacktest, Optimization
from volstream.replay.car import closes_from, value_on
from volstream.reports import car_words as words
from volstream.reports.car_tables import tables
from volstream.settings.dates import days_of
from volstream.settings.loading import load_settings


class ScenarioModel(StrEnum):
    live = "live"
    arima = "arima"


class CostMeasure(StrEnum):
    interest = "interest"
    total = "total"
    cash_flow = "cash-flow"


@with_option_groups
def command(
    portfolio_file: Annotated[
        Path,
        typer.Argument(metavar="PORTFOLIO.toml", help="The debt, as in examples/company.toml."),
    ],
    reading: Reading,
    files: Annotated[
        list[Path] | None,
        typer.Argument(metavar="FILE", help="Histories of its rates, currencies and indices."),
    ] = None,
    as_of: Annotated[
        str | None, typer.Option(metavar="DATE", help="Use nothing later. Default: the last close.")
    ] = None,
    scenarios: Annotated[
        ScenarioModel | None, typer.Option(help="In place of the portfolio's scenario model.")
    ] = None,
    paths: Annotated[
        int | None, typer.Option(metavar="N", min=100, max=1_000_000, help="Paths to simulate.")
    ] = None,
    measure: Annotated[
        CostMeasure | None, typer.Option(help="In place of the portfolio's measure of cost.")
    ] = None,
    run_backtest: Annotated[
        bool | None,
        typer.Option(
            "--backtest/--no-backtest",
            help="Count how often its CaR was exceeded in the past. Default: with --report.",
        ),
    ] = None,
    optimize: Annotated[
        bool, typer.Option("--optimize", help="Find the cheapest shares for the plan's issues.")
    ] = False,
    max_tail_mean: Annotated[
        float | None,
        typer.Option(metavar="AMOUNT", help="Optimize, with this bound. Default: the plan's own."),
    ] = None,
    by_year: Annotated[
        bool, typer.Option("--by-year", help="Optimize, with different shares each year.")
    ] = False,
    as_json: Json = False,
    report: Report = None,
    models: Models = None,
    bars: BarSizes = None,
    config: Config = None,
) -> None:
    """What a debt portfolio is expected to cost, and how much more it could."""
    check_report(report, [portfolio_file, *(files or ())])
    if max_tail_mean is not None and not math.isfinite(max_tail_mean):
        raise UserError("--max-tail-mean takes an amount in the portfolio's currency.")
    asked: dict[str, Any] = {"model": scenarios and scenarios.value, "paths": paths}
    asked["measure"] = measure and measure.value
    overrides = {name: value for name, value in asked.items() if value}
    portfolio = load_portfolio(portfolio_file, notice, **overrides)
    if by_year:
        portfolio = replace(portfolio, share_limits=replace(portfolio.share_limits, by_year=True))
    optimize = optimize or by_year or max_tail_mean is not None
    if optimize and len(portfolio.plan.issues if portfolio.plan else ()) < 2:
        raise UserError(f"{portfolio_file}: to optimize, give at least two [[plan]] tables.")
    is_live = isinstance(portfolio.model, LiveModel)
    if models is None and not is_live:
        models = "ewma"  # the engine only has to make closes: no forecast is used
    settings = load_settings(config, models, bars, events=reading.events)
    day = None if as_of is None else days_of("--as-of", as_of)[-1]

    if reading.options.holds_returns:
        raise UserError("Cost-at-Risk needs the levels of rates and prices, not their returns.")
    # Only the portfolio's prices must look like prices: a rate may move in any way.
    options = replace(
        reading.options, is_level=lambda symbol: portfolio.symbols.get(symbol, "rate") == "rate"
    )
    prices = reading.read(files, options) if files else ()
    with progress("Reading prices") as advance:
        closes = closes_from(prices, portfolio, settings, day, notice, advance)
    valuation = value_on(day, portfolio, closes)
    car = valuation.message()
    if as_of is None and month_of(valuation.day) >= valuation.window.stop:
        notice("The window is over, so this is the cost that came. --as-of DATE looks ahead to it.")
    search = _optimize(valuation, max_tail_mean) if optimize else None
    record, obstacle = None, None
    # With `arima` a backtest takes minutes, so a report has one only on request.
    if run_backtest or (run_backtest is None and report and is_live and not words.is_certain(car)):
        try:
            record = _backtest(valuation)
        except DataError as error:
            if run_backtest:
                raise UserError(f"{portfolio.name} cannot be backtested: {error}") from None
            obstacle = str(error)
    measures = compare_measures(valuation) if report or not as_json else []
    analysis = CarAnalysis(car, measures, record, search, obstacle)
    if as_json:
        parts = {"backtest": run_backtest and record, "optimization": search}
        added = {name: part for name, part in parts.items() if part}
        line = msgspec.json.encode(msgspec.to_builtins(car) | added) if added else encode(car)
        sys.stdout.buffer.write(line + b"\n")
    else:
        _print(analysis)
    if report:
        from volstream.reports.car import write_report

        write_report(report, valuation, analysis)
        notice(f"Wrote {report}.")


def _optimize(valuation: Valuation, max_tail_mean: float | None) -> Optimization:
    from volstream.portfolios.frontier import optimize  # SciPy's solver is slow to import

    try:
        return optimize(valuation, max_tail_mean)
    except DataError as error:
        raise UserError(f"{valuation.portfolio.name} cannot be optimized: {error}") from None


def _backtest(valuation: Valuation) -> CarBacktest:
    with progress("Backtesting") as advance:
        return backtest(valuation.portfolio, valuation.closes, valuation.day, advance)


def _print(analysis: CarAnalysis) -> None:
    car, search = analysis.car, analysis.optimization
    opening = [f"{car.portfolio}: {words.headline(car)}", *words.setup(analysis), ""]
    print(*map(printable, opening), sep="\n")
    for table in tables(analysis).values():
        print_table(*table)
    closing = car.notes
    if search:
        advice = words.recommendation(search, words.money_unit(car))
        closing = [advice, words.strategy_line(search.best), "", *closing]
    for line in closing:
        print(printable(line))
