"""A sticky assignor: a rebalance moves as few partitions as it can, since each move is a reload.

aiokafka's own balances the total only, so that one worker can get all of `prices` and another all
of a quiet topic. This one balances each topic.
"""

from collections.abc import Iterable, Mapping
from typing import Any

import msgspec
from aiokafka.coordinator.protocol import (
    ConsumerProtocolMemberAssignment,
    ConsumerProtocolMemberMetadata,
)


class Share(msgspec.Struct):
    """A member's part of an assignment, which it reports when it joins again."""

    generation: int = 0
    partitions: dict[str, list[int]] = {}
    counts: dict[str, int] = {}  # all partitions of each topic, as the group's leader saw them


class StickyAssignor:
    """Has the methods of aiokafka's `AbstractPartitionAssignor`. One for each consumer."""

    name = "sticky"

    def __init__(self) -> None:
        self._share = Share()

    def metadata(self, topics: Iterable[str]) -> Any:
        return ConsumerProtocolMemberMetadata(0, sorted(topics), msgspec.json.encode(self._share))

    def assign(self, cluster: Any, members: Mapping[str, Any]) -> dict[str, Any]:
        earlier = {name: _decode(member.user_data) for name, member in members.items()}
        topics = sorted({topic for member in members.values() for topic in member.subscription})
        counts = {topic: len(cluster.partitions_for_topic(topic) or ()) for topic in topics}
        generation = 1 + max(share.generation for share in earlier.values())
        shares = {name: Share(generation, {}, counts) for name in members}
        # A paused member still claims partitions that have moved, so the newest claims come first.
        names = sorted(members, key=lambda name: (-earlier[name].generation, name))
        for topic in topics:
            readers = [name for name in names if topic in members[name].subscription]
            held = {name: earlier[name].partitions.get(topic, []) for name in readers}
            for name, partitions in balance(counts[topic], held).items():
                shares[name].partitions[topic] = partitions
        return {
            name: ConsumerProtocolMemberAssignment(
                0, list(share.partitions.items()), msgspec.json.encode(share)
            )
            for name, share in shares.items()
        }

    def on_assignment(self, assignment: Any) -> None:
        self._share = _decode(assignment.user_data)
        self._share.partitions = dict(assignment.assignment)  # also from a leader of release 0.1

    def is_outdated(self, cluster: Any, topics: Iterable[str]) -> bool:
        """Whether there are partitions that the assignment left out.

        The group does not rebalance when a static member restarts, even with other topics, and
        if that member was its leader, nobody else watches the partition counts.
        """
        counts = self._share.counts
        return bool(counts) and any(
            len(cluster.partitions_for_topic(topic) or ()) > counts.get(topic, 0)
            for topic in topics
        )


def balance(count: int, held: Mapping[str, Iterable[int]]) -> dict[str, list[int]]:
    """Shares partitions evenly. One that several members hold stays with the first of them."""
    free, shares = set(range(count)), {}
    for name, partitions in held.items():
        shares[name] = sorted(free.intersection(partitions))
        free.difference_update(partitions)
    each, extra = divmod(count, len(shares))
    largest_first = sorted(shares, key=lambda name: -len(shares[name]))
    sizes = {name: each + (rank < extra) for rank, name in enumerate(largest_first)}
    spare = sorted(free.union(*(shares[name][size:] for name, size in sizes.items())))
    for name, size in sizes.items():
        kept = shares[name][:size]
        shares[name] = sorted(kept + [spare.pop() for _ in range(size - len(kept))])
    return shares


def _decode(user_data: bytes | None) -> Share:
    try:
        return msgspec.json.decode(user_data or b"", type=Share)
    except msgspec.DecodeError:
        return Share()
