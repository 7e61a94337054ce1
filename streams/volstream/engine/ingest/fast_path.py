"""The fast path for an ordinary tick: one that is in order, soon after the last and near its price.

Such a tick needs no checks, and only updates the open cells. `OpenBarMonitor` sets the limits again
after each price that took the full path.
"""

from datetime import tzinfo

from volstream.engine.ingest.bars import Cell
from volstream.engine.ingest.filter import PriceFilter
from volstream.engine.ingest.watermark import NEVER, Watermark
from volstream.messages.price import Price
from volstream.times import parse_time


class TickFastPath:
    __slots__ = ("_cells", "_end", "_filter", "_high", "_low", "_watermark", "_zone")

    def __init__(self, watermark: Watermark, price_filter: PriceFilter, zone: tzinfo) -> None:
        self._watermark, self._filter, self._zone = watermark, price_filter, zone
        self._cells: list[Cell] = []
        self._end, self._low, self._high = NEVER, 0.0, 0.0

    def enable(self, cells: list[Cell], end: int, low: float, high: float) -> None:
        """For ticks before the moment `end`, between the two prices."""
        self._cells, self._end = cells, end
        self._low, self._high = max(low, 1e-14), min(high, 1e14)

    def disable(self) -> None:
        self._end = NEVER

    def add(self, price: Price, now: int) -> bool:
        """Does what `Ingest.process` would; or does nothing, and returns False."""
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
        watermark = self._watermark
        if not watermark.newest <= time < self._end:
            return False
        if price.features or price.split or price.dividend or price.implied_volatility:
            return False
        for cell in self._cells:
            cell.last_time = time
            cell.close = value
            if value > cell.high:
                cell.high = value
            elif value < cell.low:
                cell.low = value
        watermark.newest = time
        self._filter.last = value
        if watermark.arrived_at is not now:  # reading a struct is faster than writing to it
            watermark.arrived_at = now
        return True
