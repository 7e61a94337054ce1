"""Counts recent breaches of a series' highest one-bar VaR, for metrics."""

import msgspec

from volstream.messages.forecast import Forecast

_WINDOW = 250


class BreachCounter(msgspec.Struct, gc=False):
    judged: int = 0  # returns that had a VaR
    breaches: list[tuple[int, str]] = []  # which of the latest exceeded it, and on which side

    def add(self, change: float, forecast: Forecast) -> None:
        """`forecast` was made one bar before the return `change`."""
        for risk in forecast.risk[::-1]:  # which ascend by horizon, then by level
            if risk.horizon == 1:
                break
        else:
            return
        self.judged += 1
        if not -risk.var_long <= change <= risk.var_short:
            self.breaches.append((self.judged, "long" if change < 0 else "short"))
        if self.breaches and self.breaches[0][0] <= self.judged - _WINDOW:
            del self.breaches[0]

    def counts(self) -> tuple[dict[str, int], int]:
        """The breaches on each side, and the number of returns that they are out of."""
        sides = [side for _, side in list(self.breaches)]
        return {side: sides.count(side) for side in ("long", "short")}, min(self.judged, _WINDOW)
