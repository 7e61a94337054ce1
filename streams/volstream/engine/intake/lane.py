"""The short way for an ordinary tick: one in order, soon after the last, and near it in price.

Such a tick needs no judging, and only moves the open cells. After each price that took the long
way, `Instrument` works out how far the lane goes.
"""

from datetime import tzinfo

from volstream.engine.intake.bars import Cell
from volstream.engine.intake.screen import NEVER
from volstream.engine.intake.state import Intake
from volstream.messages.price import Price
from volstream.times import parse_time


class Lane:
    def __init__(self, intake: Intake, zone: tzinfo) -> None:
        self._intake, self._screen, self._zone = intake, intake.screen, zone
        self._cells: list[Cell] = []
        self._end, self._low, self._high = NEVER, 0.0, 0.0

    def open(self, cells: list[Cell], end: int, low: float, high: float) -> None:
        """To ticks before the moment `end`, between the two prices."""
        self._cells, self._end = cells, end
        self._low, self._high = max(low, 1e-14), min(high, 1e14)

    def close(self) -> None:
        self._end = NEVER

    def absorb(self, price: Price, now: int) -> bool:
        """Does what `Instrument.take` would, or nothing and says False."""
        value = price.price
        if value is None:
            bid, ask = price.bid, price.ask
            if bid is None or ask is None or not 0 < bid <= ask:
                return False
            value = (bid + ask) / 2
        if not self._low < value < self._high or price.close is not None:
            return False
        time = price.time
        if type(time) is int and 100_000_000_000 <= time < 100_000_000_000_000:
            time *= 1000  # milliseconds, as most feeds send
        elif type(time) is str and len(time) <= 10:
            return False
        else:
            try:
                time = parse_time(time, self._zone)
            except (ValueError, OverflowError):
                return False
        screen = self._screen
        if not screen.newest <= time < self._end or price.features or price.split:
            return False
        for cell in self._cells:
            cell.last_time = time
            cell.close = value
            if value > cell.high:
                cell.high = value
            elif value < cell.low:
                cell.low = value
        screen.newest = time
        screen.last = value
        self._intake.arrived_at = now
        return True
