"""`--retrain`: the trainer's rounds within a replay, on the past only."""

from collections.abc import Callable, Iterable, Sequence

import msgspec

from volmodels.model import Artifact, Bar
from volstream.errors import UserError
from volstream.settings.schema import Settings
from volstream.times import HOUR
from volstream.training.lineage import FOREVER, Lineage, Slot, VersionResolver
from volstream.training.rounds import (
    Histories,
    networks,
    require_torch,
    run_round,
    training_tasks,
)
from volstream.training.task import TrainingTask


class _RetrainingState(msgspec.Struct):
    """`run --state` stores this in a record, whose format version covers it."""

    next_time: int
    next_rounds: dict[Slot, int]
    lineages: dict[Slot, Lineage]
    payloads: dict[str, bytes]


class Retraining:
    """An `ArtifactSource`. Each network has a round about once in `holdout_bars`."""

    def __init__(self, settings: Settings, notify: Callable[[str], None]) -> None:
        require_torch("--retrain")
        self._settings, self._notify = settings, notify
        self._resolver = VersionResolver({}, {})
        self._next_time = -FOREVER if networks(settings) else FOREVER
        self._next_rounds: dict[Slot, int] = {}

    def serving(self, model: str, bar: str, time: int) -> Artifact | None:
        return self._resolver.serving(model, bar, time)

    def due(self, time: int) -> bool:
        return time >= self._next_time

    def before(self, time: int, histories: Histories) -> None:
        """Run the rounds that are due, before the first price at or after `time`."""
        next_rounds = {}
        for task in training_tasks(self._settings, histories):
            next_rounds[task.slot] = self._next_rounds.get(task.slot, time)
            if next_rounds[task.slot] <= time:
                self._run_round(task)
                next_rounds[task.slot] = time + self._interval(task.series)
        self._next_rounds = next_rounds
        self._next_time = min(
            next_rounds.values(), default=time + self._interval(histories.values())
        )

    def save(self) -> bytes:
        lineages, payloads = dict(self._resolver.lineages), dict(self._resolver.payloads)
        return msgspec.msgpack.encode(
            _RetrainingState(self._next_time, self._next_rounds, lineages, payloads)
        )

    def restore(self, saved: bytes) -> None:
        try:
            state = msgspec.msgpack.decode(saved, type=_RetrainingState)
        except msgspec.DecodeError as error:
            raise UserError(f"The saved state of --retrain cannot be read: {error}.") from error
        wanted = networks(self._settings)
        lineages = {
            slot: lineage.with_description(wanted.get(slot.model, lineage.description))
            for slot, lineage in state.lineages.items()
        }
        self._resolver = VersionResolver(lineages, state.payloads)
        self._next_rounds = state.next_rounds
        if wanted and state.next_time != FOREVER:
            self._next_time = state.next_time

    def _run_round(self, task: TrainingTask) -> None:
        outcome = run_round(task, self._resolver, self._settings)
        if outcome.is_notable:
            self._notify(outcome.message)
        lineages = {**self._resolver.lineages, task.slot: outcome.lineage}
        payloads = dict(self._resolver.payloads)
        if outcome.version:
            payloads[outcome.version.name] = outcome.payload
        promoted = [
            version.name
            for lineage in lineages.values()
            for version in lineage.versions
            if version.status == "promoted"
        ]
        kept = {name: payloads.get(name, b"") for name in promoted}
        self._resolver = VersionResolver(lineages, kept)

    def _interval(self, series: Iterable[Sequence[Bar]]) -> int:
        """The time that the last `holdout_bars` took, which grows while the history is short."""
        bars = max(series, key=len, default=())[-self._settings.trainer.holdout_bars - 1 :]
        return max(bars[-1].time - bars[0].time if bars else 0, HOUR)
