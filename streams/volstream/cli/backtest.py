"""`volstream backtest`: the live engine through price files, and a score for every model."""

import sys
from typing import Annotated

import typer

from volstream.backtest.record import COMBINED, NAIVE
from volstream.backtest.results import Scoreboard
from volstream.backtest.scoring import Rules, run_backtest
from volstream.cli.console import notice, print_json, print_table, progress
from volstream.cli.dates import days_of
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
from volstream.cli.report_path import Report, check_report
from volstream.errors import UserError, suggestion
from volstream.replay.pipeline import replay
from volstream.reports.backtest_tables import board_tables, legend, notes
from volstream.settings.loading import load_settings
from volstream.settings.schema import Settings
from volstream.times import DAY, parse_time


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
    retrain: Retrain = False,
    processes: Processes = None,
    as_json: Json = False,
    report: Report = None,
) -> None:
    """Score every model and their combination beside a naive forecast, walking forward."""
    settings = load_settings(config, models, bars)
    _check_benchmark(against, settings)
    check_report(report, files)
    rules = Rules(
        models_of=lambda symbol: [m.name for m in settings.models_of(settings.for_symbol(symbol))],
        start=None if start is None else _instant(start),
        benchmark=against,
        trailing_window=trailing,
    )
    with progress("Prices") as advance:
        messages = replay(reading.prices(files), settings, retrain, notice, advance, processes)
        backtest = run_backtest(messages, rules)

    if as_json:
        print_json(backtest.scoreboard)
    else:
        _print_tables(backtest.scoreboard)
    sys.stdout.flush()
    for note in notes(backtest.scoreboard):
        notice(note)
    if report:
        from volstream.reports.backtest import write_report  # Plotly is slow to import

        write_report(backtest, report)
        notice(f"Wrote {report}.")


def _print_tables(board: Scoreboard) -> None:
    for table in board_tables(board):
        print_table(*table)
    print(*legend(board), sep="\n")


def _instant(start: str) -> int:
    """A moment, or where a day, a month or a year begins."""
    try:
        return parse_time(start)
    except ValueError:
        return days_of("--from", start).start * DAY


def _check_benchmark(name: str, settings: Settings) -> None:
    running = [model.name for own in settings.variants for model in settings.models_of(own)]
    known = list(dict.fromkeys([NAIVE, COMBINED, *running]))
    if name not in known:
        raise UserError(f"--against {name!r} is no model of this run; {suggestion(name, known)}")
