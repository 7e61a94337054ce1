"""What a symbol's stored records hold, read without building its models."""

from collections.abc import Mapping

import msgspec

from volstream.engine.clock.hours import trading_hours
from volstream.engine.forecasting.storage import SeriesStore
from volstream.engine.migration import upgrade
from volstream.engine.records import deserialize
from volstream.messages.forecast import Forecast


class StoredSeries(msgspec.Struct):
    bar: str
    bars: int  # that the models have seen
    models: list[str]
    firing: list[str]
    forecast: Forecast | None


def stored_series(records: Mapping[str, bytes]) -> list[StoredSeries]:
    """Checks every record: raises `DamagedRecord`, or `UserError` for a newer format."""
    found = []
    records = {**records, **upgrade(records, trading_hours("weekdays", None))}
    for key, record in sorted(records.items()):
        if not key.startswith("models/"):
            deserialize(record, object, lambda _code, _data: None)
            continue
        _, bar, symbol = key.split("/", 2)
        content = SeriesStore(symbol, bar).load(records)
        assert content
        found.append(
            StoredSeries(
                bar=bar,
                bars=content.series.bars,
                models=list(content.ensemble["models"]),
                firing=list(content.alerts.firing),
                forecast=content.series.forecast,
            )
        )
    return found
