"""The trainer: rounds on the history that workers keep in Redis, with results in the registry."""

import threading
import time
import traceback
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress

from prometheus_client import CollectorRegistry, Counter, Gauge
from redis import Redis

from volstream.engine.forecasting.bar_log import KEY_PREFIX, group_by_series, read_histories
from volstream.settings.schema import Settings
from volstream.state.connection import REDIS_ERRORS, explain
from volstream.state.stored import read_records
from volstream.times import SECOND
from volstream.training.lineage import Lineage, Slot, VersionResolver
from volstream.training.registry import Registry, RegistrySnapshot
from volstream.training.rounds import chosen_symbols, run_round, training_tasks
from volstream.training.task import TrainingTask

OUTCOMES = ("promoted", "rejected", "skipped", "conflict")
_LEASE_SECONDS = 20
_WATCH_SECONDS = 5  # between reads of the registry, where a person may pin or roll back
_RETRY_SECONDS = 60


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
        self.rollbacks = Counter(
            "volstream_trainer_rollbacks",
            "Rounds that rolled back a version, at some horizon or at all.",
            slot,
            registry=registry,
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
            self.rollbacks.labels(*slot)
            self._refused.labels(*slot).set(sum(of == slot for of, _ in resolver.refused))
            serving = resolver.current(slot)
            if slot in self._shown and (not serving or serving.version != self._shown[slot]):
                self._info.remove(*slot, self._shown.pop(slot))
                self._age.remove(*slot)
            if serving:
                self._shown[slot] = serving.version
                self._info.labels(*slot, serving.version).set(1)
                self._age.labels(*slot).set(time.time() - serving.trained_through / SECOND)


class Trainer:
    def __init__(
        self,
        settings: Settings,
        redis: Redis,
        metrics: TrainerMetrics,
        notify: Callable[[str], None],
    ) -> None:
        self._settings, self._redis, self._metrics, self._notify = settings, redis, metrics, notify
        self._registry = Registry(redis, settings.prefix)
        self._slots: list[Slot] = []
        self._shown: RegistrySnapshot | None = None

    def run_forever(self) -> None:
        """Retries after any error. Workers keep their versions without this process."""
        every, next_run = self._settings.trainer.every_seconds, 0.0
        while True:
            try:
                if time.monotonic() >= next_run:
                    self.run_once()
                    next_run = time.monotonic() + every
                time.sleep(min(max(next_run - time.monotonic(), 0), _WATCH_SECONDS))
                self._update_metrics()
            except Exception as error:
                self._metrics.failures.inc()
                known = isinstance(error, REDIS_ERRORS)
                self._notify(
                    explain(error, self._settings.redis) if known else traceback.format_exc()
                )
                time.sleep(min(every, _RETRY_SECONDS))

    def run_once(self) -> None:
        """Run a round for each network and bar size. Raises Redis' errors."""
        with self._lease():
            found = self._read_tasks()
            self._slots = [task.slot for task in found]
            if not found:
                self._notify("Redis has no history to train on yet: workers write it.")
            self._update_metrics()
            for task in found:
                self._metrics.rounds.labels(*task.slot, self._round(task)).inc()
        self._update_metrics()
        self._metrics.last_success.set_to_current_time()

    def _round(self, task: TrainingTask) -> str:
        slot, seen, started = task.slot, self._registry.read(), time.monotonic()
        if slot in seen.unreadable:
            self._notify(f"{seen.unreadable[slot]} They were not changed.")
            self._metrics.failures.inc()
            return "skipped"
        outcome = run_round(task, seen.resolver, self._settings)
        changed = outcome.lineage != seen.resolver.lineages.get(slot, Lineage())
        if changed and not self._registry.replace(seen, slot, outcome.lineage, outcome.payload):
            self._notify(f"{slot}: the versions changed during the round, so it is discarded.")
            return "conflict"
        self._notify(outcome.message)
        self._metrics.rollbacks.labels(*slot).inc(outcome.rolled_back)
        if outcome.version is None:
            return "skipped"
        self._metrics.training_seconds.labels(*slot).set(time.monotonic() - started)
        self._metrics.qlike_ratio.labels(*slot).set(1 - outcome.version.score.gain)
        return outcome.version.status

    def _read_tasks(self) -> list[TrainingTask]:
        """Bars are many times larger than their records, so only the chosen ones are decoded."""
        by_series = group_by_series(read_records(self._redis, self._settings.prefix, KEY_PREFIX))
        chosen: dict[str, bytes] = {}
        for slot, symbols in chosen_symbols(self._settings, by_series).items():
            for symbol in symbols:
                chosen |= by_series[symbol, slot.bar]
        return training_tasks(self._settings, read_histories(chosen, self._settings))

    def _update_metrics(self) -> None:
        if self._shown is None or self._shown.revision != self._registry.revision():
            self._shown = self._registry.read()
        self._metrics.show(self._slots, self._shown.resolver)

    @contextmanager
    def _lease(self) -> Iterator[None]:
        """Avoids duplicate work by a second trainer. Correctness depends only on `replace`."""
        key, done = f"{self._registry.key}:lease", threading.Event()
        lock = self._redis.lock(key, _LEASE_SECONDS, sleep=0.5, thread_local=False)
        if not lock.acquire(blocking=False):
            self._notify("Waiting for another trainer to finish.")
            lock.acquire()

        def renew() -> None:
            while not done.wait(_LEASE_SECONDS / 4):
                with suppress(*REDIS_ERRORS):
                    lock.reacquire()

        threading.Thread(target=renew, daemon=True).start()
        try:
            yield
        finally:
            done.set()
            with suppress(*REDIS_ERRORS):
                lock.release()
