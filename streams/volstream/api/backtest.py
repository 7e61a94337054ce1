"""`backtest`: what `volstream backtest` does, with tables in and DataFrames out."""

from collections.abc import Iterator
from numbers import Integral
from typing import Any, Literal, overload

import pandas as pd

from volmodels.evaluation.losses import VolatilityErrors
from volstream.api.config import Config
from volstream.api.events import Events, Time
from volstream.api.inputs import Notes, Prices, parse_keywords, read_sources, written_time
from volstream.api.results import Tables, keyed_frame, to_frame
from volstream.api.values import errors_with_keywords, warn
from volstream.backtesting import results
from volstream.backtesting.history import NAIVE
from volstream.backtesting.results import Scoreboard
from volstream.backtesting.scoring import options_for
from volstream.errors import UserError
from volstream.messages.price import Price, Unreadable
from volstream.replay.backtest import backtest_prices
from volstream.reports import backtest_tables as tables
from volstream.reports import backtest_words as words
from volstream.reports.table import TextTable
from volstream.settings.dates import start_time

_INDEX = ("input", "symbol", "bar", "horizon", "model", "level", "side")


@overload
def backtest(prices: Prices, *, details: Literal[True], **options: Any) -> Tables: ...
@overload
def backtest(
    prices: Prices, *, details: Literal[False] = False, **options: Any
) -> pd.DataFrame: ...
@errors_with_keywords
def backtest(
    prices: Prices,
    *,
    start: Time | int | None = None,
    against: str = NAIVE,
    trailing: int | None = None,
    retrain: bool = False,
    processes: int = 1,
    details: bool = False,
    config: Config | None = None,
    events: Events | None = None,
    **keywords: Any,
) -> pd.DataFrame | Tables:
    """Scores every model's forecasts on the returns that followed them.

    `prices` is a table as for `Market.extend`, a file, a list of those, or a dict of them by
    symbol. Prices before `start` only warm the models up. `against` is the benchmark. Other
    keywords are those of `Forecaster`, or options for reading files, such as `date_order`.

    Returns a row for each symbol, horizon and model. A `ratio` under 1 beats the benchmark. With
    `details`, returns a dict of DataFrames: those `scores`, their `summary` over symbols, the VaR
    and ES tests in `risk` and `risk_summary`, what events and implied volatility add in `inputs`,
    and `trailing`. With several bar sizes, each index also has the level `bar`.
    """
    if trailing is not None and not (isinstance(trailing, Integral) and 2 <= trailing <= 250):
        raise UserError("`trailing` takes a whole number of bars, from 2 to 250.")
    if trailing and not details:
        raise UserError("`trailing` has a table of its own: add details=True.")
    if keywords.get("values") == "levels":
        keywords["returns"] = "difference"
    reading, settings = parse_keywords(keywords, config, events)
    first = None if start is None else start_time("--from", written_time(start))
    options, notes = options_for(settings, first, against, trailing), Notes()
    reading = reading.for_settings(settings)

    def read_again(_without: str) -> Iterator[Price | Unreadable]:
        return read_sources(prices, reading, settings, lambda _: None, check_spacing=False)

    result = backtest_prices(
        read_sources(prices, reading, settings, notes.report, check_spacing=True),
        read_again if details else None,
        settings,
        options,
        retrain=retrain,
        processes=processes,
        notify=notes.keep if retrain else notes.report,  # each retraining gives a notice
    )
    scoreboard = result.scoreboard
    for note in (*words.decisive_returns(scoreboard), *words.series_notes(scoreboard)):
        notes.keep(note)
    for series in scoreboard.series:
        if not series.horizons:
            warn(f"{series.symbol} has no score. {series.notes[0]}")
    for note in words.rejections(scoreboard):
        notes.report(note)

    frames = _frames(scoreboard)
    frames["scores"].attrs["notes"] = list(notes)
    if not details:
        return frames["scores"]
    return Tables(frames, notes, "Volatility backtest", _report(scoreboard))


def _report(scoreboard: Scoreboard) -> Iterator[TextTable | str]:
    yield words.introduction(scoreboard)
    yield tables.headline_table(scoreboard)
    for line in words.decisive_returns(scoreboard):
        yield f"{tables.DECIDED} {line}"
    yield from tables.scoreboard_tables(scoreboard)
    for term, meaning in words.glossary(scoreboard, scoreboard.has_one_symbol).items():
        yield f"{term}: {meaning}"


def _frames(board: Scoreboard) -> dict[str, pd.DataFrame]:
    scores = [
        ((one.symbol, one.bar, at.horizon, name, at.outcomes, at.first, at.last), model)
        for one in board.series
        for at in one.horizons
        for name, model in at.models.items()
    ]
    summary = [
        ((at.bar, at.horizon, name), model)
        for at in board.summary
        for name, model in at.models.items()
    ]
    risk = [((one.symbol, one.bar), score) for one in board.series for score in one.risk]
    trailing = [
        ((one.symbol, one.bar, name), errors)
        for one in board.series
        if one.trailing
        for name, errors in one.trailing.by_forecast.items()
    ]
    by_model = ("symbol", "bar", "horizon", "model")
    frames = {
        "scores": keyed_frame(results.ModelScore, scores, (*by_model, "outcomes", "first", "last")),
        "summary": keyed_frame(results.ModelSummary, summary, by_model[1:]),
        "risk": keyed_frame(results.RiskScore, risk, ("symbol", "bar")),
        "risk_summary": to_frame(results.RiskSummary, board.risk_summary),
        "inputs": to_frame(results.InputScore, board.inputs),
        "trailing": keyed_frame(VolatilityErrors, trailing, ("symbol", "bar", "model")),
    }
    has_one_size = len({one.bar for one in board.series}) == 1
    return {
        name: _indexed(frame.drop(columns="bar") if has_one_size else frame)
        for name, frame in frames.items()
    }


def _indexed(frame: pd.DataFrame) -> pd.DataFrame:
    """Sorted, since pandas warns about a partial key into an unsorted index."""
    return frame.set_index([name for name in _INDEX if name in frame]).sort_index()
