"""The offset to resume a partition from, and what is lost if Redis and Kafka disagree."""

from collections.abc import Callable
from typing import NamedTuple

from volstream.kafka.offsets import LogRange
from volstream.state.partition import Claim


class Resumption(NamedTuple):
    offset: int
    loss: str | None = None  # what is lost by continuing from `offset`
    rebuilding: bool = False


def plan_resumption(
    name: str, claim: Claim, log: LogRange, group_offset: Callable[[], int]
) -> Resumption:
    """`log` must be newer than `claim`. `group_offset` is 0 at a first start."""
    if claim.offset is None:
        if not group_offset():
            return Resumption(log.start)
        if log.start == 0:
            return Resumption(0, rebuilding=True)
        return Resumption(
            log.start,
            f"Redis has lost the state of {name}, and its first {log.start:,} records have "
            "expired, so it cannot be rebuilt as it was",
        )
    if claim.topic_id != log.topic_id:
        return Resumption(
            log.start,
            f"The topic of {name} was deleted and made again, so what it held after offset "
            f"{claim.offset:,} was never read",
        )
    if claim.offset < log.start:
        return Resumption(
            log.start,
            f"{log.start - claim.offset:,} records of {name} expired before they were read",
        )
    if claim.offset > log.end:
        return Resumption(
            log.end,
            f"Kafka has lost records of {name}: it ends at offset {log.end:,}, and "
            f"{claim.offset:,} were read",
        )
    return Resumption(claim.offset)
