"""The latest bars of a series as its models saw them: for warming up, and for the trainer.

They are kept in runs, so that a new bar rewrites only the last run, and in 32-bit floats.
"""

import math
from array import array
from collections.abc import Iterator, Mapping

import msgspec
import numpy as np

from volmodels.model import Bar
from volstream.engine.records import DamagedRecord, seal, unseal
from volstream.times import SECOND

_BARS_A_RUN = 128
_FULL_RUNS = 20
_OPTIONAL = ("realized_variance", "range_variance")
_FEATURE = "feature:"


class _Run(msgspec.Struct, array_like=True, gc=False):
    first_second: int
    seconds: bytes  # from the first, as little-endian 32-bit integers
    columns: dict[str, bytes]  # little-endian 32-bit floats; NaN where a bar has no such figure


class History:
    def __init__(self, symbol: str, bar: str) -> None:
        self._key = (f"history/{bar}/", f"/{symbol}")
        self._full: dict[int, bytes] = {}
        self._number = 0  # of the run that is being filled
        self._first_second = 0
        self._seconds = array("I")
        self._columns: dict[str, array[float]] = {}
        self._changed: set[int] = set()

    def append(self, bar: Bar) -> None:
        second, size = bar.time // SECOND, len(self._seconds)
        if size and (size == _BARS_A_RUN or not 0 <= second - self._first_second < 1 << 32):
            self._start_run()
            size = 0
        if not size:
            self._first_second = second
        self._seconds.append(second - self._first_second)
        figures = {"change": bar.change, "close": bar.close}
        if not math.isnan(bar.realized_variance):
            figures["realized_variance"] = bar.realized_variance
        if not math.isnan(bar.range_variance):
            figures["range_variance"] = bar.range_variance
        if bar.features:
            figures |= {_FEATURE + name: value for name, value in bar.features.items()}
        for name in figures:
            if name not in self._columns:
                self._columns[name] = array("f", [math.nan] * size)
        for name, column in self._columns.items():
            column.append(figures.get(name, math.nan))
        self._changed.add(self._number)

    def bars(self) -> list[Bar]:
        runs = [unseal(record, _Run) for record in self._full.values()]
        return [bar for run in (*runs, self._open_run()) for bar in _bars_of(run)]

    def clear(self) -> None:
        self._start_run()
        self._changed.update(self._full)
        self._full.clear()

    def changes(self) -> dict[str, bytes | None]:
        changed, self._changed = sorted(self._changed), set()
        return {
            f"{self._key[0]}{number}{self._key[1]}": (
                seal(self._open_run()) if number == self._number else self._full.get(number)
            )
            for number in changed
        }

    def restore(self, stored: Mapping[str, bytes]) -> None:
        """Picks its own from a symbol's records."""
        own = {int(k.split("/")[2]): v for k, v in stored.items() if k.startswith(self._key[0])}
        self._full = dict(sorted(own.items()))
        runs = [unseal(record, _Run) for record in self._full.values()]
        if runs:
            self._number, _ = self._full.popitem()
            self._first_second = runs[-1].first_second
            self._seconds = array("I", runs[-1].seconds)
            self._columns = {name: array("f", raw) for name, raw in runs[-1].columns.items()}

    def _open_run(self) -> _Run:
        columns = {name: column.tobytes() for name, column in self._columns.items()}
        return _Run(self._first_second, self._seconds.tobytes(), columns)

    def _start_run(self) -> None:
        self._full[self._number] = seal(self._open_run())
        self._number += 1
        self._seconds, self._columns = array("I"), {}
        if len(self._full) > _FULL_RUNS:
            oldest = next(iter(self._full))
            del self._full[oldest]
            self._changed.add(oldest)


def read_histories(stored: Mapping[str, bytes]) -> dict[tuple[str, str], list[Bar]]:
    """The bars of each (symbol, bar size) in stored records. A damaged series is left out."""
    runs: dict[tuple[str, str], list[tuple[int, bytes]]] = {}
    for key, record in stored.items():
        if key.startswith("history/"):
            _, bar, number, symbol = key.split("/", 3)
            runs.setdefault((symbol, bar), []).append((int(number), record))
    histories = {}
    for series, records in sorted(runs.items()):
        try:
            opened = [unseal(record, _Run) for _, record in sorted(records)]
        except DamagedRecord:
            continue
        histories[series] = [bar for run in opened for bar in _bars_of(run)]
    return histories


def _bars_of(run: _Run) -> Iterator[Bar]:
    seconds = np.frombuffer(run.seconds, "<u4").tolist()
    columns = {name: np.frombuffer(raw, "<f4").tolist() for name, raw in run.columns.items()}
    missing = [math.nan] * len(seconds)
    figures = [columns.pop(name, missing) for name in ("change", "close", *_OPTIONAL)]
    features = {name.removeprefix(_FEATURE): column for name, column in columns.items()}
    for row, (second, *values) in enumerate(zip(seconds, *figures, strict=True)):
        known = {n: column[row] for n, column in features.items() if not math.isnan(column[row])}
        change, close, realized, ranged = values
        yield Bar(
            (run.first_second + second) * SECOND, change, close, realized, ranged, known or None
        )
