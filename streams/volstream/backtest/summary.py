"""Scores over all symbols. Ratios are averaged, not losses, so all symbols have equal weight."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from statistics import geometric_mean

from volmodels.evaluation.coverage import Zone
from volmodels.evaluation.hypothesis import HypothesisTest
from volstream.backtest.results import (
    TEST_SIZE,
    HorizonScore,
    HorizonSummary,
    ModelSummary,
    PassCount,
    RiskScore,
    RiskSummary,
    SeriesScore,
)

_ZONES: tuple[Zone, ...] = ("green", "yellow", "red")


def summarize_accuracy(series: Sequence[SeriesScore]) -> list[HorizonSummary]:
    groups: dict[tuple[str, int], list[HorizonScore]] = defaultdict(list)
    for one in series:
        for score in one.horizons:
            groups[one.bar, score.horizon].append(score)
    return [
        HorizonSummary(bar, horizon, len(scores), _summarize_models(scores))
        for (bar, horizon), scores in sorted(groups.items())
    ]


def _summarize_models(scores: Sequence[HorizonScore]) -> dict[str, ModelSummary]:
    ratios: dict[str, list[float]] = defaultdict(list)
    in_set: dict[str, list[bool]] = defaultdict(list)
    for score in scores:
        for name, model in score.models.items():
            if model.ratio is not None:
                ratios[name].append(model.ratio)
            if model.confidence_set_p_value is not None:
                in_set[name].append(model.may_be_best)
    return {
        name: ModelSummary(
            symbols=len(own),
            ratio=geometric_mean(own),
            wins=sum(ratio < 1 for ratio in own),
            in_confidence_set=PassCount(sum(in_set[name]), len(in_set[name])),
        )
        for name, own in ratios.items()
    }


def summarize_risk(series: Sequence[SeriesScore]) -> list[RiskSummary]:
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
