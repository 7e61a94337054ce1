"""Which partition holds each symbol, and over how many partitions the state is laid out."""

from collections.abc import Mapping
from typing import Any, cast

from redis import Redis


class PartitionDirectory:
    """Of one topic. An owner is what the topic is keyed by: a symbol, or a portfolio."""

    def __init__(self, redis: Redis, prefix: str, topic: str) -> None:
        self._redis = redis
        self._assignments = f"{prefix}state:{topic}:homes"
        self._count = f"{prefix}state:{topic}:partitions"
        self._emptied = f"{prefix}state:{topic}:emptied"

    def partitions(self) -> int:
        """0 before the first use."""
        return int(self._redis.get(self._count) or 0)

    def register_partitions(self, count: int) -> int:
        """Returns the count in force, which is the first one that was registered."""
        return int(self._redis.set(self._count, count, nx=True, get=True) or count)

    def change_partitions(self, count: int) -> None:
        self._redis.set(self._count, count)

    def mark_emptied(self) -> None:
        """Workers have published output before this Redis knew of the topic."""
        self._redis.set(self._emptied, 1)

    def was_emptied(self) -> bool:
        return bool(self._redis.exists(self._emptied))

    def assign(self, owner: str, partition: int) -> int:
        """Returns the owner's partition, which is the first one that it was assigned."""
        if self._redis.hsetnx(self._assignments, owner, str(partition)):
            return partition
        return int(self._redis.hget(self._assignments, owner) or partition)

    def assignments(self) -> dict[str, int]:
        stored = cast(dict[bytes, bytes], self._redis.hgetall(self._assignments))
        return {owner.decode(): int(partition) for owner, partition in stored.items()}

    def move(self, assignments: Mapping[str, int]) -> None:
        if assignments:
            self._redis.hset(self._assignments, mapping=cast(dict[Any, int], assignments))

    def forget(self, owner: str) -> None:
        self._redis.hdel(self._assignments, owner)
