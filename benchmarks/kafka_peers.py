"""The worker's peers, each a process of its own.

    python kafka_peers.py PEER SERVERS TOPIC COUNT

A consumer prints its seconds for a record, over the last four fifths of COUNT records. Each imports
only what it needs, since Quix Streams has an environment of its own.
"""

import asyncio
import math
import os
import sys
import tempfile
import time
import uuid

import msgspec


class Tick(msgspec.Struct, gc=False):
    symbol: str
    time: int
    price: float


decode = msgspec.json.Decoder(Tick).decode


class Stopwatch:
    def __init__(self, count: int) -> None:
        self._count, self._seen = count, 0
        self._start: tuple[int, float] | None = None

    def saw(self, records: int) -> None:
        self._seen += records
        if self._start is None:
            if self._seen >= self._count // 5:
                self._start = self._seen, time.perf_counter()
        elif self._seen >= self._count:
            seen, started = self._start
            print((time.perf_counter() - started) / (self._seen - seen), flush=True)
            os._exit(0)


def bare_aiokafka(servers: str, topic: str, count: int) -> None:
    from aiokafka import AIOKafkaConsumer

    async def consume() -> None:
        watch = Stopwatch(count)
        options = {"bootstrap_servers": servers, "auto_offset_reset": "earliest"}
        async with AIOKafkaConsumer(topic, **options) as consumer:
            while True:
                # Faster than taking all that has come: the records stay in the cache.
                for records in (await consumer.getmany(timeout_ms=200, max_records=100)).values():
                    for record in records:
                        decode(record.value)
                    watch.saw(len(records))

    asyncio.run(consume())


def plain_faust(servers: str, topic: str, count: int) -> None:
    import faust

    async def consume() -> None:
        watch = Stopwatch(count)
        app = faust.App(
            uuid.uuid4().hex,
            broker=f"kafka://{servers}",
            datadir=tempfile.mkdtemp(dir="."),
            web_enabled=False,
            topic_disable_leader=True,
        )

        @app.agent(app.topic(topic, key_serializer="raw", value_serializer="raw"))
        async def only_decode(stream):
            async for value in stream:
                decode(value)
                watch.saw(1)

        await app.start()
        await app.wait_until_stopped()

    asyncio.run(consume())


def quix_ewma(servers: str, topic: str, count: int) -> None:
    from quixstreams import Application

    watch = Stopwatch(count)

    def update(tick: dict, state) -> None:
        last, variance = state.get("ewma", (tick["price"], 0.0))
        change = math.log(tick["price"] / last)
        state.set("ewma", (tick["price"], 0.94 * variance + 0.06 * change**2))
        watch.saw(1)

    app = Application(
        servers,
        consumer_group=uuid.uuid4().hex,
        auto_offset_reset="earliest",
        state_dir=tempfile.mkdtemp(dir="."),
        loglevel="ERROR",
    )
    app.dataframe(app.topic(topic)).update(update, stateful=True)
    app.run()


def relay(servers: str, topic: str, _count: int) -> None:
    """Copies each record to `TOPIC.relayed`, with the worker's guarantees of delivery."""
    from aiokafka import AIOKafkaConsumer, AIOKafkaProducer

    async def copy() -> None:
        async with (
            AIOKafkaConsumer(
                topic, bootstrap_servers=servers, auto_offset_reset="earliest"
            ) as source,
            AIOKafkaProducer(bootstrap_servers=servers, enable_idempotence=True) as sink,
        ):
            async for record in source:
                await sink.send(f"{topic}.relayed", record.value, record.key)

    asyncio.run(copy())


if __name__ == "__main__":
    peers = {peer.__name__: peer for peer in (bare_aiokafka, plain_faust, quix_ewma, relay)}
    name, servers, topic, count = sys.argv[1:]
    peers[name](servers, topic, int(count))
