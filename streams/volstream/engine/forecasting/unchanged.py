"""Tells an unchanged close that is a small return, rounded away, from one without any trading."""

import math

import msgspec

FLAT_BARS = 20  # no more unchanged closes than this in a row are ever taken for returns
_SPAN, _VARIANCE_SPAN = 50, 100  # moves
_TICK_GROWTH = 1.02  # the smallest move is forgotten this fast
_UNLIKELY = 0.01


class Activity(msgspec.Struct, array_like=True, gc=False):
    """How a price usually moves."""

    moves: int = 0
    tick: float = math.inf  # the smallest recent move
    mean_move: float = 0.0
    mean_run: float = 0.0  # of unchanged closes before a move
    mean_square: float = 0.0  # of a move
    mean_periods: float = 0.0  # the bars that a move spans
    mean_square_per_period: float = 0.0

    def add(self, size: float, run: int, periods: int) -> None:
        """A move of this size, over `periods` bars, has followed `run` unchanged closes."""
        self.moves = moves = self.moves + 1
        weight, tick = 1 / (moves if moves < _SPAN else _SPAN), self.tick * _TICK_GROWTH
        self.tick = size if size < tick else tick
        self.mean_move += weight * (size - self.mean_move)
        # One long halt must not make a stock look thin.
        self.mean_run += weight * ((run and min(run, 3 * self.mean_run + 3)) - self.mean_run)
        weight = 1 / (moves if moves < _VARIANCE_SPAN else _VARIANCE_SPAN)
        self.mean_square += weight * (size * size - self.mean_square)
        self.mean_periods += weight * (periods - self.mean_periods)
        rate = size * size / (periods or 1)
        self.mean_square_per_period += weight * (rate - self.mean_square_per_period)

    def thin_factor(self) -> float:
        """How far spreading each move over its wait overstates the variance of a bar.

        A thin stock may move as much after a short wait as after a long one. The variance of a
        bar is then still the sum of the squared moves over the number of bars.
        """
        if self.mean_run < 1 or self.moves < 10 or not self.mean_square:
            return 1.0
        factor = self.mean_square_per_period * self.mean_periods / self.mean_square
        return min(max(factor, 0.5), 5.0)

    def plausible_run(self) -> int:
        """How many unchanged closes in a row a coarse tick size explains."""
        if self.moves < 3:
            return FLAT_BARS - 1
        share = self.mean_run / (1 + self.mean_run)
        if share > 0.1 + 1.5 * self.tick / self.mean_move:
            return 0  # too many for its tick size: it is thinly traded
        run = math.ceil(math.log(_UNLIKELY) / math.log(share)) if share else 1
        return min(run, FLAT_BARS - 1)

    def longest_wait(self) -> int:
        """The most bars without trading over which the next return is spread.

        Zero for a price that moves in steps, such as a policy rate: waiting makes no step larger.
        """
        if self.plausible_run() == FLAT_BARS - 1:
            return 0
        return max(FLAT_BARS, round(3 * self.mean_run))
