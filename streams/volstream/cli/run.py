"""`volstream run`: files through the engine, messages to standard output."""

import sys
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated, Literal

import msgspec
import typer

from volstream.cli.console import notice, progress
from volstream.cli.options import BarSizes, Config, Models, Processes, Retrain, with_option_groups
from volstream.cli.reading import Files, Reading
from volstream.codecs.json import encode
from volstream.errors import UserError
from volstream.files.spreadsheet import write_csv
from volstream.messages import flat
from volstream.messages.forecast import Forecast
from volstream.messages.output import Message
from volstream.messages.rejected import Rejected
from volstream.replay.batches import full_batches, live_batches
from volstream.replay.book import with_positions
from volstream.replay.parallel import usable_cores
from volstream.replay.pipeline import BATCH, Replay, stored_closes
from volstream.replay.shard import EncodedForecast
from volstream.settings.loading import load_settings
from volstream.settings.schema import Settings
from volstream.state.folder import StateFolder

_FORECASTS = (Forecast, EncodedForecast)


@with_option_groups
def command(
    files: Files,
    reading: Reading,
    config: Config = None,
    models: Models = None,
    bars: BarSizes = None,
    state: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Resume from this folder, and skip what it has seen."),
    ] = None,
    close_bars: Annotated[
        bool | None,
        typer.Option(
            "--close-bars/--keep-bars-open",
            help="Whether the end of the input closes the open bars.  [default: unless --state]",
            show_default=False,
        ),
    ] = None,
    positions: Annotated[
        list[Path] | None,
        typer.Option(metavar="FILE", help="Messages of `positions` for the books, as JSON lines."),
    ] = None,
    retrain: Retrain = False,
    output: Annotated[
        Literal["json", "csv"],
        typer.Option("--format", help="JSON lines, or CSV of the closed bars' forecasts."),
    ] = "json",
    processes: Processes = None,
) -> None:
    """Forecast from price files, and print every message as a JSON line."""
    settings = load_settings(config, models, bars, reading.values == "levels", reading.events)
    is_live = any(not file.is_file() for file in files)
    with ExitStack() as stack:
        pipeline = stack.enter_context(
            Replay(settings, retrain, notice, processes or usable_cores(), output == "json")
        )
        stored = stored_closes(state, settings) if state and reading.options.holds_returns else None
        prices = reading.prices_to_forecast(files, settings, stored)
        prices = with_positions(prices, positions, settings) if positions else prices
        folder = stack.enter_context(StateFolder(state)) if state else None
        batches = (live_batches if is_live else full_batches)(prices, BATCH)
        advance = stack.enter_context(progress("Prices"))
        closing = folder is None if close_bars is None else close_bars
        outputs = _report_rejections(pipeline.run(batches, folder, closing, advance))
        outputs = _report_idle_networks(outputs, settings)
        outputs = _report_idle_events(outputs) if reading.events and not state else outputs
        try:
            if output == "csv":
                _print_csv(outputs, settings)
            else:
                _print_json(outputs)
        except BrokenPipeError:
            raise
        except OSError as error:
            raise UserError(f"Cannot write the output: {error.strerror}.") from error
    if repeats := pipeline.counts["duplicate"]:
        notice(f"Prices skipped as duplicates, or as older than the state: {repeats:,}.")


def _report_rejections(outputs: Iterable[list[Message]]) -> Iterator[list[Message]]:
    reasons: Counter[str] = Counter()
    for messages in outputs:
        for message in messages:
            if isinstance(message, Rejected):
                reasons[message.reason] += 1
                if reasons[message.reason] == 1:
                    where = message.symbol or f"{message.source}, line {message.offset}"
                    notice(f"Rejected ({message.reason}), {where}: {message.detail}")
        yield messages
    if reasons.total() > len(reasons):
        notice(
            "Rejected in total: " + ", ".join(f"{n:,} {why}" for why, n in reasons.items()) + "."
        )


def _report_idle_networks(
    outputs: Iterable[list[Message]], settings: Settings
) -> Iterator[list[Message]]:
    latest: dict[str, Forecast | EncodedForecast] = {}
    for messages in outputs:
        latest |= {m.symbol: m for m in messages if isinstance(m, _FORECASTS)}
        yield messages
    idle = {
        model.name
        for symbol in latest
        for model in settings.models_of(settings.for_symbol(symbol))
        if model.kind == "hybrid"
    }.difference(*(_decoded(forecast).models for forecast in latest.values()))
    for name in sorted(idle):
        notice(
            f"The network {name} gave no forecast. It needs 20 bars, and weights from before them: "
            "the shipped ones serve the default network from 2012, and --retrain trains others."
        )


def _report_idle_events(outputs: Iterable[list[Message]]) -> Iterator[list[Message]]:
    has_events = False
    for messages in outputs:
        forecasts = (_decoded(m) for m in messages if isinstance(m, _FORECASTS))
        has_events = has_events or any(forecast.events for forecast in forecasts)
        yield messages
    if not has_events:
        notice("No forecast had an event ahead: check the symbols and dates of --events.")


def _decoded(forecast: Forecast | EncodedForecast) -> Forecast:
    if isinstance(forecast, Forecast):
        return forecast
    return msgspec.json.decode(forecast.json, type=Forecast)


def _print_json(outputs: Iterable[list[Message]]) -> None:
    for messages in outputs:
        if messages:
            lines = [m.json if isinstance(m, EncodedForecast) else encode(m) for m in messages]
            sys.stdout.buffer.write(b"\n".join([*lines, b""]))
            sys.stdout.buffer.flush()


def _print_csv(outputs: Iterable[list[Message]], settings: Settings) -> None:
    variants = settings.variants
    columns = flat.headings(
        sorted({horizon for own in variants for horizon in own.all_horizons}),
        dict.fromkeys(point for own in variants for point in own.risk_points),
        dict.fromkeys(model.name for own in variants for model in settings.models_of(own)),
    )

    def rows() -> Iterator[list[object]]:
        for messages in outputs:
            for message in messages:
                if isinstance(message, Forecast) and not message.provisional:
                    cells = flat.cells(message)
                    yield [cells.get(column) for column in columns]
            sys.stdout.flush()

    write_csv(sys.stdout, columns, rows())
