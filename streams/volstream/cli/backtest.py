"""`volstream backtest`: the live engine through price files, and a score for every model."""

import sys
from pathlib import Path
from typing import Annotated

import msgspec
import typer

from volstream.backtest.record import COMBINED, NAIVE
from volstream.backtest.results import Scoreboard
from volstream.backtest.scoring import Rules, run_backtest
from volstream.backtest.tables import board_tables, legend, notes
from volstream.cli.console import notice, print_table, printable, progress
from volstream.cli.options import (
    BarSizes,
    Config,
    Json,
    Models,
    Processes,
    Report,
    Retrain,
    with_option_groups,
)
from volstream.cli.reading import Files, Reading
from volstream.errors import UserError, suggestion
from volstream.replay.pipeline import replay
from volstream.settings.loading import load_settings
from volstream.settings.schema import Settings
from volstream.times import parse_time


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
    json: Json = False,
    report: Report = None,
) -> None:
    """Score every model and their combination beside a naive forecast, walking forward."""
    settings = load_settings(config, models, bars)
    _check_benchmark(against, settings)
    if report:
        _check_report(report, files)
    rules = Rules(
        models_of=lambda symbol: [m.name for m in settings.models_of(settings.for_symbol(symbol))],
        start=_instant(start),
        benchmark=against,
        trailing_window=trailing,
    )
    with progress("Prices") as advance:
        messages = replay(reading.prices(files), settings, retrain, notice, advance, processes)
        backtest = run_backtest(messages, rules)

    if json:
        sys.stdout.buffer.write(msgspec.json.encode(backtest.scoreboard) + b"\n")
    else:
        _print_tables(backtest.scoreboard)
    sys.stdout.flush()
    for note in notes(backtest.scoreboard):
        notice(printable(note))
    if report:
        from volstream.reports.backtest import write_report  # Plotly is slow to import

        write_report(backtest, report)
        notice(printable(f"Wrote {report}."))


def _print_tables(board: Scoreboard) -> None:
    for table in board_tables(board):
        print_table(*table)
    print(*legend(board), sep="\n")


def _instant(start: str | None) -> int | None:
    try:
        return None if start is None else parse_time(start)
    except ValueError:
        raise UserError(f"--from takes a date such as 2020-01-31, not {start!r}.") from None


def _check_benchmark(name: str, settings: Settings) -> None:
    running = [model.name for own in settings.variants for model in settings.models_of(own)]
    known = list(dict.fromkeys([NAIVE, COMBINED, *running]))
    if name not in known:
        raise UserError(f"--against {name!r} is no model of this run; {suggestion(name, known)}")


def _check_report(report: Path, files: list[Path]) -> None:
    """Before the run, which may be long."""
    if report.is_dir():
        raise UserError(f"Cannot write the report {report}: it is a folder.")
    if not report.parent.is_dir():
        raise UserError(f"Cannot write the report {report}: there is no folder {report.parent}.")
    if report.resolve() in (file.resolve() for file in files):
        raise UserError(f"The report would overwrite the prices in {report}.")
