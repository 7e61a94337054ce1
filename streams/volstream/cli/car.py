"""`volstream car`."""

import sys
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import msgspec
import typer

from volstream.cli.arguments import Report, check_report
from volstream.cli.console import notice, print_table, printable, progress
from volstream.cli.options import BarSizes, Config, Json, Models, with_option_groups
from volstream.cli.reading import Reading
from volstream.codecs.json import encode
from volstream.portfolios.analysis import (
    CarAnalysis,
    CarOptions,
    analyze,
    default_models,
    load_with_options,
    reading_options,
)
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
    options = CarOptions(
        last_day=None if as_of is None else days_of("--as-of", as_of)[-1],
        scenarios=scenarios.value if scenarios else None,
        paths=paths,
        measure=measure.value if measure else None,
        backtest=run_backtest if report else bool(run_backtest),
        optimize=optimize,
        max_tail_mean=max_tail_mean,
        by_year=by_year,
    )
    portfolio = load_with_options(portfolio_file, options, notice)
    models = default_models(portfolio) if models is None else models
    settings = load_settings(config, models, bars, events=reading.events)
    read_options = reading_options(portfolio, reading.options)
    prices = reading.read(files, read_options) if files else ()
    with progress("Reading prices") as advance:
        closes = closes_from(prices, portfolio, settings, options.last_day, notice, advance)
    valuation = value_on(options.last_day, portfolio, closes)
    with progress("Valuing") as advance:
        analysis = analyze(valuation, options, bool(report) or not as_json, notice, advance)
    if as_json:
        car = analysis.car
        parts = {
            "backtest": run_backtest and analysis.backtest,
            "optimization": analysis.optimization,
        }
        added = {name: part for name, part in parts.items() if part}
        line = msgspec.json.encode(msgspec.to_builtins(car) | added) if added else encode(car)
        sys.stdout.buffer.write(line + b"\n")
    else:
        _print(analysis)
    if report:
        from volstream.reports.car import write_report

        write_report(report, valuation, analysis)
        notice(f"Wrote {report}.")


def _print(analysis: CarAnalysis) -> None:
    car = analysis.car
    opening = [f"{car.portfolio}: {words.headline(car)}", *words.setup(analysis), ""]
    print(*map(printable, opening), sep="\n")
    for table in tables(analysis).values():
        print_table(*table)
    for line in words.closing(analysis):
        print(printable(line))
