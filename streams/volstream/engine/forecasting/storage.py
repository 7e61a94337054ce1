"""The stored form of a series' models, in two records that change in the same commit.

Long windows (rings) are stored whole, as a list, in a record that is rewritten now and then. In the
models' record, which every bar rewrites, each ring holds only the entries that are newer than that.
"""

from collections.abc import Mapping
from typing import Any

import msgspec

from volmodels.ring import Ring
from volstream.engine.arrays import RING, decode_ring, decode_value, encode_ring, encode_value
from volstream.engine.events.effects import EventState
from volstream.engine.forecasting.alerts import AlertState
from volstream.engine.forecasting.breaches import BreachCounter
from volstream.engine.forecasting.frequency import Frequency
from volstream.engine.forecasting.gaps import Gaps
from volstream.engine.forecasting.jumps import Jump
from volstream.engine.forecasting.returns import PreviousClose
from volstream.engine.ingest.watermark import NEVER
from volstream.engine.records import DamagedRecord, deserialize, serialize
from volstream.engine.return_type import ReturnType
from volstream.messages.forecast import Forecast

_MIN_BARS_BETWEEN_REWRITES = 32


class SeriesState(msgspec.Struct, gc=False):
    returns: ReturnType
    bars: int = 0  # that the models have seen
    volatility: float | None = None  # of the next bar, without seasonality; None until warm
    forecast: Forecast | None = None
    updated_at: int = 0  # by the wall clock, for metrics
    closed: int = 0  # bars, those that the models skipped included
    jump: Jump | None = None  # while it is undecided
    seasons_through: int = NEVER  # the end of the last bar that taught the time of day and hours


class SeriesRecord(msgspec.Struct, gc=False):
    series: SeriesState
    previous: PreviousClose
    breaches: BreachCounter
    alerts: AlertState
    ensemble: dict[str, Any]
    pattern: dict[str, Any] | None
    gaps: Gaps | None = None
    frequency: Frequency | None = None
    events: EventState | None = None
    implied: dict[str, Any] | None = None


class SeriesStore:
    def __init__(self, symbol: str, bar: str, seed: int = 0) -> None:
        self._key, self._rings_key = f"models/{bar}/{symbol}", f"rings/{bar}/{symbol}"
        # Series that start together then rewrite their rings on different bars.
        self._max_new = _MIN_BARS_BETWEEN_REWRITES + seed % _MIN_BARS_BETWEEN_REWRITES
        self._stored: dict[Ring, int] = {}  # in order, with the count that was stored

    def save(self, content: SeriesRecord) -> dict[str, bytes]:
        """The records to write."""
        rings: list[Ring] = []

        def encode(value: object) -> object:
            if type(value) is not Ring:
                return encode_value(value)
            rings.append(value)
            return encode_ring(value, value.count - self._stored.get(value, value.count))

        record = serialize(content, encode)
        if rings == list(self._stored) and not self._has_too_many_new():
            return {self._key: record}
        self._stored = {ring: ring.count for ring in rings}
        whole = serialize(list(self._stored))
        return {self._key: serialize(content, encode), self._rings_key: whole}

    def load(self, stored: Mapping[str, bytes]) -> SeriesRecord | None:
        """Raises `DamagedRecord`, or `UserError` for a newer format."""
        if self._key not in stored:
            return None
        rings = deserialize(stored[self._rings_key], list) if self._rings_key in stored else []
        self._stored = {ring: ring.count for ring in rings}
        remaining = iter(rings)

        def decode(code: int, data: memoryview) -> object:
            if code != RING:
                return decode_value(code, data)
            ring, (size, written, entries) = next(remaining, None), decode_ring(data)
            if not ring or (ring.size, ring.count + entries.shape[1]) != (size, written):
                raise DamagedRecord("its windows are missing, or come from another commit")
            ring.extend(entries)
            return ring

        return deserialize(stored[self._key], SeriesRecord, decode)

    def _has_too_many_new(self) -> bool:
        return any(
            ring.count - count > min(self._max_new, ring.size)
            for ring, count in self._stored.items()
        )
