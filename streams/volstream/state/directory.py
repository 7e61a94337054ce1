"""Which partition holds each symbol, and over how many partitions the state is laid out."""

from collections.abc import Mapping
from typing import Any, cast

from redis import Redis


class Directory:
    """Of one topic. An owner is what the topic is keyed by: a symbol, or a portfolio."""

    def __init__(self, redis: Redis, prefix: str, topic: str) -> None:
        self._redis = redis
        self._homes = f"{prefix}state:{topic}:homes"
        self._count = f"{prefix}state:{topic}:partitions"

    def partitions(self) -> int:
        """0 before the first use."""
        return int(self._redis.get(self._count) or 0)

    def settle_partitions(self, count: int) -> int:
        """The count that stands: the first one given."""
        return int(self._redis.set(self._count, count, nx=True, get=True) or count)

    def change_partitions(self, count: int) -> None:
        self._redis.set(self._count, count)

    def settle_home(self, owner: str, partition: int) -> int:
        """The partition that holds the owner: the first one given."""
        if self._redis.hsetnx(self._homes, owner, str(partition)):
            return partition
        return int(self._redis.hget(self._homes, owner) or partition)

    def homes(self) -> dict[str, int]:
        homes = cast(dict[bytes, bytes], self._redis.hgetall(self._homes))
        return {owner.decode(): int(partition) for owner, partition in homes.items()}

    def move(self, homes: Mapping[str, int]) -> None:
        if homes:
            self._redis.hset(self._homes, mapping=cast(dict[Any, int], homes))

    def forget(self, owner: str) -> None:
        self._redis.hdel(self._homes, owner)
