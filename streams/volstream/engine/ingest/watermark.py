"""A symbol's progress in event time: which prices are late, and when a quiet bar closes."""

import msgspec

from volstream.times import HOUR, MINUTE, SECOND

NEVER, FOREVER = -(1 << 62), 1 << 62
BACKFILL_AGE = HOUR  # prices that are older than this when they arrive are a backfill
_QUIET = 30 * SECOND  # a backfill is taken to have ended after this long without a price


class Watermark(msgspec.Struct, array_like=True, gc=False):
    newest: int = NEVER  # the time of the latest accepted price
    settled: int = NEVER  # prices before this time are late, whatever the grace period
    arrived_at: int = 0  # the wall clock when the latest price arrived

    def late_before(self, grace: int) -> int:
        return max(self.settled, self.newest - grace)

    def is_quiet(self, now: int, backfill_at: int) -> bool:
        """`backfill_at` is when the partition last received an old price."""
        return now >= max(self.arrived_at, backfill_at) + _QUIET

    def is_overdue(self, bar_end: int, grace: int, now: int, backfill_at: int) -> bool:
        """Whether a bar must close although no later price has arrived."""
        delay = max(self.arrived_at - self.newest, 0)
        deadline = bar_end + grace + delay  # by the feed's own clock
        if self.arrived_at - bar_end > BACKFILL_AGE:
            deadline = min(deadline, backfill_at + _QUIET)
        return now >= deadline and (delay <= MINUTE or now >= self.arrived_at + _QUIET)
