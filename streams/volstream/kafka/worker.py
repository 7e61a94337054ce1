"""The Faust application: an agent for the polls, timers, and the pages for probes and Prometheus.

Two threads share the work. The event loop fetches, publishes, sends heartbeats and serves the
pages. The engine thread computes and talks to Redis, so a long backfill or a compilation costs
neither the worker's membership nor its health.
"""

import asyncio
import logging
import signal
import tempfile
import time
from collections.abc import AsyncIterable, Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

from prometheus_client import (
    CONTENT_TYPE_LATEST,
    CollectorRegistry,
    ProcessCollector,
    generate_latest,
)

from volstream.kafka import clients
from volstream.kafka.assigned import AssignedPartitions
from volstream.kafka.commit import Committer
from volstream.kafka.formats import Formats, topics_of
from volstream.kafka.loading import PartitionLoader
from volstream.kafka.offsets import OffsetReader
from volstream.kafka.outbox import Publisher
from volstream.kafka.probe import Probe
from volstream.kafka.repartition import Repartitioner
from volstream.kafka.topics import consumer_group, ensure_topics
from volstream.kafka.transport import BatchingApp, Poll, PollSchema
from volstream.listening import listen
from volstream.monitoring.market import MarketCollector
from volstream.monitoring.pipeline import PipelineMetrics
from volstream.settings.schema import Settings
from volstream.state.connection import check_primary, connect, explaining_errors
from volstream.state.directory import PartitionDirectory
from volstream.topology import OUTPUT_TOPICS, STAGES, Topology, needed_topics
from volstream.training.registry import RegistryArtifacts

# Under the 30 s that Kubernetes allows. Stopping in the middle of a batch is safe too.
_STOP_SECONDS = 20
# Outboxes are cleared together, this long after a batch. A crash meanwhile repeats their messages.
_FLUSH_SECONDS = 0.25

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class WorkerOptions:
    host: str
    port: int
    accept_loss: bool
    hung_seconds: float


async def serve(settings: Settings, options: WorkerOptions) -> None:
    """Returns after SIGTERM or SIGINT. Raises `UserError` if it cannot start, or must not go on."""
    listen(options.host, options.port).close()  # Faust would fail late, and with a traceback
    with tempfile.TemporaryDirectory(prefix="volstream-") as unused_by_us:
        await _Worker(settings, options, unused_by_us).run()


