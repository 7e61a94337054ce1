"""The latest closed bars of a series, as they were received, in 64-bit floats.

Warm-up, training and a new portfolio's history all read it. It is stored in chunks, so that a new
bar rewrites only the last one.
"""

import math
from array import array
from collections.abc import Iterator, Mapping

from volmodels.model import Bar
from volstream.engine.clock.grid import Grid
from volstream.engine.clock.hours import trading_hours
from volstream.engine.forecasting.chunks import Chunk, Columns
from volstream.engine.forecasting.returns import model_bars
from volstream.engine.ingest.bars import ClosedBar
from volstream.engine.migration import upgrade
from volstream.engine.records import DamagedRecord, deserialize, serialize
from volstream.engine.return_type import ReturnType
from volstream.settings.durations import parse_bar_size
from volstream.settings.schema import Settings

KEY_PREFIX = "history/"
_BARS_PER_CHUNK = 128
_FULL_CHUNKS = 20
_FEATURE = "feature:"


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
        size = len(self._open["day"]) if self._open else 0
        if size >= _BARS_PER_CHUNK:
            self._start_chunk()
            size = 0
        row, columns = _row(bar, self._grid), self._open
        for name in row:
            if name not in columns:
                columns[name] = array("d", [math.nan] * size)
        for name, column in columns.items():
            column.append(row.get(name, math.nan))
        self._changed.add(self._number)

    def bars(self) -> list[ClosedBar]:
        chunks = [deserialize(record, Chunk).columns() for record in self._full.values()]
        return [bar for columns in (*chunks, self._open) for bar in _bars(columns, self._grid)]

    def model_bars(self) -> list[Bar]:
        return list(model_bars(self.bars(), self._grid, self.returns))

    def clear(self, returns: ReturnType) -> None:
        self._changed.update(self._full)
        self._changed.add(self._number)
        self.returns, self._full, self._open = returns, {}, {}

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


def _row(bar: ClosedBar, grid: Grid) -> dict[str, float]:
    row = {"day": bar.day, "close": bar.close}
    if grid.size.intraday:
        row["time"], row["seasonal_factor"] = bar.time, bar.seasonal_factor
    if bar.open is not None:
        row["open"] = bar.open
    if bar.high is not None and bar.low is not None:
        row["high"], row["low"] = bar.high, bar.low
    if bar.realized_variance is not None:
        row["realized_variance"] = bar.realized_variance
    if bar.split != 1:
        row["split"] = bar.split
    if bar.migrated:
        row["change"], row["range_variance"] = bar.migrated
    if bar.features:
        row |= {_FEATURE + name: value for name, value in bar.features.items()}
    return row


def _bars(columns: Columns, grid: Grid) -> Iterator[ClosedBar]:
    features = [name for name in columns if name.startswith(_FEATURE)]
    for values in zip(*columns.values(), strict=True):
        row = {name: x for name, x in zip(columns, values, strict=True) if not math.isnan(x)}
        day = int(row["day"])
        time = int(row["time"]) if grid.size.intraday else grid.hours.session(day)[1] - 1
        yield ClosedBar(
            grid.span(day, time),
            day,
            time,
            row["close"],
            row.get("open"),
            row.get("high"),
            row.get("low"),
            row.get("realized_variance"),
            {name.removeprefix(_FEATURE): row[name] for name in features if name in row} or None,
            row.get("split", 1.0),
            row.get("seasonal_factor", 1.0),
            (row["change"], row.get("range_variance", math.nan)) if "change" in row else None,
        )
