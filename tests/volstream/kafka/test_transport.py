"""The private names of Faust and aiokafka that the worker overrides or calls are still there."""

import asyncio
import inspect

import faust
import pytest
from aiokafka import AIOKafkaClient, AIOKafkaConsumer, AIOKafkaProducer
from aiokafka.consumer.fetcher import Fetcher
from aiokafka.consumer.group_coordinator import GroupCoordinator
from aiokafka.producer.sender import Sender
from faust.transport.drivers import aiokafka as driver

from volstream.kafka import unpacking
from volstream.kafka.consumer import GroupConsumer
from volstream.settings.connections import KafkaSettings


@pytest.mark.parametrize(
    ("owner", "name", "parameters", "caller"),
    [
        (faust.App, "_new_transport", [], faust.App.transport.fget),
        (driver.Consumer, "_new_consumer_thread", [], driver.Consumer.__init__),
        (driver.AIOKafkaConsumerThread, "_serve", [], driver.AIOKafkaConsumerThread._start_thread),
        (
            driver.AIOKafkaConsumerThread,
            "_gather_remaining_tasks",
            [],
            driver.AIOKafkaConsumerThread._serve,
        ),
        (driver.Consumer, "seek_to_committed", [], driver.Consumer.perform_seek),
        (
            driver.AIOKafkaConsumerThread,
            "_create_worker_consumer",
            ["transport"],
            driver.AIOKafkaConsumerThread._create_consumer,
        ),
        (Sender, "_send_produce_req", ["node_id", "batches"], Sender._sender_routine),
        (GroupCoordinator, "_do_heartbeat", [], GroupCoordinator._heartbeat_routine),
        (GroupCoordinator, "_lookup_assignor", ["name"], GroupCoordinator._on_join_complete),
        (
            AIOKafkaClient,
            "_metadata_update",
            ["cluster_metadata", "topics"],
            AIOKafkaClient._md_synchronizer,
        ),
        (AIOKafkaClient, "_get_conn", ["node_id", "group", "no_hint"], AIOKafkaClient.ready),
    ],
)
def test_a_hook_keeps_its_signature_and_its_caller(owner, name, parameters, caller):
    assert list(inspect.signature(getattr(owner, name)).parameters) == ["self", *parameters]
    assert f"self.{name}" in inspect.getsource(caller)


def test_the_clients_keep_the_attributes_that_we_read():
    async def check():
        consumer, producer = AIOKafkaConsumer(), AIOKafkaProducer()
        assert consumer._subscription.reassignment_in_progress
        assert consumer._subscription.subscription is None
        assert producer._sender.sender_task is None
        assert "self._get_conn_lock" in inspect.getsource(AIOKafkaClient._get_conn)
        assert ".getall(max_records)" in inspect.getsource(Fetcher.fetched_records)
        assert "consumer._drain_messages(self)" in inspect.getsource(faust.transport.consumer)
        await consumer.stop()
        await producer.stop()

    asyncio.run(check())


def test_a_consumer_stops_quietly_while_a_fetch_waits_to_try_again(monkeypatch):
    monkeypatch.setattr(unpacking, "install", lambda: None)  # it would outlast this test

    async def stop():
        consumer = GroupConsumer(KafkaSettings(), "", "group", print)
        consumer._fetcher = Fetcher(consumer._client, consumer._subscription)
        await asyncio.sleep(0)
        waiting = asyncio.create_task(asyncio.sleep(60))
        consumer._fetcher._fetch_task.cancel()
        consumer._fetcher._fetch_task = asyncio.create_task(asyncio.sleep(0))
        consumer._fetcher._pending_tasks.add(waiting)
        await consumer.stop()
        return waiting.cancelled()

    assert asyncio.run(stop())
