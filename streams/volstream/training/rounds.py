"""One round of training and promotion: the same for the trainer and for `--retrain`."""

import zlib
from collections.abc import Iterable, Mapping, Sequence
from importlib.util import find_spec
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from volmodels.model import Bar
from volmodels.neural import weights
from volmodels.neural.champion_challenger import (
    HORIZONS,
    ChallengerScore,
    bars_through,
    compare,
    holdout_start,
    model_forecasts,
    network_forecasts,
    training_part,
)
from volmodels.neural.description import NetworkDescription
from volmodels.neural.inputs import Inputs, InputTable
from volmodels.neural.live import HybridSpec
from volmodels.neural.samples import pool
from volmodels.neural.serving import ServedNetwork, load
from volstream.errors import UserError
from volstream.settings.schema import Settings
from volstream.training.lineage import FOREVER, Lineage, Slot, Version, VersionResolver

Histories = Mapping[tuple[str, str], Sequence[Bar]]  # by symbol and bar size

_BASELINES = ("ewma", "garch")  # what a network with no champion has to beat
_FEWEST_TRAINING_BARS = 250
# One-sided at 1%: rounds repeat, and a forecast biased low wins in most calm holdouts.
_CRITICAL_T = 2.326


class TrainingTask(NamedTuple):
    """A network that the settings ask for, and the series that it learns from."""

    slot: Slot
    description: NetworkDescription
    series: list[Sequence[Bar]]
    gap_bars: int


class RoundResult(NamedTuple):
    lineage: Lineage
    message: str
    version: Version | None = None  # None where no challenger was trained
    payload: bytes = b""


def require_torch(purpose: str) -> None:
    if find_spec("torch") is None:
        raise UserError(f"{purpose} needs torch: pip install 'volstream[train]'.")


def networks(settings: Settings) -> dict[str, NetworkDescription]:
    """The models in use that are networks."""
    return {
        model.name: model.spec.describe()
        for variant in settings.variants
        for model in settings.models_of(variant)
        if model.kind == "hybrid" and isinstance(model.spec, HybridSpec)
    }


def chosen_symbols(settings: Settings, series: Iterable[tuple[str, str]]) -> dict[Slot, list[str]]:
    """The symbols that each network learns from: at most `max_symbols`, by a stable hash."""
    chosen: dict[Slot, list[str]] = {}
    names = networks(settings)
    for symbol, bar in sorted(series, key=lambda key: (zlib.crc32(key[0].encode()), key)):
        for model in settings.models_of(settings.for_symbol(symbol)):
            if model.name in names:
                chosen.setdefault(Slot(model.name, bar), []).append(symbol)
    return {slot: chosen[slot][: settings.trainer.max_symbols] for slot in sorted(chosen)}


def training_tasks(settings: Settings, histories: Histories) -> list[TrainingTask]:
    found, descriptions = [], networks(settings)
    with_bars = [series for series, bars in histories.items() if bars]
    for slot, symbols in chosen_symbols(settings, with_bars).items():
        longest = max(max(settings.for_symbol(symbol).horizons) for symbol in symbols)
        series = [histories[symbol, slot.bar] for symbol in symbols]
        gap_bars = max(longest, int(HORIZONS[-1]))
        found.append(TrainingTask(slot, descriptions[slot.model], series, gap_bars))
    return found


def run_round(task: TrainingTask, resolver: VersionResolver, settings: Settings) -> RoundResult:
    """Train and score a challenger, if there are enough bars that no champion has seen."""
    slot, rules = task.slot, settings.trainer
    lineage = resolver.lineages.get(slot, Lineage()).with_description(task.description)
    newest = max(bars[-1].time for bars in task.series)
    lineage = replace(lineage, history_through=newest)
    if lineage.pinned:
        return RoundResult(lineage, f"{slot}: pinned to {lineage.pinned}, so not retrained.")

    times = [np.array([bar.time for bar in bars]) for bars in task.series]
    champion = VersionResolver({slot: lineage}, resolver.payloads).current(slot)
    champion_cutoff = champion.trained_through if champion else -FOREVER
    split = max(holdout_start(times, rules.holdout_bars), champion_cutoff)
    tried = [v.trained_through for v in lineage.versions if v.status != "retired"]
    seen = max([split, *tried])
    unseen = max(len(series) - bars_through(series, seen) for series in times)
    if unseen < rules.new_bars:
        return RoundResult(lineage, f"{slot}: {unseen} of the {rules.new_bars} new bars needed.")

    tables = [Inputs(task.description, slot.bar).update_many(bars) for bars in task.series]
    samples = pool([training_part(table, split, task.gap_bars) for table in tables])
    if (usable := np.count_nonzero(samples.draw_weights)) < _FEWEST_TRAINING_BARS:
        message = f"{slot}: {usable} of {_FEWEST_TRAINING_BARS} bars to train on."
        return RoundResult(lineage, message)

    from volmodels.neural.fitting import fit  # imports torch

    champion_network = load(champion.payload) if champion else None
    # Fine-tuning a fine-tuned champion would reuse the same bars in every round, and overfit.
    # So each challenger starts from the shipped weights, where they apply.
    origin = next((v for v in lineage.vintages() if v.trained_through <= split), champion)
    start = load(origin.payload).weights if origin else None
    trained = fit(task.description, samples, rules.steps, lineage.versions_trained, start)
    scores = _scores(task, tables, split, ServedNetwork(trained), champion_network)
    if not scores:
        return RoundResult(lineage, f"{slot}: too few new bars can be scored to test a challenger.")

    rival, score = min(scores.items(), key=lambda item: item[1].gain)
    won = score.gain > 0
    if champion:
        rival = champion.version
        won = score.gain > rules.min_gain and score.t_statistic > _CRITICAL_T
    payload = weights.encode(trained)
    version = Version(
        name=lineage.next_name(payload),
        trained_through=newest,
        status="promoted" if won else "rejected",
        rival=rival,
        score=score,
    )
    return RoundResult(lineage.with_version(version), _summary(slot, version), version, payload)


def _scores(
    task: TrainingTask,
    tables: Sequence[InputTable],
    split: int,
    challenger: ServedNetwork,
    champion: ServedNetwork | None,
) -> dict[str, ChallengerScore]:
    if champion:
        rivals = {"champion": [network_forecasts(champion, t, split) for t in tables]}
    else:
        rivals = {
            kind: [model_forecasts(kind, task.slot.bar, s, split) for s in task.series]
            for kind in _BASELINES
        }
    ours = [network_forecasts(challenger, table, split) for table in tables]
    scores = {name: compare(tables, ours, theirs) for name, theirs in rivals.items()}
    return {name: score for name, score in scores.items() if score}


def _summary(slot: Slot, version: Version) -> str:
    score = version.score
    caveat = ", but the gain is too small or not significant"
    return (
        f"{slot}: {version.status} {version.name}, with a QLIKE {abs(score.gain):.1%} "
        f"{'below' if score.gain > 0 else 'above'} that of {version.rival} "
        f"(t = {score.t_statistic:.1f}; {score.bars} bars, {score.symbols} series)"
        f"{caveat if version.status == 'rejected' and score.gain > 0 else ''}."
    )