class _Worker:
    def __init__(self, settings: Settings, options: WorkerOptions, faust_folder: str) -> None:
        kafka, prefix = settings.kafka, settings.prefix
        formats, source_of = Formats(settings), settings.input.source_of
        counts = ensure_topics(kafka, prefix, topics_of(settings))
        redis = connect(settings.redis)
        with explaining_errors(settings.redis):
            networks = RegistryArtifacts(redis, prefix)
            # Output for a stage is hashed over the partitions that its topic had at first.
            fixed = {
                topic: PartitionDirectory(redis, prefix, topic).register_partitions(counts[topic])
                for topic in (stage.topic for stage in STAGES if stage.is_internal)
            }
        topology = Topology(settings, log.warning, networks)
        topics = [source_of(stage.topic) for stage in topology.stages]

        self._registry = CollectorRegistry()
        lag_metrics = {source_of(stage.topic): stage.lag_metric for stage in STAGES}
        self._metrics = PipelineMetrics(self._registry, lag_metrics)
        self._publisher = Publisher(kafka, prefix, needed_topics(settings, OUTPUT_TOPICS), fixed)
        self._app = _create_app(settings, options, faust_folder)
        offset_reader = OffsetReader(kafka, prefix, topics)
        committer = Committer(
            self._publisher.send,
            self._metrics,
            settings.redis.wait_for_replicas,
            formats.output.encode,
        )
        loader = PartitionLoader(
            topology, networks, redis, offset_reader, committer, options.accept_loss, formats
        )
        self._repartitioner = Repartitioner(settings, options.accept_loss)
        self._kafka = Probe(
            "Kafka", offset_reader.snapshot, partial(clients.explaining_errors, kafka)
        )
        self._redis = Probe(
            "Redis", partial(check_primary, redis), partial(explaining_errors, settings.redis)
        )
        self._partitions = AssignedPartitions(settings, loader, self._app.group, self._kafka.answer)
        self._app.reader, self._app.end = self._partitions, self._end
        self._hung_seconds = options.hung_seconds
        self._engine_thread = ThreadPoolExecutor(1, "engine")
        self._ended: asyncio.Future[None] = asyncio.get_running_loop().create_future()
        self._maintenance_due, self._flush_due = asyncio.Event(), asyncio.Event()

        ProcessCollector(registry=self._registry)
        self._registry.register(MarketCollector(self._partitions.stages, settings.metrics))
        self._metrics.ready.set_function(lambda: self._problem() is None)
        self._declare([prefix + topic for topic in topics])

    def _declare(self, topics: list[str]) -> None:
        app = self._app
        polls = app.topic(*topics, schema=PollSchema(), acks=False)

        @app.agent(polls)
        async def forecast(stream: AsyncIterable[Poll]) -> None:
            async for poll in stream:
                with poll as batches:
                    await self._on_engine_thread(self._partitions.process, batches)
                self._flush_due.set()

        app.task(self._flush)
        app.task(self._maintain)
        app.task(self._repartition)
        app.on_rebalance_complete.connect(self._on_rebalanced, weak=False)
        app.timer(1.0)(self._poll_kafka)
        app.timer(1.0)(self._poll_redis)
        app.timer(1.0)(self._report_offsets)
        app.page("/metrics")(self._page(self._show_metrics))
        app.page("/readyz")(self._page(self._show_readiness))
        app.page("/healthz")(self._page(self._show_health))

    async def run(self) -> None:
        for number in (signal.SIGTERM, signal.SIGINT):
            asyncio.get_running_loop().add_signal_handler(number, self._end)
        log.info("Starting, with /metrics and the probes on port %d.", self._app.conf.web_port)
        faust = asyncio.create_task(self._run_faust())
        try:
            await self._ended
        finally:
            self._partitions.stopping = True
            with suppress(TimeoutError):
                await asyncio.wait_for(self._stop(), _STOP_SECONDS)
            faust.cancel()

    async def _run_faust(self) -> None:
        try:
            self._publisher.send([])  # connects, so that the first forecast need not
            await asyncio.gather(self._poll_kafka(), self._poll_redis())
            await self._app.start()
            self._app.sensors.remove(self._app.monitor)  # nothing reads its statistics
            await self._app.wait_until_stopped()
            self._end(self._app.crash_reason or RuntimeError("Faust has stopped"))
        except Exception as error:
            self._end(error)

    async def _stop(self) -> None:
        await self._on_engine_thread(self._partitions.flush)  # after the current batch
        await self._report_offsets()
        await self._publisher.stop()
        if self._app.started:
            await self._app.stop()

    def _end(self, error: BaseException | None = None) -> None:
        self._partitions.stopping = True
        if self._ended.done():
            return
        if error:
            self._ended.set_exception(error)
        else:
            log.info("Stopping.")
            self._ended.set_result(None)

    async def _on_engine_thread(self, work: Callable[..., None], *arguments: Any) -> None:
        try:
            await asyncio.wrap_future(self._engine_thread.submit(work, *arguments))
        except Exception as error:
            self._end(error)  # Faust would restart the agent, and go on with a broken stage

    async def _flush(self) -> None:
        while True:
            await self._flush_due.wait()
            await asyncio.sleep(_FLUSH_SECONDS)
            self._flush_due.clear()
            await self._on_engine_thread(self._partitions.flush)

    async def _maintain(self) -> None:
        while True:
            await self._maintenance_due.wait()
            self._maintenance_due.clear()
            await self._on_engine_thread(self._partitions.maintain)

    async def _repartition(self) -> None:
        try:
            await asyncio.to_thread(self._repartitioner.run, self._app.group.assigned)
        except Exception as error:
            self._end(error)

    async def _on_rebalanced(self, *_: Any, **__: Any) -> None:
        self._maintenance_due.set()

    async def _poll_redis(self) -> None:
        await asyncio.to_thread(self._redis.poll)

    async def _poll_kafka(self) -> None:
        await asyncio.to_thread(self._kafka.poll)
        if snapshot := self._kafka.answer():
            self._metrics.show_lags(self._partitions.lags(snapshot))
        self._maintenance_due.set()

    async def _report_offsets(self) -> None:
        if (offsets := self._partitions.offsets()) and not self._app.rebalancing:
            await self._app.group.report_offsets(offsets)

    def _problem(self) -> str | None:
        if self._partitions.stopping:
            return "Stopping."
        if self._app.rebalancing or not self._app.rebalancing_count:
            return "Joining the consumer group."
        servers = self._kafka.problem() or self._redis.problem()
        return self._hang() or servers or self._partitions.problem() or self._repartitioner.problem

    def _hang(self) -> str | None:
        """A step is one batch, commit or load. Waiting for a server ends a step with a timeout."""
        since = self._partitions.busy_since
        if since is None or time.monotonic() - since < self._hung_seconds:
            return None
        return f"The engine has been in one step for over {self._hung_seconds:g} s."

    @staticmethod
    def _page(show: Callable[[Any], Any]) -> Any:
        async def page(view: Any, _request: Any) -> Any:
            return await show(view)

        return page

    async def _show_health(self, view: Any) -> Any:
        hang = self._hang()
        return view.text(f"{hang or 'ok'}\n", status=503 if hang else 200)

    async def _show_readiness(self, view: Any) -> Any:
        problem = self._problem()
        return view.text(f"{problem or 'ready'}\n", status=503 if problem else 200)

    async def _show_metrics(self, view: Any) -> Any:
        text = await asyncio.to_thread(generate_latest, self._registry)
        return view.bytes(text, headers={"Content-Type": CONTENT_TYPE_LATEST})


def _create_app(settings: Settings, options: WorkerOptions, folder: str) -> BatchingApp:
    app = BatchingApp(
        consumer_group(settings.prefix),
        broker="aiokafka://",  # the transport takes the servers from our settings
        datadir=folder,
        env_prefix="VOLSTREAM_FAUST_",  # else it obeys a stray WEB_PORT, such as Kubernetes sets
        web_bind=options.host,
        web_port=options.port,
        topic_allow_declare=False,
        topic_disable_leader=True,
        stream_wait_empty=False,
        stream_buffer_maxsize=4,
    )
    app.kafka, app.prefix = settings.kafka, settings.prefix
    return app
