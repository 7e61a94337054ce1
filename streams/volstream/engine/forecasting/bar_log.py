"""The latest closed bars of a series, as they were received, in 64-bit floats.

Warm-up, training, corrections and a new portfolio read it. It is stored in chunks, so that a new
bar rewrites only the last one.
"""

import math
import sys
from array import array
from collections.abc import Iterator, Mapping
from itertools import chain, islice

from volmodels.model import Bar
from volstream.engine.clock.grid import Grid
from volstream.engine.clock.hours import trading_hours
from volstream.engine.forecasting.chunks import Chunk, Columns
from volstream.engine.forecasting.returns import measured, model_bar
from volstream.engine.ingest.bars import ClosedBar
from volstream.engine.ingest.watermark import FOREVER
from volstream.engine.migration import upgrade
from volstream.engine.records import DamagedRecord, deserialize, serialize
from volstream.engine.return_type import ReturnType
from volstream.settings.durations import parse_bar_size
from volstream.settings.schema import Settings

KEY_PREFIX = "history/"
_BARS_PER_CHUNK = 128
_FULL_CHUNKS = 20
_FEATURE = "feature:"
_RARE = ("split", "dividend", "unit", "inferred_split", "is_confirmed", "event_factor")
_RARE_DEFAULTS = (1.0, 0.0, 1.0, 1.0, False, 1.0)


class BarLog:
    def __init__(self, symbol: str, grid: Grid, returns: ReturnType) -> None:
        self.returns = returns
        self._grid = grid
        self._key = (f"{KEY_PREFIX}{grid.size.name}/", f"/{symbol}")
        self._full: dict[int, bytes] = {}  # serialized, by number
        self._number = 0  # of the open chunk
        self._open: Columns = {}
        self._changed: set[int] = set()

    def append(self, bar: ClosedBar) -> None:
        size = _size(self._open)
        if size >= _BARS_PER_CHUNK:
            self._start_chunk()
            size = 0
        row, columns = _row(bar, self._grid), self._open
        for name in row:
            if name not in columns:
                columns[name] = array("d", [math.nan] * size)
            columns[name].append(row[name])
        if len(row) < len(columns):
            for name in columns.keys() - row:
                columns[name].append(math.nan)
        self._changed.add(self._number)

    def bars(self) -> list[ClosedBar]:
        return list(self.oldest_first())

    def oldest_first(self) -> Iterator[ClosedBar]:
        """Unpacks one chunk at a time."""
        full = (deserialize(record, Chunk).columns() for record in list(self._full.values()))
        for columns in chain(full, [{name: column[:] for name, column in self._open.items()}]):
            yield from (_bar(columns, i, self._grid) for i in range(_size(columns)))

    def since(self, moment: int, and_before: int = 0) -> list[ClosedBar]:
        """The bars that end after a moment, and so many more before them."""
        bars = []
        for bar in self._newest_first():
            and_before -= bar.span.end <= moment
            if and_before < 0:
                break
            bars.append(bar)
        return bars[::-1]

    def start(self) -> int:
        """When the oldest bar began."""
        oldest = next(iter(self._full.values()), None)
        columns = deserialize(oldest, Chunk).columns() if oldest else self._open
        return _bar(columns, 0, self._grid).span.start if columns else FOREVER

    def model_bars(self) -> list[Bar]:
        grid, returns = self._grid, self.returns
        seen = (model_bar(*pair, grid, returns) for pair in measured(self.bars(), grid, returns))
        return [bar for bar in seen if bar]

    def pop(self, count: int) -> list[ClosedBar]:
        """Removes the latest bars, and returns them, oldest first."""
        bars = list(islice(self._newest_first(), count))[::-1]
        left = len(bars)
        while left:
            self._changed.add(self._number)
            if (size := _size(self._open)) > left:
                for column in self._open.values():
                    del column[-left:]
                break
            left, self._open = left - size, {}
            if self._full:
                self._number, record = self._full.popitem()
                self._open = deserialize(record, Chunk).columns()
                self._changed.add(self._number)
        return bars

    def pop_all(self) -> list[ClosedBar]:
        return self.pop(sys.maxsize)

    def changes(self) -> dict[str, bytes | None]:
        records = {}
        for number in sorted(self._changed):
            is_open = number == self._number and self._open
            record = self._serialize_open() if is_open else self._full.get(number)
            records[f"{self._key[0]}{number}{self._key[1]}"] = record
        self._changed.clear()
        return records

    def restore(self, stored: Mapping[str, bytes]) -> None:
        """Takes all of a symbol's records."""
        own = {int(k.split("/")[2]): v for k, v in stored.items() if k.startswith(self._key[0])}
        self._full = dict(sorted(own.items()))
        if chunks := [deserialize(record, Chunk) for record in self._full.values()]:
            self._number, _ = self._full.popitem()
            self.returns, self._open = chunks[-1].returns, chunks[-1].columns()

    def _newest_first(self) -> Iterator[ClosedBar]:
        full = (deserialize(record, Chunk).columns() for record in reversed(self._full.values()))
        for columns in chain([self._open], full):
            yield from (_bar(columns, i, self._grid) for i in reversed(range(_size(columns))))

    def _serialize_open(self, compress: bool = False) -> bytes:
        return serialize(Chunk.of(self._open, self.returns, compress))

    def _start_chunk(self) -> None:
        self._full[self._number] = self._serialize_open(compress=True)
        self._changed.add(self._number)
        self._number, self._open = self._number + 1, {}
        if len(self._full) > _FULL_CHUNKS:
            oldest = next(iter(self._full))
            del self._full[oldest]
            self._changed.add(oldest)


