"""The metrics of a worker's own work: what it received, what it sent, and how far behind it is."""

from collections import Counter as Tally
from collections.abc import Mapping, Sequence

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram

from volstream.messages.output import Message
from volstream.messages.rejected import Rejected

_SECONDS = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10, 60, 600)


class PipelineMetrics:
    def __init__(self, registry: CollectorRegistry, lag_metrics: Mapping[str, str]) -> None:
        """`lag_metrics` names the gauge of each input topic."""

        def counter(name: str, meaning: str, label: str) -> Counter:
            return Counter(f"volstream_{name}", meaning, [label], registry=registry)

        def gauge(name: str, meaning: str, *labels: str) -> Gauge:
            return Gauge(f"volstream_{name}", meaning, labels, registry=registry)

        def histogram(name: str, meaning: str) -> Histogram:
            return Histogram(f"volstream_{name}", meaning, buckets=_SECONDS, registry=registry)

        self._prices = counter("prices", "Prices received, by outcome.", "outcome")
        self._rejections = counter("rejections", "Messages sent to prices.rejected.", "reason")
        self._messages = counter("messages", "Output messages committed.", "topic")
        self.reloads = counter(
            "partition_reloads", "Times that a partition had to be loaded again.", "cause"
        )
        self._lags = {
            topic: gauge(name, f"Records of {topic} still to read.", "partition")
            for topic, name in lag_metrics.items()
        }
        self._lags_shown: set[tuple[str, int]] = set()
        self.ready = gauge("ready", "1 while /readyz answers 200, else 0.")
        self.commit_seconds = histogram(
            "commit_duration_seconds", "Time to save a batch's state and outbox in Redis."
        )
        self.latency_seconds = histogram(
            "latency_seconds",
            "From the Kafka timestamp of a batch's oldest record until its output is acknowledged.",
        )
        # A counter that starts at 1 shows no increase.
        for outcome in ("accepted", "duplicate", "held", "rejected"):
            self._prices.labels(outcome)
        for cause in ("fenced", "redis", "kafka", "schema_registry"):
            self.reloads.labels(cause)
        for reason in ("wrong_partition", "corrupt_state"):
            self._rejections.labels(reason)

    def show_lags(self, lags: Mapping[tuple[str, int], int]) -> None:
        """By topic and partition. One that is left out has moved to another worker."""
        for topic, partition in self._lags_shown - lags.keys():
            self._lags[topic].remove(str(partition))
        for (topic, partition), lag in lags.items():
            self._lags[topic].labels(str(partition)).set(lag)
        self._lags_shown = set(lags)

    def count(self, outcomes: Mapping[str, int], messages: Sequence[Message]) -> None:
        """Call it after a commit, so that work which is done again counts once."""
        for outcome, number in outcomes.items():
            self._prices.labels(outcome).inc(number)
        for topic, number in Tally(message.topic for message in messages).items():
            self._messages.labels(topic).inc(number)
        for message in messages:
            if isinstance(message, Rejected):
                self._rejections.labels(message.reason).inc()
