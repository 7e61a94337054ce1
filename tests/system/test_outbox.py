"""The publisher of outboxes, on a real broker."""

import asyncio
import signal

from volstream.kafka import outbox
from volstream.kafka.outbox import Publisher, PublishError
from volstream.messages.alert import Alert
from volstream.state.partition import Outgoing


def test_a_producer_that_is_given_up_leaves_no_task_behind(pipeline, kafka_server, monkeypatch):
    async def publish():
        publisher = Publisher(pipeline.kafka, pipeline.prefix, [Alert.topic], {})

        async def send(value):
            sent = publisher.send([[Outgoing(Alert.topic, "A", value)]])
            return (await asyncio.wrap_future(sent))[0]

        assert await send(b"first") is None
        kafka_server.send(signal.SIGSTOP)
        try:
            with monkeypatch.context() as patch:
                patch.setattr(outbox, "_TIMEOUT_SECONDS", 0.5)
                assert isinstance(await send(b"unanswered"), PublishError)
            assert asyncio.all_tasks() == {asyncio.current_task()}
        finally:
            kafka_server.send(signal.SIGCONT)
        assert await send(b"last") is None
        await publisher.stop()

    asyncio.run(publish())

    assert {b"first", b"last"} <= set(pipeline.received(Alert.topic))
