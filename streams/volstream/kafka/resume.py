"""The offset to resume a partition from, and what is lost if Redis and Kafka disagree."""

import logging
from collections.abc import Callable
from typing import NamedTuple

from volstream.errors import UserError
from volstream.kafka.offsets import LogRange
from volstream.state.partition import Claim

_EVICTION = "(its maxmemory-policy must be noeviction)"


class DataLost(UserError):
    """Input or state is gone for good, so waiting cannot help."""


class Resumption(NamedTuple):
    offset: int
    loss: str | None = None  # what is lost by continuing from `offset`
    warning: str | None = None


class Evidence(NamedTuple):
    """What else is known of a partition. The functions ask Kafka, so only when it matters."""

    group_offset: Callable[[], int]  # 0 at a first start, and when the group's have expired
    offset_after: Callable[[int], int | None]  # of the first record stamped later than a time
    was_emptied: bool = False  # output was published before this Redis knew of the topic
    has_diverged: bool = False  # the log no longer has the last record that was read


def report_loss(loss: str, is_accepted: bool) -> None:
    """Raises `DataLost`, unless the operator has accepted the loss."""
    if not is_accepted:
        raise DataLost(f"{loss}: to continue from what Kafka holds, start once with --accept-loss.")
    logging.getLogger(__name__).warning("%s. Continuing, because of --accept-loss.", loss)


def plan_resumption(name: str, claim: Claim, log: LogRange, evidence: Evidence) -> Resumption:
    """`log` must be newer than `claim`."""
    if claim.offset is None or (claim.lost and claim.is_empty):
        return _without_state(name, claim, log, evidence)
    plan = _from_offset(name, claim, claim.offset, log, evidence)
    if claim.lost:
        loss = f"Redis has lost or changed {abs(claim.lost):,} records of the state of {name}"
        return Resumption(plan.offset, f"{plan.loss}. {loss}" if plan.loss else loss)
    return plan


def _without_state(name: str, claim: Claim, log: LogRange, evidence: Evidence) -> Resumption:
    if claim.lost and not claim.is_empty:
        offset = min(max(evidence.group_offset(), log.start), log.end)
        return Resumption(offset, f"Redis has the state of {name} without its offset {_EVICTION}")
    lost = f"Redis has lost the state of {name}" + (f" {_EVICTION}" if claim.lost else "")
    expired = f"its first {log.start:,} records have expired"
    if not (claim.lost or evidence.was_emptied or evidence.group_offset()):
        warning = f"{name} is read for the first time, and {expired}: no forecast will use them."
        return Resumption(log.start, warning=warning if log.start else None)
    if log.start:
        return Resumption(log.start, f"{lost}, and {expired}, so it cannot be rebuilt as it was")
    if claim.offset and (claim.topic_id != log.topic_id or claim.offset > log.end):
        return Resumption(0, f"{lost}, and Kafka has lost the records to rebuild it from")
    return Resumption(0, warning=f"{lost}. Rebuilding it from the topic.")


def _from_offset(
    name: str, claim: Claim, offset: int, log: LogRange, evidence: Evidence
) -> Resumption:
    if claim.topic_id != log.topic_id:
        return Resumption(
            log.start,
            f"The topic of {name} was deleted and made again, so what it held after offset "
            f"{offset:,} was never read",
        )
    if offset < log.start:
        return Resumption(
            log.start, f"{log.start - offset:,} records of {name} expired before they were read"
        )
    if offset > log.end or evidence.has_diverged:
        # What producers have written since the loss is stamped later than what was read.
        first_new = evidence.offset_after(claim.last.timestamp) if claim.last else None
        resume_at = min(offset, log.end, log.end if first_new is None else first_new)
        return Resumption(
            resume_at,
            f"Kafka has lost records of {name}: {offset:,} were read, and from about offset "
            f"{resume_at:,} on it holds others or none",
        )
    return Resumption(offset)
