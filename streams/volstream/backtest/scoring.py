"""From the engine's messages to the scoreboard."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from volstream.backtest.accuracy import Contest, contest_of, score_horizon, score_trailing
from volstream.backtest.record import COMBINED, NAIVE, Mask, Record, gather
from volstream.backtest.results import Scoreboard, SeriesScore
from volstream.backtest.risk import score_risks
from volstream.backtest.summary import summarize_accuracy, summarize_risk
from volstream.errors import UserError
from volstream.messages.forecast import Forecast
from volstream.messages.output import SCHEMA, Message
from volstream.messages.rejected import Rejected


@dataclass(frozen=True)
class Rules:
    models_of: Callable[[str], Sequence[str]]  # the models that a symbol was meant to get
    start: int | None = None  # earlier forecasts only warm the models up
    benchmark: str = NAIVE
    trailing_window: int | None = None


@dataclass(frozen=True)
class Backtest:
    scoreboard: Scoreboard
    rules: Rules
    contests: list[Contest]  # one for each of the scoreboard's series


def run_backtest(messages: Iterable[Message], rules: Rules) -> Backtest:
    rejected: Counter[str] = Counter()
    first_rejection: list[str] = []

    def forecasts() -> Iterator[Forecast]:
        for message in messages:
            if isinstance(message, Forecast):
                yield message
            elif isinstance(message, Rejected):
                if not rejected:
                    first_rejection.append(message.detail)
                rejected[message.reason] += 1

    contests, series = [], []
    for record in gather(forecasts()):
        wanted = record.since(rules.start)
        contests.append(contest_of(record, wanted, rules.benchmark))
        series.append(_score_series(contests[-1], wanted, rules))
    if not any(one.horizons for one in series):
        cause = f"{series[0].symbol}: {series[0].notes[0]}" if series else "No symbol has two bars."
        if rejected:
            cause += f" Prices rejected: {rejected.total():,}; the first: {first_rejection[0]}"
        raise UserError(f"Nothing to score. {cause}")
    scoreboard = Scoreboard(
        schema=SCHEMA,
        benchmark=rules.benchmark,
        summary=summarize_accuracy(series),
        risk_summary=summarize_risk(series),
        series=series,
        rejected=dict(rejected),
    )
    return Backtest(scoreboard, rules, contests)


def _score_series(contest: Contest, wanted: Mask, rules: Rules) -> SeriesScore:
    record, window = contest.record, rules.trailing_window
    scores = {h: score_horizon(contest, h, rules.benchmark) for h in record.horizons}
    horizons = [score for score in scores.values() if score]
    trailing = score_trailing(contest, window) if window and horizons else None
    if horizons:
        notes = list(_omissions(contest, wanted, rules))
        notes += [f"Too few bars for a horizon of {h}." for h, s in scores.items() if s is None]
        if window and not trailing:
            notes.append(f"The trailing target needs over {window} returns that vary.")
    else:
        notes = [_why_unscored(record, wanted, rules.benchmark)]
    risk = score_risks(record, wanted)
    return SeriesScore(record.symbol, record.bar, horizons, risk, trailing, notes)


def _omissions(contest: Contest, wanted: Mask, rules: Rules) -> Iterator[str]:
    record = contest.record
    expected = wanted & (record.volatilities[COMBINED][:, 0] > 0)
    missed = {
        name: int((expected & ~(record.volatilities[name][:, 0] > 0)).sum())
        for name in contest.models
    }
    if missed[latest := max(missed, key=missed.__getitem__)]:
        yield f"Bars left out of the comparison, as {latest} had no forecast: {missed[latest]:,}."
    if silent := [n for n in rules.models_of(record.symbol) if n not in record.volatilities]:
        yield f"No forecast, so no score: {', '.join(silent)}."
    for name in record.volatilities:
        if name not in contest.models:
            first = record.times[int(np.argmax(record.volatilities[name][:, 0] > 0))]
            yield f"{name} is not scored: it misses too many bars, and starts on {first}."
    if record.gaps:
        yield f"Returns left out, as they span a break or missing bars: {record.gaps:,}."


def _why_unscored(record: Record, wanted: Mask, benchmark: str) -> str:
    if not record.times:
        return f"Every return spans missing {record.bar} bars; try a longer --bar."
    if not wanted[:-1].any() and len(record.times) > 1:
        return f"Its bars end on {record.times[-1]}, with no outcome after --from."
    if not record.returns.any():
        return "Its price never moves."
    if record.volatilities and benchmark not in (*record.volatilities, NAIVE):
        return f"The benchmark, {benchmark}, made no forecast for it."
    return (
        f"Too few {record.bar} bars ({len(record.times) + 1:,}) for a forecast and its outcome; "
        "give a longer history, or a shorter --bar."
    )
