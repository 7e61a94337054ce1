"""Puts the records of several partitions back in the order in which they were sent."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import accumulate
from math import inf

from kafka.consumer.fetcher import ConsumerRecord

# A producer sends to each partition separately, so an older record can arrive after a newer one.
HOLD_SECONDS = 1.0
_MAX_HELD = 50_000  # of one partition


class TimestampMerge:
    """Holds each record until no partition can still give one with an earlier timestamp."""

    def __init__(self) -> None:
        self._held: dict[int, list[ConsumerRecord]] = {}
        self._arrivals: list[tuple[float, int]] = []  # when each fetch came, and its last timestamp
        self._settled: float = -inf  # the latest timestamp that has waited long enough

    def add(self, partition: int, records: Sequence[ConsumerRecord], now: float) -> None:
        self._held.setdefault(partition, []).extend(records)
        self._arrivals.append((now, max(record.timestamp for record in records)))

    def is_full(self, partition: int) -> bool:
        return len(self._held.get(partition, ())) >= _MAX_HELD

    def first_offsets(self) -> dict[int, int]:
        return {partition: held[0].offset for partition, held in self._held.items() if held}

    def release(
        self, behind: Iterable[int], now: float
    ) -> Mapping[int, list[tuple[int, ConsumerRecord]]]:
        """`behind` are the partitions with more to fetch.

        Each record comes with a timestamp to sort by, which never falls within its partition.
        """
        while self._arrivals and now - self._arrivals[0][0] >= HOLD_SECONDS:
            self._settled = max(self._settled, self._arrivals.pop(0)[1])
        limit = min([self._settled, *map(self._complete_through, behind)])
        released = {}
        for partition, held in self._held.items():
            stamps = list(accumulate((record.timestamp for record in reversed(held)), min))[::-1]
            if count := sum(stamp <= limit for stamp in stamps):
                released[partition] = list(zip(stamps, held[:count], strict=False))
                del held[:count]
        if not any(self._held.values()):
            self._settled = -inf  # so that one timestamp in the future does not end all holding
        return released

    def _complete_through(self, partition: int) -> float:
        if not (held := self._held.get(partition)):
            return -inf
        # More records of the last timestamp may follow, but a full partition cannot wait for them.
        return int(held[-1].timestamp) - (0 if self.is_full(partition) else 1)
