"""Turns the engine's messages into a scoreboard.

The summaries average ratios, not losses, so that all symbols have equal weight.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from statistics import geometric_mean
from typing import get_args

import numpy as np

from volmodels.evaluation.comparisons import HypothesisTest
from volmodels.evaluation.coverage import Zone
from volstream.backtesting.accuracy import (
    Comparison,
    build_comparison,
    score_horizon,
    score_trailing,
)
from volstream.backtesting.history import COMBINED, NAIVE, ForecastHistory, Mask, collect_histories
from volstream.backtesting.results import (
    TEST_SIZE,
    HorizonScore,
    HorizonSummary,
    ModelScore,
    ModelSummary,
    PassCount,
    RiskScore,
    RiskSummary,
    Scoreboard,
    SeriesScore,
)
from volstream.backtesting.risk import score_risks
from volstream.backtesting.robustness import is_decisive
from volstream.errors import UserError, suggestion
from volstream.messages.forecast import Forecast
from volstream.messages.output import SCHEMA, Message
from volstream.messages.rejected import Rejected
from volstream.settings.schema import Settings

_ZONES: tuple[Zone, ...] = get_args(Zone)


@dataclass(frozen=True)
class BacktestOptions:
    models_of: Callable[[str], Sequence[str]]  # the models that are configured for a symbol
    start: int | None = None  # earlier forecasts only warm the models up
    benchmark: str = NAIVE
    trailing_window: int | None = None


def options_for(
    settings: Settings, start: int | None, benchmark: str, trailing_window: int | None
) -> BacktestOptions:
    running = [model.name for own in settings.variants for model in settings.models_of(own)]
    known = list(dict.fromkeys([NAIVE, COMBINED, *running]))
    if benchmark not in known:
        hint = suggestion(benchmark, known)
        raise UserError(f"--against {benchmark!r} is not a model of this run; {hint}")

    def models_of(symbol: str) -> list[str]:
        return [model.name for model in settings.models_of(settings.for_symbol(symbol))]

    return BacktestOptions(models_of, start, benchmark, trailing_window)


@dataclass(frozen=True)
class BacktestResult:
    scoreboard: Scoreboard
    options: BacktestOptions
    comparisons: list[Comparison]  # one for each of the scoreboard's series


def run_backtest(messages: Iterable[Message], options: BacktestOptions) -> BacktestResult:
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

    comparisons, series = [], []
    for history in collect_histories(forecasts()):
        in_period = history.since(options.start)
        comparisons.append(build_comparison(history, in_period, options.benchmark))
        series.append(_score_series(comparisons[-1], in_period, options))
    if not any(one.horizons for one in series):
        cause = f"{series[0].symbol}: {series[0].notes[0]}" if series else "No symbol has two bars."
        if rejected:
            cause += f" Prices rejected: {rejected.total():,}; the first: {first_rejection[0]}"
        raise UserError(f"Nothing to score. {cause}")
    scoreboard = Scoreboard(
        schema=SCHEMA,
        benchmark=options.benchmark,
        summary=_summarize_accuracy(series),
        risk_summary=_summarize_risk(series),
        series=series,
        rejected=dict(rejected),
    )
    return BacktestResult(scoreboard, options, comparisons)


def _score_series(comparison: Comparison, in_period: Mask, options: BacktestOptions) -> SeriesScore:
    history, window = comparison.history, options.trailing_window
    scores = {h: score_horizon(comparison, h, options.benchmark) for h in history.horizons}
    horizons = [score for score in scores.values() if score]
    trailing = score_trailing(comparison, window) if window and horizons else None
    if horizons:
        notes = list(_omissions(comparison, in_period, options))
        notes += [f"Too few bars for a horizon of {h}." for h, s in scores.items() if s is None]
        if window and not trailing:
            notes.append(f"The trailing target needs over {window} returns that vary.")
    else:
        notes = [_reason_for_no_score(history, in_period, options.benchmark)]
    risk = score_risks(history.risk, options.start)
    return SeriesScore(history.symbol, history.bar, horizons, risk, trailing, notes)


def _omissions(comparison: Comparison, in_period: Mask, options: BacktestOptions) -> Iterator[str]:
    history = comparison.history
    expected = in_period & (history.volatilities[COMBINED][:, 0] > 0)
    missed = {
        name: int((expected & ~(history.volatilities[name][:, 0] > 0)).sum())
        for name in comparison.models
    }
    if missed[latest := max(missed, key=missed.__getitem__)]:
        yield f"Bars not compared because {latest} had no forecast: {missed[latest]:,}."
    if missing := [n for n in options.models_of(history.symbol) if n not in history.volatilities]:
        yield f"No forecast, so no score: {', '.join(missing)}."
    for name in history.volatilities:
        if name not in comparison.models:
            first = history.times[int(np.argmax(history.volatilities[name][:, 0] > 0))]
            yield f"{name} is not scored: it misses too many bars, and starts on {first}."
    if history.gaps:
        yield f"Returns left out of QLIKE for spanning a break or missing bars: {history.gaps:,}."


def _reason_for_no_score(history: ForecastHistory, in_period: Mask, benchmark: str) -> str:
    if not history.times:
        return f"Every return spans missing {history.bar} bars; try a longer --bar."
    if not in_period[:-1].any() and len(history.times) > 1:
        return f"Its bars end on {history.times[-1]}, with no outcome after --from."
    if not history.returns.any():
        return "Its price never moves."
    if history.volatilities and benchmark not in (*history.volatilities, NAIVE):
        return f"The benchmark, {benchmark}, made no forecast for it."
    return (
        f"Too few {history.bar} bars ({len(history.times) + 1:,}) for a forecast and its outcome; "
        "give a longer history, or a shorter --bar."
    )


def _summarize_accuracy(series: Sequence[SeriesScore]) -> list[HorizonSummary]:
    groups: dict[tuple[str, int], list[HorizonScore]] = defaultdict(list)
    for one in series:
        for score in one.horizons:
            groups[one.bar, score.horizon].append(score)
    return [
        HorizonSummary(bar, horizon, len(scores), _summarize_models(scores))
        for (bar, horizon), scores in sorted(groups.items())
    ]


def _summarize_models(scores: Sequence[HorizonScore]) -> dict[str, ModelSummary]:
    by_model: dict[str, list[ModelScore]] = defaultdict(list)
    for score in scores:
        for name, model in score.models.items():
            by_model[name].append(model)
    return {name: it for name, own in by_model.items() if (it := _summarize_model(own))}


def _summarize_model(scores: Sequence[ModelScore]) -> ModelSummary | None:
    ratios = [score.ratio for score in scores if score.ratio]
    if not ratios:
        return None
    medians = [score.median_ratio for score in scores if score.median_ratio]
    ratio = geometric_mean(ratios)
    without = geometric_mean(
        score.decisive.ratio_without if score.decisive else score.ratio
        for score in scores
        if score.ratio
    )
    in_set = [score.may_be_best for score in scores if score.confidence_set_p_value is not None]
    return ModelSummary(
        symbols=len(ratios),
        ratio=ratio,
        median_ratio=geometric_mean(medians) if medians else None,
        ratio_without_decisive=without if is_decisive(ratio, without) else None,
        wins=sum(each < 1 for each in ratios),
        in_confidence_set=PassCount(sum(in_set), len(in_set)),
    )


def _summarize_risk(series: Sequence[SeriesScore]) -> list[RiskSummary]:
    groups: dict[tuple[str, int, float], list[RiskScore]] = defaultdict(list)
    for one in series:
        for score in one.risk:
            groups[one.bar, score.horizon, score.level].append(score)
    return [
        RiskSummary(
            bar=bar,
            level=level,
            horizon=horizon,
            outcomes=sum(s.outcomes for s in scores),
            breach_rate=sum(s.breaches for s in scores) / sum(s.outcomes for s in scores),
            kupiec=_pass_count(s.kupiec for s in scores),
            independence=_pass_count(s.independence for s in scores),
            shortfall=_pass_count(s.shortfall for s in scores),
            traffic_lights={zone: sum(s.traffic_light == zone for s in scores) for zone in _ZONES},
        )
        for (bar, horizon, level), scores in sorted(groups.items())
    ]


def _pass_count(verdicts: Iterable[HypothesisTest]) -> PassCount:
    passes = [not verdict.rejects(TEST_SIZE) for verdict in verdicts if not verdict.undefined]
    return PassCount(sum(passes), len(passes))
