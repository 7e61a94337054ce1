"""Notices of splits and dividends. A notice may arrive before its day, and may be repeated."""

import math
from typing import Literal

import msgspec

from volstream.engine.ingest.validation import LARGEST
from volstream.messages.rejected import Rejection
from volstream.times import HOUR

NoticeKind = Literal["split", "dividend"]

_NONE = {"split": 1.0, "dividend": 0.0}
_MAX_KEPT = 16
_SAME_DAY = 22 * HOUR  # a fund may pay the same amount every day


class Notices(msgspec.Struct, array_like=True, gc=False):
    """One kind of notice of one symbol, by the moment from which it applies to prices."""

    pending: dict[int, float] = {}
    applied: dict[int, float] = {}

    def has(self, moment: int, value: float) -> bool:
        # One notice may name the day, and another its opening.
        known = (self.applied | self.pending).items()
        return any(same == value and abs(start - moment) < _SAME_DAY for start, same in known)

    def add(self, moment: int, value: float, kind: NoticeKind, replaces: bool) -> bool:
        """False for a duplicate. With `replaces`, a value that means "none" cancels a notice."""
        if value == _NONE[kind]:
            return replaces and self.pending.pop(moment, None) is not None
        if self.has(moment, value):
            return False
        if moment not in self.pending and len(self.pending) >= _MAX_KEPT:
            raise Rejection(
                f"bad_{kind}", f"At most {_MAX_KEPT} {kind}s of a symbol can be pending."
            )
        self.pending[moment] = value
        return True

    def through(self, moment: int) -> list[float]:
        return [value for start, value in self.pending.items() if start <= moment]

    def pop_through(self, moment: int) -> list[tuple[int, float]]:
        due = sorted(notice for notice in self.pending.items() if notice[0] <= moment)
        for start, _ in due:
            self.mark_applied(start, self.pending.pop(start))
        return due

    def mark_applied(self, moment: int, value: float) -> None:
        self.applied[moment] = value
        if len(self.applied) > _MAX_KEPT:
            del self.applied[min(self.applied)]


def check_split(ratio: float) -> None:
    if not 1e-6 <= ratio <= 1e6:
        raise Rejection("bad_split", f"A split of {ratio:g} new shares for one is impossible.")


def check_dividend(amount: float, price: float) -> None:
    """`price` is the last one before the ex-date, or NaN."""
    if amount and not 0 < amount < (LARGEST if math.isnan(price) else abs(price)):
        raise Rejection(
            "bad_dividend",
            f"A dividend of {amount:g} is impossible: it is cash for one share, in the units of "
            "the price, and less than the price.",
        )


def late_notice(kind: NoticeKind) -> Rejection:
    return Rejection(
        f"late_{kind}",
        f"Prices from after the {kind} have been accepted: send its notice first, "
        'or with "correction": true.',
    )
