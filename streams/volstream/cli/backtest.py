"""`volstream backtest`: runs price files through the engine, and scores every model."""

import sys
from typing import Annotated

import typer

from volstream.backtesting.history import NAIVE
from volstream.backtesting.inputs import Users, note_users, score_input, without
from volstream.backtesting.scoring import options_for, run_backtest
from volstream.cli.arguments import Report, check_report
from volstream.cli.console import notice, print_json, print_table, progress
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
from volstream.replay.pipeline import replay
from volstream.reports.backtest_tables import input_table, legend, notes, scoreboard_tables
from volstream.settings.dates import start_time
from volstream.settings.loading import load_settings
from volstream.settings.schema import Settings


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
        users: Users = {}
        messages = replay(kept or prices, settings, retrain, notice, advance, processes)
        backtest = run_backtest(note_users(messages, users), options)
        for name in sorted(users) if compare_inputs else ():
            notice(f"Again without the input {name}; --no-compare-inputs skips this.")
            prices = without(name, kept or reading.prices(files, settings, notify=_ignore))
            own = Settings(settings.table | {"events": []}) if name == "events" else settings
            messages = replay(prices, own, retrain, _ignore, advance, processes)
            reduced = run_backtest(messages, options).scoreboard
            backtest.scoreboard.inputs.extend(
                score_input(name, users[name], backtest.scoreboard, reduced)
            )

    if as_json:
        print_json(backtest.scoreboard)
    else:
        for table in scoreboard_tables(backtest.scoreboard):
            print_table(*table)
        if backtest.scoreboard.inputs:
            print_table(*input_table(backtest.scoreboard))
        print(*legend(backtest.scoreboard), sep="\n")
    sys.stdout.flush()
    for note in notes(backtest.scoreboard):
        notice(note)
    if report:
        from volstream.reports.backtest import write_report  # Plotly is slow to import

        write_report(backtest, report)
        notice(f"Wrote {report}.")


def _ignore(_notice: str) -> None:
    """The first run has printed it."""
