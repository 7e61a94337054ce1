"""`volstream backtest`: runs price files through the engine, and scores every model."""

import sys
from collections.abc import Iterable
from textwrap import fill
from typing import Annotated

import typer

from volstream.backtesting.history import NAIVE
from volstream.backtesting.results import Scoreboard
from volstream.backtesting.scoring import options_for
from volstream.cli.arguments import Report, check_report
from volstream.cli.console import notice, print_json, print_table, printable, progress
from volstream.cli.options import (
    BarSizes,
    Config,
    Json,
    Models,
    Processes,
    Retrain,
    with_option_groups,
)
from volstream.cli.reading import Files, Reading
from volstream.messages.price import Price, Unreadable
from volstream.replay.backtest import backtest_prices
from volstream.reports import backtest_tables as tables
from volstream.reports import backtest_words as words
from volstream.settings.dates import start_time
from volstream.settings.loading import load_settings

_WIDTH, _TERM_WIDTH = 100, 13


@with_option_groups
def command(
    files: Files,
    reading: Reading,
    start: Annotated[
        str | None,
        typer.Option(
            "--from", metavar="DATE", help="Score from this day; earlier prices warm the models up."
        ),
    ] = None,
    config: Config = None,
    models: Models = None,
    bars: BarSizes = None,
    against: Annotated[
        str, typer.Option(metavar="MODEL", help="The benchmark of ratios and tests.")
    ] = NAIVE,
    trailing: Annotated[
        int | None,
        typer.Option(
            min=2,
            max=250,
            metavar="BARS",
            help="Also score the next standard deviation of the last BARS returns.",
        ),
    ] = None,
    compare_inputs: Annotated[
        bool,
        typer.Option(help="Run again without events, and without implied volatility, if given."),
    ] = True,
    retrain: Retrain = False,
    processes: Processes = None,
    as_json: Json = False,
    report: Report = None,
) -> None:
    """Score every model and their combination against a naive forecast, walking forward."""
    settings = load_settings(config, models, bars, reading.values == "levels", reading.events)
    options = options_for(
        settings, None if start is None else start_time("--from", start), against, trailing
    )
    check_report(report, files)
    with progress("Prices") as advance:
        prices = reading.prices_to_forecast(files, settings)
        kept = None if all(file.is_file() for file in files) else list(prices)  # a pipe

        def read_again(name: str) -> Iterable[Price | Unreadable]:
            notice(f"Again without the input {name}; --no-compare-inputs skips this.")
            return kept or reading.prices(files, settings, notify=lambda _: None)

        backtest = backtest_prices(
            kept or prices,
            read_again if compare_inputs else None,
            settings,
            options,
            retrain=retrain,
            processes=processes,
            notify=notice,
            advance=advance,
        )

    (print_json if as_json else _print)(backtest.scoreboard)
    sys.stdout.flush()
    for note in words.notes(backtest.scoreboard):
        notice(note)
    if report:
        from volstream.reports.backtest import write_report  # Plotly is slow to import

        write_report(backtest, report)
        notice(f"Wrote {report}.")


def _print(scoreboard: Scoreboard) -> None:
    _print_wrapped(words.introduction(scoreboard))
    print()
    print_table(*tables.headline_table(scoreboard))
    if decisive := words.decisive_returns(scoreboard):
        for line in decisive:
            _print_wrapped(line, f"{tables.DECIDED} ")
        print()
    for table in tables.scoreboard_tables(scoreboard):
        print_table(*table)
    for term, meaning in words.glossary(scoreboard, scoreboard.has_one_symbol).items():
        _print_wrapped(meaning, term.ljust(_TERM_WIDTH))


def _print_wrapped(text: str, label: str = "") -> None:
    indent = " " * len(label)
    print(
        fill(
            printable(text),
            _WIDTH,
            initial_indent=label,
            subsequent_indent=indent,
            break_on_hyphens=False,
        )
    )
