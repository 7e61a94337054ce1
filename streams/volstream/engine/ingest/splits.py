"""Split notices of one symbol. A notice may arrive before its day, and may be repeated."""

import math

import msgspec

from volstream.messages.rejected import Rejection
from volstream.times import DAY

_MAX_KEPT = 16


class Splits(msgspec.Struct, array_like=True, gc=False):
    """New shares for each old one, by the moment from which prices are in new shares."""

    pending: dict[int, float] = {}
    applied: dict[int, float] = {}

    def add(self, moment: int, ratio: float, newest: int) -> bool:
        """False for a duplicate. `newest` is the time of the latest accepted price."""
        if not 1e-6 <= ratio <= 1e6:
            raise Rejection("bad_split", f"A split of {ratio:g} new shares for one is impossible.")
        # One notice may name the day, and another its opening.
        known = (self.applied | self.pending).items()
        if ratio == 1 or any(same == ratio and abs(start - moment) < DAY for start, same in known):
            return False
        if moment <= newest:
            raise Rejection(
                "late_split",
                "Prices from after the split have been accepted: send its notice first.",
            )
        if len(self.pending) >= _MAX_KEPT:
            raise Rejection("bad_split", f"At most {_MAX_KEPT} splits of a symbol can be pending.")
        self.pending[moment] = ratio
        return True

    def ratio_through(self, moment: int) -> float:
        return math.prod(ratio for start, ratio in self.pending.items() if start <= moment)

    def pop_through(self, moment: int) -> list[tuple[int, float]]:
        due = sorted(split for split in self.pending.items() if split[0] <= moment)
        for start, _ in due:
            self.applied[start] = self.pending.pop(start)
        while len(self.applied) > _MAX_KEPT:
            del self.applied[min(self.applied)]
        return due
