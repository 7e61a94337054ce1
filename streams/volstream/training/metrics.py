"""The trainer's metrics: its rounds, and the versions in the registry."""

import time
from collections.abc import Iterable

from prometheus_client import CollectorRegistry, Counter, Gauge

from volstream.times import SECOND
from volstream.training.lineage import Slot, VersionResolver

OUTCOMES = ("promoted", "rejected", "skipped", "conflict")


class TrainerMetrics:
    def __init__(self, registry: CollectorRegistry) -> None:
        def gauge(name: str, meaning: str, *labels: str) -> Gauge:
            return Gauge(f"volstream_{name}", meaning, labels, registry=registry)

        slot = ("model", "bar")
        self.rounds = Counter(
            "volstream_trainer_rounds",
            "Training rounds, by outcome.",
            [*slot, "outcome"],
            registry=registry,
        )
        self.failures = Counter(
            "volstream_trainer_failures", "Rounds that ended in an error.", registry=registry
        )
        self.last_success = gauge(
            "trainer_last_success_timestamp_seconds", "When all rounds last ended without error."
        )
        self.training_seconds = gauge(
            "trainer_training_seconds", "Time to train and score the last challenger.", *slot
        )
        self.qlike_ratio = gauge(
            "trainer_challenger_qlike_ratio", "The last challenger's QLIKE over its rival's.", *slot
        )
        self._age = gauge(
            "network_age_seconds", "Time since the serving version's data ended.", *slot
        )
        self._info = gauge("network_info", "1 for the version that serves.", *slot, "version")
        self._refused = gauge(
            "network_refused_versions", "Versions that should serve but are damaged.", *slot
        )
        self._shown: dict[Slot, str] = {}

    def show(self, slots: Iterable[Slot], resolver: VersionResolver) -> None:
        for slot in slots:
            for outcome in OUTCOMES:  # start at 0, or Prometheus misses the first increase
                self.rounds.labels(*slot, outcome)
            self._refused.labels(*slot).set(sum(of == slot for of, _ in resolver.refused))
            serving = resolver.current(slot)
            if slot in self._shown and (not serving or serving.version != self._shown[slot]):
                self._info.remove(*slot, self._shown.pop(slot))
                self._age.remove(*slot)
            if serving:
                self._shown[slot] = serving.version
                self._info.labels(*slot, serving.version).set(1)
                self._age.labels(*slot).set(time.time() - serving.trained_through / SECOND)
