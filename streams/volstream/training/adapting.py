"""A round that adapts the shipped weights: it scores the new bars, and then learns from them."""

from collections.abc import Iterable

import numpy as np
from msgspec.structs import replace

from volmodels.errors import DataError
from volmodels.model import Artifact
from volmodels.neural import weights
from volmodels.neural.adaptation import Adaptation, observations
from volmodels.neural.champion_challenger import HORIZONS
from volmodels.neural.inputs import Inputs
from volmodels.neural.serving import load
from volstream.settings.training import TrainerSettings
from volstream.training.lineage import AdaptationState, Lineage, Version
from volstream.training.task import RoundResult, TrainingTask


def adapt(
    task: TrainingTask, lineage: Lineage, vintage: Artifact, rules: TrainerSettings
) -> RoundResult:
    slot, network, state = task.slot, load(vintage.payload), lineage.adaptation
    if state is None or state.vintage != vintage.version:
        state = AdaptationState(vintage=vintage.version)
    try:
        learned = (
            Adaptation.decode(network, state.sums) if state.sums else Adaptation.start(network)
        )
    except DataError as error:
        result = adapt(task, replace(lineage, adaptation=None), vintage, rules)
        message = f"{slot}: {error} It learns again from the history. {result.message}"
        return result._replace(message=message, is_notable=True)

    after = state.learned_through
    # The new bars whose outcomes are known at every horizon, from the longest series.
    times = ([b.time for b in bars[: -HORIZONS[-1]] if b.time > after] for bars in task.series)
    ends = np.array(max(times, key=len))
    if len(ends) < rules.new_bars:
        return RoundResult(lineage, f"{slot}: {len(ends)} of the {rules.new_bars} new bars needed.")

    tables = (Inputs(task.description, slot.bar).update_many(bars) for bars in task.series)
    series = [observations(network, table, after) for table in tables]
    for block in np.array_split(ends, len(ends) // rules.new_bars):
        learned.learn(series, after, block)
        after = int(block[-1])
    proven = learned.proven_horizons(state.in_use, rules.min_gain)
    new_state = replace(state, learned_through=after, in_use=proven, sums=learned.encode())
    lineage = replace(lineage, adaptation=new_state)

    score = learned.score(symbols=sum(len(each.times) > 0 for each in series))
    if score is None:
        return RoundResult(lineage, f"{slot}: too few bars have been scored to test a challenger.")
    adapted = proven or tuple(HORIZONS.tolist())  # a rejected version can still be pinned
    payload = weights.encode(learned.applied_to(network.weights, adapted))
    version = Version(
        name=lineage.next_name(payload),
        trained_through=lineage.history_through,
        status="promoted" if proven else "rejected",
        rival=vintage.version,
        score=score,
        adapted=adapted,
    )
    promoted = (v for v in lineage.versions if v.status == "promoted")
    failed = [v.name for v in promoted if not set(v.adapted) <= set(proven)]
    dropped = [horizon for horizon in state.in_use if horizon not in proven]
    return RoundResult(
        lineage.without(failed).with_version(version),
        f"{slot}: {_summary(version, dropped)}",
        version,
        payload,
        rolled_back=bool(dropped),
        is_notable=proven != state.in_use,
    )


def _summary(version: Version, dropped: list[int]) -> str:
    score = version.score
    rollback = f"rolled back at h = {_joined(dropped)}, and " if dropped else ""
    reason = f"adapted at h = {_joined(version.adapted)}"
    if version.status == "rejected":
        reason = "as no horizon has a record that is long and good enough"
    ratios = _joined(f"{ratio:.3f}" for ratio in score.ratios.values())
    return (
        f"{rollback}{version.status} {version.name}, {reason}. Its QLIKE over that of "
        f"{version.rival} is {ratios} at h = {_joined(score.ratios)} "
        f"({score.bars} bars, {score.symbols} series)."
    )


def _joined(values: Iterable[object]) -> str:
    return ", ".join(map(str, values))
