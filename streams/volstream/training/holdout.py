"""Trains a whole network, and tests it on bars that it has not seen: before and after promotion."""

from collections.abc import Mapping, Sequence

import numpy as np

from volmodels.model import Artifact, Integers
from volmodels.neural import weights
from volmodels.neural.champion_challenger import (
    ChallengerScore,
    bars_through,
    compare,
    holdout_start,
    model_forecasts,
    network_forecasts,
    training_part,
)
from volmodels.neural.inputs import Inputs, InputTable
from volmodels.neural.samples import pool
from volmodels.neural.serving import ServedNetwork, load
from volstream.settings.training import TrainerSettings
from volstream.training.lineage import FOREVER, Lineage, Version, VersionResolver
from volstream.training.task import RoundResult, TrainingTask

_BASELINES = ("ewma", "garch")  # what a network with no champion has to beat
_FEWEST_TRAINING_BARS = 250
# A one-sided test at 1%. It is strict because rounds repeat, and because a forecast that is too
# low wins in most calm periods.
_CRITICAL_T = 2.326


def review_champion(
    task: TrainingTask, lineage: Lineage, payloads: Mapping[str, bytes], rules: TrainerSettings
) -> RoundResult | None:
    """Rolls back a champion that has scored worse than its fallback since it was promoted."""
    champion = _champion(task, lineage, payloads)
    if not champion or champion.version not in [v.name for v in lineage.versions if not v.adapted]:
        return None
    times = _times(task)
    if _bars_after(times, max(v.trained_through for v in lineage.versions)) < rules.new_bars:
        return None
    without = lineage.without([champion.version])
    fallback, since = _champion(task, without, payloads), champion.trained_through
    tested = _score(task, _tables(task), since, load(champion.payload), fallback)
    if not tested or tested[1].gain > -rules.min_gain or tested[1].t_statistic > -_CRITICAL_T:
        return None
    message = f"{task.slot}: rolled back {champion.version}, {_describe_score(*tested)}."
    return RoundResult(without, message)


def train_challenger(
    task: TrainingTask, lineage: Lineage, payloads: Mapping[str, bytes], rules: TrainerSettings
) -> RoundResult:
    """Trains and scores a challenger, if there are enough bars that no version has seen."""
    slot, times, champion = task.slot, _times(task), _champion(task, lineage, payloads)
    champion_cutoff = champion.trained_through if champion else -FOREVER
    split = max(holdout_start(times, rules.holdout_bars), champion_cutoff)
    tried = [v.trained_through for v in lineage.versions if v.status != "retired"]
    if (unseen := _bars_after(times, max([split, *tried]))) < rules.new_bars:
        return RoundResult(lineage, f"{slot}: {unseen} of the {rules.new_bars} new bars needed.")

    tables = _tables(task)
    samples = pool([training_part(table, split, task.gap_bars) for table in tables])
    if (usable := np.count_nonzero(samples.draw_weights)) < _FEWEST_TRAINING_BARS:
        message = f"{slot}: {usable} of {_FEWEST_TRAINING_BARS} bars to train on."
        return RoundResult(lineage, message)

    from volmodels.neural.fitting import fit  # imports torch

    start = load(champion.payload).weights if champion else None
    trained = fit(task.description, samples, rules.steps, lineage.versions_trained, start)
    if not (tested := _score(task, tables, split, ServedNetwork(trained), champion)):
        return RoundResult(lineage, f"{slot}: too few new bars can be scored to test a challenger.")

    rival, score = tested
    won = score.gain > 0
    if champion:
        won = score.gain > rules.min_gain and score.t_statistic > _CRITICAL_T
    payload = weights.encode(trained)
    version = Version(
        name=lineage.next_name(payload),
        trained_through=lineage.history_through,
        status="promoted" if won else "rejected",
        rival=rival,
        score=score,
    )
    caveat = ", but the gain is too small or not significant" if score.gain > 0 and not won else ""
    message = f"{slot}: {version.status} {version.name}, {_describe_score(rival, score)}{caveat}."
    return RoundResult(lineage.with_version(version), message, version, payload, is_notable=True)


def _champion(
    task: TrainingTask, lineage: Lineage, payloads: Mapping[str, bytes]
) -> Artifact | None:
    return VersionResolver({task.slot: lineage}, payloads).current(task.slot)


def _times(task: TrainingTask) -> list[Integers]:
    return [np.array([bar.time for bar in bars]) for bars in task.series]


def _bars_after(times: Sequence[Integers], time: int) -> int:
    return max(len(series) - bars_through(series, time) for series in times)


def _tables(task: TrainingTask) -> list[InputTable]:
    return [Inputs(task.description, task.slot.bar).update_many(bars) for bars in task.series]


def _score(
    task: TrainingTask,
    tables: Sequence[InputTable],
    after: int,
    network: ServedNetwork,
    rival: Artifact | None,
) -> tuple[str, ChallengerScore] | None:
    """The rival's name, and the score against it. Without a rival, the best baseline is used."""
    if rival:
        served = load(rival.payload)
        rivals = {rival.version: [network_forecasts(served, table, after) for table in tables]}
    else:
        rivals = {
            kind: [model_forecasts(kind, task.slot.bar, bars, after) for bars in task.series]
            for kind in _BASELINES
        }
    ours = [network_forecasts(network, table, after) for table in tables]
    scores = [(name, s) for name, theirs in rivals.items() if (s := compare(tables, ours, theirs))]
    return min(scores, key=lambda item: item[1].gain, default=None)


def _describe_score(rival: str, score: ChallengerScore) -> str:
    return (
        f"with a QLIKE {abs(score.gain):.1%} {'below' if score.gain > 0 else 'above'} that of "
        f"{rival} (t = {score.t_statistic:.1f}; {score.bars} bars, {score.symbols} series)"
    )
