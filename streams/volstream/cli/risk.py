"""`volstream risk`."""

from pathlib import Path
from typing import Annotated, Any

import msgspec
import typer

from volstream.backtesting.book import BookScores, backtest_book, backtest_days
from volstream.cli.arguments import Report, check_report
from volstream.cli.console import notice, print_json, print_table, printable, progress
from volstream.cli.options import BarSizes, Config, Json, Models, with_option_groups
from volstream.cli.reading import Files, Reading
from volstream.engine.book.definition import Book
from volstream.engine.book.marks import MarketDay
from volstream.engine.book.valuation import BookValuation
from volstream.errors import UserError
from volstream.messages.book import BookRisk
from volstream.portfolios.books import load_book, with_positions
from volstream.portfolios.fields import Location
from volstream.portfolios.positions import read_trades
from volstream.replay.book import closes_from
from volstream.reports import book_tables as tables
from volstream.settings.dates import days_of
from volstream.settings.loading import load_settings
from volstream.settings.schema import Settings

_POSITIONS_SHOWN = 25


@with_option_groups
def command(
    book_file: Annotated[
        Path, typer.Argument(metavar="BOOK.toml", help="The positions, as in examples/book.toml.")
    ],
    files: Files,
    reading: Reading,
    as_of: Annotated[
        str | None, typer.Option(metavar="DATE", help="Use nothing later. Default: the last close.")
    ] = None,
    what_if: Annotated[
        list[str] | None,
        typer.Option(
            metavar="TRADE",
            help="Add a trade: AAPL=-500, symbol=KO,quantity=100,currency=USD, or a file. Repeats.",
        ),
    ] = None,
    backtest: Annotated[
        bool, typer.Option("--backtest", help="Test the VaR of these positions on the past.")
    ] = False,
    start: Annotated[
        str | None, typer.Option("--from", metavar="DATE", help="The first day of the backtest.")
    ] = None,
    as_json: Json = False,
    report: Report = None,
    models: Models = None,
    bars: BarSizes = None,
    config: Config = None,
) -> None:
    """The volatility, VaR and ES of a book of positions, and where they come from."""
    check_report(report, [book_file, *files])
    if start and not backtest:
        raise UserError("--from is the first day of a backtest: add --backtest.")
    last_day = days_of("--as-of", as_of)[-1] if as_of else None
    first_day = days_of("--from", start)[0] if start else None
    settings = load_settings(config, models, bars, reading.values == "levels", reading.events)
    held = load_book(book_file, settings, notice)
    trades = read_trades(held, what_if or (), notice)
    book = with_positions(held, [*held.positions, *trades], Location("--what-if"))
    if not book.positions:
        raise UserError(f"{book_file} has no positions: add [[positions]].")
    if reading.options.holds_returns:
        book.check_needs_no_prices()

    with progress("Reading prices") as advance:
        prices = reading.prices_to_forecast(files, _with_rates(settings, book))
        closes = closes_from(prices, book, settings, last_day, notice, advance)
    days = [day for each in closes.values() for day in each.counts_from[-3:]]
    if not (days := [day for day in days if last_day is None or day <= last_day]):
        until = f" up to {as_of}" if as_of else ""
        raise UserError(f"The files have no daily close of a symbol of {book.name}{until}.")
    market = MarketDay(closes, max(days))
    before = BookValuation(held, held.positions, market).message() if trades else None
    valuation = BookValuation(book, book.positions, market)
    risk, result = valuation.message(), None
    if backtest:
        days = backtest_days(closes, first_day, market.day)
        with progress("Backtest", len(days)) as advance:
            result = backtest_book(valuation, days, advance)

    (_print_json if as_json else _print)(risk, before, result.scores() if result else None)
    if report:
        from volstream.reports.book import write_report

        write_report(report, risk, before, result)
        notice(f"Wrote {report}.")


def _with_rates(settings: Settings, book: Book) -> Settings:
    """So that the file reader does not take a yield near zero for a column of returns."""
    symbols = dict(settings.table.get("symbols", {}))
    for name in book.rates:
        symbols[name] = symbols.get(name, {}) | {"returns": "difference"}
    return Settings(settings.table | {"symbols": symbols})


def _print_json(risk: BookRisk, before: BookRisk | None, scores: BookScores | None) -> None:
    extras: dict[str, Any] = {"before": before, "backtest": scores}
    print_json(msgspec.to_builtins(risk) | {name: x for name, x in extras.items() if x})


def _print(risk: BookRisk, before: BookRisk | None, scores: BookScores | None) -> None:
    name = risk.book + (", after the trade" if before else "")
    print(
        *map(printable, [f"{name}: {tables.headline(risk)}", *tables.remarks(risk), ""]), sep="\n"
    )
    for table in (
        tables.what_if_table(before, risk) if before else None,
        tables.risk_table(risk),
        tables.group_table(risk) if len(risk.groups) > 1 else None,
        tables.position_table(risk, _POSITIONS_SHOWN),
        tables.stress_table(risk),
        tables.backtest_table(scores) if scores else None,
    ):
        if table and table.rows:
            print_table(*table)
    for remark in tables.backtest_remarks(scores) if scores else ():
        print(remark)