def group_by_series(stored: Mapping[str, bytes]) -> dict[tuple[str, str], dict[str, bytes]]:
    """The records of each bar log, by symbol and bar size."""
    logs: dict[tuple[str, str], dict[str, bytes]] = {}
    for key, record in stored.items():
        if key.startswith(KEY_PREFIX):
            _, bar, _, symbol = key.split("/", 3)
            logs.setdefault((symbol, bar), {})[key] = record
    return dict(sorted(logs.items()))


def read_histories(
    stored: Mapping[str, bytes], settings: Settings
) -> dict[tuple[str, str], list[Bar]]:
    """The bars as the models see them, by symbol and bar size. A damaged series is left out."""
    histories = {}
    for (symbol, bar), records in group_by_series(stored).items():
        own = settings.for_symbol(symbol)
        grid = Grid(parse_bar_size(bar), trading_hours(own.hours, own.timezone))
        log = BarLog(symbol, grid, ReturnType.DIFFERENCE)  # `restore` sets the real type
        try:
            log.restore(records | upgrade(records, grid.hours))
        except DamagedRecord:
            continue
        histories[symbol, bar] = log.model_bars()
    return histories


def _size(columns: Columns) -> int:
    return len(columns["day"]) if columns else 0


def _row(bar: ClosedBar, grid: Grid) -> dict[str, float]:
    """A column is stored only for chunks in which some bar has a value for it."""
    row = {"day": bar.day, "close": bar.close}
    if grid.size.intraday:
        row["time"], row["seasonal_factor"] = bar.time, bar.seasonal_factor
    elif bar.time != grid.usual_time(bar.day):
        row["time"] = bar.time
    if bar.open is not None:
        row["open"] = bar.open
    if bar.high is not None and bar.low is not None:
        row["high"], row["low"] = bar.high, bar.low
    if bar.realized_variance is not None:
        row["realized_variance"] = bar.realized_variance
    rare = (
        bar.split,
        bar.dividend,
        bar.unit,
        bar.inferred_split,
        bar.is_confirmed,
        bar.event_factor,
    )
    if rare != _RARE_DEFAULTS:
        row |= {n: x for n, x, usual in zip(_RARE, rare, _RARE_DEFAULTS, strict=True) if x != usual}
    if bar.migrated:
        row["change"], row["range_variance"] = bar.migrated
    if bar.features:
        row |= {_FEATURE + name: value for name, value in bar.features.items()}
    return row


def _bar(columns: Columns, index: int, grid: Grid) -> ClosedBar:
    row = {name: x for name, column in columns.items() if not math.isnan(x := column[index])}
    day = int(row.pop("day"))
    time = int(row.pop("time")) if "time" in row else grid.usual_time(day)
    bar = ClosedBar(grid.span(day, time), day, time, row.pop("close"))
    if "change" in row:
        bar.migrated = row.pop("change"), row.pop("range_variance", math.nan)
    for name, value in row.items():
        if name.startswith(_FEATURE):
            bar.features = (bar.features or {}) | {name.removeprefix(_FEATURE): value}
        else:
            setattr(bar, name, value)
    return bar
