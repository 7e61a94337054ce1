"""aiokafka's client, changed so that one frozen broker delays only the requests that need it."""

import asyncio
from collections import defaultdict
from contextlib import AbstractAsyncContextManager, nullcontext, suppress
from typing import Any, Self

from aiokafka import errors
from aiokafka.client import AIOKafkaClient, ConnectionGroup

from volstream.errors import UserError
from volstream.kafka.clients import find_broker
from volstream.settings.connections import KafkaSettings

_BACKOFF_SECONDS = 0.3


class FailoverClient(AIOKafkaClient):  # type: ignore[misc]
    @classmethod
    def adopt(cls, client: Any, settings: KafkaSettings) -> Self:
        """Consumers and producers create their own client, so it changes its class."""
        client.__class__ = cls
        client._adopted(settings)
        adopted: Self = client
        return adopted

    def _adopted(self, settings: KafkaSettings) -> None:
        self._settings = settings
        self._connecting: defaultdict[object, asyncio.Lock] = defaultdict(asyncio.Lock)
        self.cluster.add_listener(self._close_fenced)

    async def bootstrap(self) -> None:
        self._bootstrap_servers = [await find_broker(self._settings)]
        await super().bootstrap()

    async def _metadata_update(self, cluster_metadata: Any, topics: Any) -> bool:
        if await super()._metadata_update(cluster_metadata, topics):
            return True
        # The brokers that it last heard of may all be gone, and others back.
        with suppress(UserError, errors.KafkaError):
            await self.bootstrap()
            return bool(await super()._metadata_update(cluster_metadata, topics))
        await asyncio.sleep(_BACKOFF_SECONDS)  # its callers would try again at once
        return False

    @property
    def _get_conn_lock(self) -> AbstractAsyncContextManager[None]:
        return nullcontext()  # one lock for all brokers would make each wait for a frozen one

    async def _get_conn(self, node_id: int, *, group: int = ConnectionGroup.DEFAULT) -> Any:
        async with self._connecting[node_id, group]:
            return await super()._get_conn(node_id, group=group)

    def _close_fenced(self, cluster: Any) -> None:
        """Fails the requests to a broker that has left the cluster, ahead of their timeout."""
        for (node_id, _), connection in list(self._conns.items()):
            if cluster.broker_metadata(node_id) is None and node_id != "bootstrap":
                connection.close()
