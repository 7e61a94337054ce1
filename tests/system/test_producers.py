"""Input as other producers write it: in transactions, compressed, or on a compacted topic."""

import asyncio
import itertools

import msgspec
from aiokafka import AIOKafkaProducer
from msgspec.structs import replace

from tests.support.pipeline import wait_until
from volstream.kafka.follow import follow
from volstream.kafka.topics import ensure_topics, partition_of


def produce(pipeline, prices, abort=False, key=lambda price: price.symbol, **options):
    async def send():
        async with AIOKafkaProducer(
            bootstrap_servers=pipeline.kafka.servers, **options
        ) as producer:
            if "transactional_id" in options:
                await producer.begin_transaction()
            for price in prices:
                value, partition = msgspec.json.encode(price), partition_of(price.symbol, 3)
                await producer.send(
                    f"{pipeline.prefix}prices", value, key(price).encode(), partition
                )
            await producer.flush()
            if "transactional_id" in options:
                await (producer.abort_transaction() if abort else producer.commit_transaction())

    asyncio.run(send())


def held(pipeline):
    deliveries = follow(
        pipeline.kafka, pipeline.prefix, ["prices"], from_beginning=True, to_end=True
    )
    return [delivery.value for delivery in deliveries]


def wrong(prices):
    return [replace(price, close=price.close * 1.01) for price in prices]


def test_every_codec_is_read_and_aborted_records_never(pipeline, closes, undisturbed):
    ensure_topics(pipeline.kafka, pipeline.prefix)
    pipeline.worker()
    for number, codec in enumerate(["gzip", "snappy", "lz4", "zstd"]):
        produce(pipeline, closes[number * 1000 : (number + 1) * 1000], compression_type=codec)

    produce(pipeline, wrong(closes[4000:]), abort=True, transactional_id=pipeline.prefix)
    produce(pipeline, closes[4000:], transactional_id=pipeline.prefix)
    produce(pipeline, wrong(closes[4000:]), abort=True, transactional_id=pipeline.prefix)

    pipeline.assert_publishes(undisturbed)
    assert sorted(held(pipeline)) == sorted(map(msgspec.json.encode, closes))


def test_the_gaps_that_compaction_leaves_are_no_loss(pipeline, closes, undisturbed):
    compacted = {"cleanup.policy": "compact", "segment.ms": 100, "min.cleanable.dirty.ratio": 0}
    with pipeline.admin() as admin:
        topic = {"num_partitions": 3, "configs": {k: str(v) for k, v in compacted.items()}}
        admin.create_topics({f"{pipeline.prefix}prices": topic}, wait_for_metadata=True)

    def by_day(price):
        return f"{price.symbol}/{price.time}"

    doubled = itertools.chain(*zip(wrong(closes[:800]), closes[:800], strict=True))
    produce(pipeline, doubled, key=by_day)
    superseded = set(map(msgspec.json.encode, wrong(closes[:800])))
    sent = 800

    def is_compacted():
        nonlocal sent  # only a write rolls the segment, and only a rolled one is cleaned
        produce(pipeline, closes[sent : sent + 8], key=by_day)
        sent += 8
        return not superseded.intersection(held(pipeline))

    wait_until(is_compacted, "the broker to compact the topic")
    produce(pipeline, closes[sent:], key=by_day)
    pipeline.worker()

    pipeline.assert_publishes(undisturbed)
