"""How a worker would read the latest records of the input, and whether their keys will do."""

import time
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing
from functools import lru_cache
from typing import Any, get_args

from kafka import KafkaConsumer, TopicPartition, errors

from volstream.codecs.json import encode
from volstream.codecs.topics import InputCodec
from volstream.doctor.finding import Finding, Level
from volstream.engine.config import make_config
from volstream.engine.ingest.validation import check_symbol, read_time
from volstream.kafka.clients import blocking_options, explaining_errors
from volstream.kafka.topics import partition_of
from volstream.messages.envelope import Envelope
from volstream.messages.price import Price
from volstream.messages.rejected import Rejection
from volstream.settings.connections import Partitioner
from volstream.settings.schema import Settings
from volstream.times import format_day, format_time

_RECORDS = 1200
_SECONDS = 15

_config = lru_cache(maxsize=64)(make_config)

Sample = Mapping[int, Sequence[Envelope[Price]]]  # by partition


def check_prices(settings: Settings) -> Iterator[Finding]:
    topic, codec = settings.prefix + settings.input.topic, InputCodec(settings)
    records = _latest_records(settings, topic)
    if not any(records.values()):
        if records:
            yield Finding("ok", "prices", f"{topic} holds no records yet.")
        return
    sample = {number: codec.decode(own, f"{topic}/{number}") for number, own in records.items()}
    yield from _reading(settings, topic, [e for envelopes in sample.values() for e in envelopes])
    yield from _keys(settings, sample)


def _latest_records(settings: Settings, topic: str) -> dict[int, list[Any]]:
    """Nothing if the topic is missing or denied, which the check of the topics reports."""
    options = blocking_options(settings.kafka) | {"allow_auto_create_topics": False}
    with (
        explaining_errors(settings.kafka),
        closing(KafkaConsumer(**options, isolation_level="read_committed")) as consumer,
    ):
        if topic not in consumer.topics():
            return {}
        parts = [TopicPartition(topic, number) for number in consumer.partitions_for_topic(topic)]
        consumer.assign(parts)
        starts = consumer.beginning_offsets(parts, _SECONDS * 1000)
        ends = consumer.end_offsets(parts, _SECONDS * 1000)
        for part in parts:
            consumer.seek(part, max(starts[part], ends[part] - max(_RECORDS // len(parts), 10)))
        found: dict[int, list[Any]] = {part.partition: [] for part in parts}
        deadline = time.monotonic() + _SECONDS
        while time.monotonic() < deadline and any(consumer.position(p) < ends[p] for p in parts):
            try:
                fetched = consumer.poll(timeout_ms=500)
            except errors.TopicAuthorizationFailedError:
                return {}
            for part, records in fetched.items():
                found[part.partition] += [r for r in records if r.offset < ends[part]]
        return found


def _reading(settings: Settings, topic: str, sample: list[Envelope[Price]]) -> Iterator[Finding]:
    if not sample:
        text = f"All of the latest records of {topic} are skipped: check [input] only and batch."
        yield Finding("danger", "prices", text)
        return
    reasons: Counter[str] = Counter()
    examples, read = {}, ""
    for envelope in sample:
        try:
            read = _describe(settings, envelope)
        except Rejection as rejection:
            reasons[rejection.reason] += 1
            examples[rejection.reason] = (
                f"{envelope.source} at {envelope.offset}: {rejection.detail}"
            )
    if read:
        text = f"{len(sample) - reasons.total():,} of the latest {len(sample):,} prices in {topic}"
        yield Finding("ok", "prices", f"{text} can be read, such as {read}.")
    level: Level = "warning" if read else "danger"
    for reason, count in reasons.most_common(3):
        text = f"{count:,} of the latest {len(sample):,} are rejected as {reason}, such as "
        yield Finding(level, "prices", text + examples[reason])


def _describe(settings: Settings, envelope: Envelope[Price]) -> str:
    """Raises `Rejection` for what is wrong whatever the symbol's earlier prices were."""
    if (price := envelope.message) is None:
        raise Rejection.of(envelope)
    check_symbol(price.symbol)
    if price == Price(price.symbol, price.time):
        raise Rejection("no_price", "The message has no price: name its field in [input] fields.")
    config = _config(settings, settings.for_symbol(price.symbol))
    moment, day = read_time(price.time, config.hours, config.zone)
    when = format_time(moment) if day is None else format_day(day)
    return f"{encode(price).decode()[:300]}, whose time is {when}"


def _keys(settings: Settings, sample: Sample) -> Iterator[Finding]:
    if settings.input.repartition:
        yield Finding("ok", "keys", "Any keys will do: the input is repartitioned by symbol.")
        return
    places = defaultdict(set)
    for number, envelopes in sample.items():
        for price in (envelope.message for envelope in envelopes if envelope.message):
            if not price.is_for_every_partition:
                places[price.symbol].add(number)
    if spread := sorted(symbol for symbol, numbers in places.items() if len(numbers) > 1):
        text = (
            f"The prices of {spread[0][:60]!r} are on {len(places[spread[0]])} partitions, and "
            "only those on one are accepted: set [input] repartition = true, or key them by symbol."
        )
        yield Finding("danger", "keys", text)
    elif places:
        yield _partitioner(settings.kafka.partitioner, places, len(sample))


def _partitioner(chosen: Partitioner, places: Mapping[str, set[int]], count: int) -> Finding:
    matching = [
        name
        for name in get_args(Partitioner)
        if all(on == {partition_of(symbol, count, name)} for symbol, on in places.items())
    ]
    if chosen in matching:
        return Finding("ok", "keys", f"Symbols are partitioned by {chosen}, as the settings say.")
    harm = "so `publish` and `state import` would put them on other partitions"
    if matching:
        text = f'Producers hash symbols by {matching[0]}, {harm}: set [kafka] partitioner = "'
        return Finding("warning", "keys", f'{text}{matching[0]}".')
    text = (
        f"Each symbol keeps to one partition, which is enough for workers, but not by its hash, "
        f"{harm}: to use them, set [input] repartition = true."
    )
    return Finding("warning", "keys", text)
