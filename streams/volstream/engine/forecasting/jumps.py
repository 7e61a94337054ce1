"""Tells a true jump from a split without notice, a redenomination or a wrong unit.

On its day none can be told from a crash, so every jump reaches the models and the alerts at once.
The next bars decide: a crash leaves turmoil, a split leaves the market as it was, and a wrong unit
jumps back. Sizes here are logarithms of price ratios, also for a series of differences.
"""

import math
from typing import Literal

import msgspec

WINDOW = 5  # bars after a jump, by which it is decided
SMALLEST_JUMP = math.log(1.4)  # a 3-for-2 split on a day with a gain
_SIGMAS, _SIGMAS_OF_A_SPLIT = 6, 10  # the VIX has doubled in a day, by 8 of its sigmas
_ALWAYS_SUSPECT = math.log(5)
_POWERS_OF_TEN = [10.0**power for power in range(1, 13)]
_USUAL_RATIOS = [1.5, 2.5, *range(2, 10), 12, 15, 20, 25, 30, 40, 50, *_POWERS_OF_TEN]
_CALM_STOCK = 0.025  # the highest daily volatility at which 3 for 2 can be told from a true fall

Verdict = Literal["real", "split", "wrong_unit"]


class Jump(msgspec.Struct, gc=False):
    ratio: float  # the old price over the new: a usual ratio, if one is near
    is_suspect: bool  # else it counts as real unless the price jumps back
    size: float
    sigma: float  # of one bar before it
    bars: int = 1  # closed since, itself included
    drift: float = 0.0  # the sum of the later returns
    squares: float = 0.0

    @property
    def reason(self) -> str:
        return "possible_split" if 0.015 < self.ratio < 70 else "possible_wrong_unit"

    def review(self, change: float) -> Verdict | None:
        """Takes the next bar's log return. None while it is too early to say."""
        size = self.size
        noise = max(3 * self.sigma * math.sqrt(self.bars + 1), abs(size) / 10)
        is_back = abs(size + self.drift + change) <= min(noise, abs(size) / 3)
        if is_back and abs(size + change) < abs(size) / 5:  # in one step, and not as a rebound
            return "wrong_unit"
        self.drift += change
        self.squares += change * change
        # The smaller the jump, the more common are true ones, so the calmer the market must be.
        calm = max(min(1 + 1.5 * abs(size), 3) * self.sigma, 0.04 * abs(size))
        if self.squares > WINDOW * calm**2:
            return "real"
        if self.bars >= WINDOW:
            is_split = self.is_suspect and abs(size) >= _SIGMAS_OF_A_SPLIT * self.sigma
            return "split" if is_split else "real"
        self.bars += 1
        return None


def price_jump(size: float, expected: float, sigma: float, may_be_split: bool) -> Jump | None:
    """`expected` is the volatility that was forecast for this return, and `sigma` that of a bar.

    `may_be_split` is False if the move came while the market traded, or on the bar of an event.
    """
    if abs(size) < max(SMALLEST_JUMP, _SIGMAS * expected):
        return None
    ratio = _usual_ratio(size, expected, _USUAL_RATIOS)
    is_suspect = (ratio is not None and may_be_split) or abs(size) >= _ALWAYS_SUSPECT
    return Jump(ratio or math.exp(-size), is_suspect, size, sigma)


def quote_jump(size: float, expected: float, is_stepwise: bool) -> Jump | None:
    """For yields and spreads, which multiply easily near zero: only a misplaced decimal point."""
    ratio = _usual_ratio(size, expected, _POWERS_OF_TEN[is_stepwise:4])
    if ratio is None or abs(math.expm1(size)) < 25 * expected:
        return None
    return Jump(ratio, True, size, expected)


def _usual_ratio(size: float, expected: float, ratios: list[float]) -> float | None:
    nearest = min(ratios, key=lambda ratio: abs(math.log(ratio) - abs(size)))
    tolerance = min(3 * max(expected, 0.01), 0.15 * abs(size), 0.2)
    if nearest < 2:  # true falls of a third are common
        tolerance = _CALM_STOCK if expected < _CALM_STOCK else 0
    if abs(math.log(nearest) - abs(size)) > tolerance:
        return None
    return nearest if size < 0 else 1 / nearest
