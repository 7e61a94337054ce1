"""The scoreboard in sentences, for the terminal, the HTML report and Python."""

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

from volstream.backtesting.accuracy import NAIVE_WINDOW
from volstream.backtesting.history import COMBINED, NAIVE
from volstream.backtesting.results import TEST_SIZE, Scoreboard
from volstream.backtesting.robustness import PERIOD
from volstream.reports.backtest_tables import DECIDED, ahead

_MAX_DECISIVE_RETURNS = 5


class _Decided(NamedTuple):
    """A ratio with and without its decisive return."""

    model: str
    span: str
    ratio: float
    without: float

    @property
    def importance(self) -> tuple[bool, float]:
        return self.model == COMBINED, abs(math.log(self.ratio / self.without))


def introduction(scoreboard: Scoreboard) -> str:
    scores = [score for series in scoreboard.series for score in series.horizons]
    first, last = min(s.first for s in scores)[:10], max(s.last for s in scores)[:10]
    symbols = list(dict.fromkeys(series.symbol for series in scoreboard.series if series.horizons))
    return (
        f"Backtest of {symbols[0] if len(symbols) == 1 else f'{len(symbols)} symbols'}, {first} to "
        f"{last}. Each volatility forecast is scored on the returns that followed it: a lower loss "
        f"is better. '{COMBINED}' is the forecast that volstream publishes, and '{NAIVE}' is the "
        f"mean squared return of the last {NAIVE_WINDOW} bars. A ratio is a forecast's loss "
        f"divided by that of {scoreboard.benchmark}."
    )


def decisive_returns(scoreboard: Scoreboard) -> list[str]:
    """A sentence for each of the returns that matter most, and one for the mean of all symbols."""
    by_return: dict[tuple[str, str, float], list[_Decided]] = defaultdict(list)
    for series in scoreboard.series:
        for score in series.horizons:
            span = ahead(score.horizon, series.bar)
            for name, model in score.models.items():
                if (found := model.decisive) and model.ratio:
                    decided = _Decided(name, span, model.ratio, found.ratio_without)
                    by_return[series.symbol, found.time, found.change].append(decided)
    ranked = sorted(by_return, key=lambda it: max(x.importance for x in by_return[it]))[::-1]
    lines = [
        f"{symbol}: one return, {change:+.3g} on {time}, decides a score. "
        f"Without it, {_without(by_return[symbol, time, change])}"
        for symbol, time, change in ranked[:_MAX_DECISIVE_RETURNS]
    ]
    if others := ranked[_MAX_DECISIVE_RETURNS:]:
        lines.append(f"Other returns that decide a score: {len(others):,}.")
    overall = [
        _Decided(name, ahead(summary.horizon, summary.bar), model.ratio, without)
        for summary in scoreboard.summary
        for name, model in summary.models.items()
        if (without := model.ratio_without_decisive)
    ]
    if overall and not scoreboard.has_one_symbol:
        which = "that return" if len(ranked) == 1 else "those returns"
        lines.append(f"All symbols: without {which}, {_without(overall)}")
    return lines


def _without(scores: list[_Decided]) -> str:
    """Of the combined forecast if it is among them, or else of the model that changes most."""
    model = max(scores, key=lambda score: score.importance).model
    figures = [
        f"{score.without:.3f} instead of {score.ratio:.3f} at {score.span}"
        for score in scores
        if score.model == model
    ]
    return f"the ratio of {model} is {', and '.join(figures)}."


def glossary(scoreboard: Scoreboard, in_full: bool) -> dict[str, str]:
    """What the columns mean. `in_full` adds those of the tables of a single symbol."""
    benchmark = scoreboard.benchmark
    terms = {
        "ratio": f"Of the mean loss (QLIKE): under 1 beats {benchmark}. Rank by this. At one bar "
        "most of the loss is noise, so even 0.98 is a useful gain.",
        "median": f"The median ratio over periods of {PERIOD} bars, which one shock cannot decide. "
        "It needs three periods.",
    }
    if decisive_returns(scoreboard):
        terms[DECIDED] = "One extreme return decides this ratio. The ratio still includes it."
    if not scoreboard.has_one_symbol:
        terms["wins"] = "The symbols with a ratio under 1."
    terms["*" if scoreboard.has_one_symbol else "*, in set"] = (
        "Not shown to be worse than the best model (in the 90% model confidence set)."
    )
    if in_full:
        terms["DM p"] = f"Diebold-Mariano: does the mean loss differ from that of {benchmark}?"
        terms["Wilcoxon p"] = "The same for the typical bar. It favours forecasts that are too low."
        terms["MAE to HMSE"] = (
            "Absolute and relative errors of the volatility, for comparison with published work. "
            "They too favour low forecasts."
        )
    if scoreboard.risk_summary:
        terms["Kupiec"] = (
            f"Is VaR breached as often as expected? A test passes with p above {TEST_SIZE}."
        )
        terms["indep."] = "Are the breaches independent, or do they cluster?"
        if in_full:
            terms["joint"] = "Both of those tests at once."
        terms["ES"] = "Are the losses beyond VaR no larger than the expected shortfall?"
        terms["Basel"] = "Green, yellow or red, by the breaches in the last 250 outcomes."
    return terms


def notes(scoreboard: Scoreboard) -> Iterator[str]:
    """What was left out."""
    yield from series_notes(scoreboard)
    yield from rejections(scoreboard)


def series_notes(scoreboard: Scoreboard) -> Iterator[str]:
    """Series with the same note share a line."""
    has_sizes = len({series.bar for series in scoreboard.series}) > 1
    names_by_note: dict[str, list[str]] = {}
    for series in scoreboard.series:
        for note in series.notes:
            name = f"{series.symbol} ({series.bar})" if has_sizes else series.symbol
            names_by_note.setdefault(note, []).append(name)
    for note, names in names_by_note.items():
        is_for_all = len(names) == len(scoreboard.series) > 1
        yield f"{'Every symbol' if is_for_all else ', '.join(names)}: {note}"


def rejections(scoreboard: Scoreboard) -> Iterator[str]:
    if scoreboard.rejected:
        counts = ", ".join(f"{count:,} {reason}" for reason, count in scoreboard.rejected.items())
        yield f"Prices rejected: {counts}. `volstream run` lists them."
