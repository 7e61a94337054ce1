"""`volstream car`."""

import sys
from collections.abc import Iterator, Sequence
from enum import StrEnum
from pathlib import Path
from time import time_ns
from typing import Annotated, Any

import typer

from volmodels.debt.live import LiveModel
from volmodels.debt.months import month_of
from volmodels.errors import DataError
from volstream.cli.console import notice, print_table, printable, progress
from volstream.cli.dates import days_of
from volstream.cli.options import BarSizes, Config, Json, Models, with_option_groups
from volstream.cli.reading import Reading
from volstream.cli.report_path import Report, check_report
from volstream.engine.car.portfolio import Portfolio
from volstream.engine.car.valuation import Valuation
from volstream.errors import UserError, suggestion
from volstream.messages.car import Car
from volstream.messages.output import encode
from volstream.messages.price import Price, Unreadable
from volstream.portfolios.history import closes_from
from volstream.portfolios.loading import load_portfolio
from volstream.reports.car_tables import headline, remarks, setup, tables
from volstream.settings.loading import load_settings
from volstream.times import DAY, HOUR, is_date, parse_time, to_date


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
    now = time_ns() // 1000
    day = None if as_of is None else days_of("--as-of", as_of)[-1]

    prices = _prices(portfolio, files or [], reading, day)
    with progress("Reading prices") as advance:
        closes = closes_from(prices, portfolio, settings, now, notice, advance)
    if day is None:
        day = max(
            (kept.counts_from[-1] for kept in closes.values() if kept.days), default=now // DAY
        )
    try:
        valuation = Valuation(portfolio, closes, day)
    except DataError as error:
        raise UserError(f"{portfolio.name} cannot be valued on {to_date(day)}: {error}") from None
    car = valuation.message()
    if as_of is None and month_of(day) >= valuation.window.stop:
        notice("The window is over, so this is the cost that came. --as-of DATE looks ahead to it.")
    if as_json:
        sys.stdout.buffer.write(encode(car) + b"\n")
    else:
        _print(car)
    if report:
        from volstream.reports.car import write_report

        write_report(report, valuation, car)
        notice(f"Wrote {report}.")


def _prices(
    portfolio: Portfolio, files: Sequence[Path], reading: Reading, last_day: int | None
) -> Iterator[Price | Unreadable]:
    """Those of the portfolio's symbols, up to the end of the last day."""
    found = set()
    for price in reading.prices(files) if files else ():
        if isinstance(price, Unreadable):
            yield price
        else:
            found.add(price.symbol)
            if price.symbol in portfolio.symbols and not _is_after(price.time, last_day):
                yield price
    if missing := [symbol for symbol in portfolio.symbols if symbol not in found]:
        problem = f"{portfolio.name} needs the history of {', '.join(missing)}"
        others = sorted(found - portfolio.symbols.keys())[:30]
        hint = f", or for {missing[0]} {suggestion(missing[0], others)}" if others else "."
        raise UserError(f"{problem}: add a file that has it{hint}")


def _is_after(time: str | int | float, last_day: int | None) -> bool:
    # West of Greenwich, a day's last ticks carry the next day's UTC date.
    grace = 0 if is_date(time) else 12 * HOUR
    try:
        return last_day is not None and parse_time(time) - grace >= (last_day + 1) * DAY
    except ValueError:
        return False  # the engine says what is wrong with it


def _print(car: Car) -> None:
    print(printable(f"{car.portfolio}: {headline(car)}"), setup(car), "", sep="\n")
    for table in tables(car).values():
        print_table(*table)
    for remark in remarks(car):
        print(printable(remark))
