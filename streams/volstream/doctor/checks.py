"""Runs the checks, and holds those that involve the registry, or both Kafka and Redis."""

import logging
from collections.abc import Iterator
from contextlib import closing, suppress

from kafka.errors import UnknownTopicOrPartitionError

from volstream.codecs.registry import SchemaRegistry
from volstream.codecs.wire import schema_of
from volstream.doctor.finding import Finding, guarded
from volstream.doctor.prices import check_prices
from volstream.doctor.redis import check_redis
from volstream.doctor.topics import check_topics
from volstream.errors import UserError
from volstream.kafka import clients
from volstream.kafka.formats import OUTPUTS, Formats, topics_of
from volstream.kafka.offsets import OffsetReader
from volstream.settings.schema import Settings
from volstream.state import connection
from volstream.state.directory import PartitionDirectory
from volstream.state.partition import PartitionStore
from volstream.topology import STAGES, StageSpec, Topology

log = logging.getLogger(__name__)


def diagnose(settings: Settings) -> Iterator[Finding]:
    """A check is left out if what it needs has failed its own."""
    failed: set[str] = set()
    for name, check, needs in (
        ("settings", _check_settings, ()),
        ("redis", check_redis, ()),
        ("kafka", check_topics, ()),
        ("registry", _check_registry, ("settings",)),
        ("state", _check_positions, ("redis", "kafka")),
        ("prices", check_prices, ("settings", "kafka", "registry")),
    ):
        if failed.isdisjoint(needs):
            for finding in guarded(name, check(settings)):
                if finding.level == "error":
                    failed.add(name)
                yield finding


def log_dangers(settings: Settings) -> None:
    """For a worker's start. Errors are left out, because the worker reports them itself."""
    for check in (check_redis, check_topics, check_prices):
        with suppress(UserError):
            for finding in check(settings):
                if finding.level == "danger":
                    log.warning("Data is at risk. %s", finding.text)


def _check_settings(settings: Settings) -> Iterator[Finding]:
    Formats(settings)
    notices: list[str] = []
    Topology(settings, notices.append)
    text = f"Prices come from {settings.prefix}{settings.input.topic} as {settings.input.format}"
    yield Finding("ok", "settings", f"{text}, and the output is {settings.output.format}.")
    yield from (Finding("warning", "settings", notice) for notice in notices)


def _check_registry(settings: Settings) -> Iterator[Finding]:
    output = settings.output.format
    if output == "json" and settings.input.format.startswith("json"):
        return
    registry = SchemaRegistry(settings.schema_registry)
    subjects = registry.subjects()
    yield Finding("ok", "registry", f"{registry.name} answers, with {len(subjects):,} subjects.")
    for kind in OUTPUTS if output != "json" else ():
        subject = f"{settings.prefix}{kind.topic}-value"
        schema = schema_of(kind, kind.topic, output)
        if (
            kind.topic in topics_of(settings)
            and subject in subjects
            and not registry.accepts(subject, schema)
        ):
            text = (
                f"Our {output} schema is not compatible with that of {subject}: use another "
                "prefix, or change the subject's compatibility."
            )
            yield Finding("error", "registry", text)


def _check_positions(settings: Settings) -> Iterator[Finding]:
    for stage in (stage for stage in STAGES if stage.has_state):
        with (
            connection.explaining_errors(settings.redis),
            clients.explaining_errors(settings.kafka),
        ):
            yield from _check_position(settings, stage)


def _check_position(settings: Settings, stage: StageSpec) -> Iterator[Finding]:
    prefix, topic = settings.prefix, settings.input.source_of(stage.topic)
    with connection.connect(settings.redis) as redis:
        laid_out = PartitionDirectory(redis, prefix, stage.topic).partitions()
        # Before Kafka's offsets, which a running worker would otherwise have passed.
        positions = [
            PartitionStore(redis, prefix, stage.topic, n).position() for n in range(laid_out)
        ]
    if not any(topic_id or offset for offset, topic_id in positions):
        return
    with closing(OffsetReader(settings.kafka, prefix, [topic])) as reader:
        try:
            count, logs = reader.partitions(topic), reader.snapshot().logs
        except UnknownTopicOrPartitionError:
            count, logs = 0, {}
    if count and count != laid_out and not stage.is_internal:
        text = f"{prefix}{topic} has {count} partitions, and the state is laid out for {laid_out}"
        yield Finding("error", "state", f"{text}: run `volstream state repartition`.")
    lag, lost = 0, count == 0
    for number, (offset, topic_id) in enumerate(positions):
        if (kept := logs.get((topic, number))) and (topic_id or offset):
            lost |= topic_id != kept.topic_id or not kept.start <= offset <= kept.end
            lag += kept.end - offset
    if lost:
        text = (
            f"{prefix}{topic} no longer has the place where workers stopped, which has expired "
            "or was in another topic: to continue from what it holds, start with --accept-loss."
        )
        yield Finding("error", "state", text)
    else:
        yield Finding("ok", "state", f"The state is {lag:,} records behind {prefix}{topic}.")
