"""The state of all partitions, for the commands and the trainer. Safe while workers run.

Redis errors pass through: see `connection.explaining_errors`.
"""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Mapping
from functools import partial

from redis import Redis

from volstream.messages.price import PRICES_TOPIC
from volstream.state.archive import Records
from volstream.state.directory import PartitionDirectory
from volstream.state.partition import PartitionStore


def read_records(redis: Redis, prefix: str, key_prefix: str = "") -> Records:
    """The symbols' records whose keys start with `key_prefix`, each as of its last commit."""
    records: Records = {}
    for partition in range(PartitionDirectory(redis, prefix, PRICES_TOPIC).partitions()):
        records.update(PartitionStore(redis, prefix, PRICES_TOPIC, partition).scan(key_prefix))
    return records


class StoredState:
    """The records of one topic's stage, by owner: the symbol or portfolio that a key belongs to.

    `owner_of` gives None for a record that belongs to the partition itself. Those are left alone.
    """

    def __init__(
        self,
        redis: Redis,
        prefix: str,
        owner_of: Callable[[str], str | None],
        topic: str = PRICES_TOPIC,
    ) -> None:
        self.topic = topic
        self.directory = PartitionDirectory(redis, prefix, topic)
        self.store = partial(PartitionStore, redis, prefix, topic)
        self._owner_of = owner_of

    def export(self, owners: Collection[str] | None = None) -> Iterator[tuple[str, Records]]:
        """Each owner's records are those of one commit."""
        for partition in range(self.directory.partitions()):
            for owner, keys in self._keys(partition).items():
                if owners is None or owner in owners:
                    yield owner, self.store(partition).read(keys)

    def remove(self, owners: Collection[str]) -> set[str]:
        """Returns those that were known. Each starts again at its next price, on any partition."""
        found = set(owners) & self.directory.assignments().keys()
        for partition in range(self.directory.partitions()):
            held = self._keys(partition)
            if present := held.keys() & owners:
                self.store(partition).edit({key: None for name in present for key in held[name]})
                found |= present
        for owner in found:
            self.directory.forget(owner)
        return found

    def replace(self, state: Mapping[str, Records], place: Callable[[str], int]) -> None:
        """Each owner goes to the partition that it already has, or else where `place` says."""
        arrivals = defaultdict(list)
        for owner in state:
            arrivals[self.directory.assign(owner, place(owner))].append(owner)
        for partition, owners in arrivals.items():
            held = self._keys(partition)
            for owner in owners:
                self.store(partition).edit(dict.fromkeys(held[owner]) | state[owner])

    def repartition(self, count: int, place: Callable[[str], int]) -> int:
        """Move every owner to where `place` says. Returns how many moved.

        If it is interrupted, running it again completes it: the original goes last.
        """
        moved = 0
        for source in range(max(count, self.directory.partitions())):
            for owner, keys in self._keys(source).items():
                if (target := place(owner)) != source:
                    self.store(target).edit(self.store(source).read(keys))
                    self.store(source).edit(dict.fromkeys(keys))
                    moved += 1
        self.directory.move({owner: place(owner) for owner in self.directory.assignments()})
        self.directory.change_partitions(count)
        return moved

    def _keys(self, partition: int) -> defaultdict[str, list[str]]:
        keys = defaultdict(list)
        for key in self.store(partition).record_keys():
            if (owner := self._owner_of(key)) is not None:
                keys[owner].append(key)
        return keys
