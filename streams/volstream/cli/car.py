"""`volstream car`."""

import sys
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from volmodels.debt.live import LiveModel
from volmodels.debt.months import month_of
from volstream.cli.arguments import Report, check_report, days_of
from volstream.cli.console import notice, print_table, printable, progress
from volstream.cli.options import BarSizes, Config, Json, Models, with_option_groups
from volstream.cli.reading import Reading
from volstream.codecs.json import encode
from volstream.portfolios.analysis import CarAnalysis, compare_measures
from volstream.portfolios.loading import load_portfolio
from volstream.replay.car import closes_from, value_on
from volstream.reports.car_tables import tables
from volstream.reports.car_words import headline, setup
from volstream.settings.loading import load_settings


class ScenarioModel(StrEnum):
    live = "live"
    arima = "arima"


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
    as_json: Json = False,
    report: Report = None,
    models: Models = None,
    bars: BarSizes = None,
    config: Config = None,
) -> None:
    """The interest that a debt portfolio is expected to cost, and how much more it could."""
    check_report(report, [portfolio_file, *(files or ())])
    asked: dict[str, Any] = {"model": scenarios and scenarios.value, "paths": paths}
    overrides = {name: value for name, value in asked.items() if value}
    portfolio = load_portfolio(portfolio_file, notice, **overrides)
    if models is None and not isinstance(portfolio.model, LiveModel):
        models = "ewma"  # the engine only has to make closes: no forecast is used
    settings = load_settings(config, models, bars)
    day = None if as_of is None else days_of("--as-of", as_of)[-1]

    prices = reading.prices(files) if files else ()
    with progress("Reading prices") as advance:
        closes = closes_from(prices, portfolio, settings, day, notice, advance)
    valuation = value_on(day, portfolio, closes)
    car = valuation.message()
    if as_of is None and month_of(valuation.day) >= valuation.window.stop:
        notice("The window is over, so this is the cost that came. --as-of DATE looks ahead to it.")
    analysis = CarAnalysis(car, compare_measures(valuation), None, None)
    if as_json:
        sys.stdout.buffer.write(encode(car) + b"\n")
    else:
        _print(analysis)
    if report:
        from volstream.reports.car import write_report

        write_report(report, valuation, analysis)
        notice(f"Wrote {report}.")


def _print(analysis: CarAnalysis) -> None:
    car = analysis.car
    print(printable(f"{car.portfolio}: {headline(car)}"), *setup(analysis), "", sep="\n")
    for table in tables(analysis).values():
        print_table(*table)
    for remark in car.notes:
        print(printable(remark))
