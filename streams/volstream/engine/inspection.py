"""What a symbol's stored records hold, read without building its models."""

from collections.abc import Mapping

import msgspec

from volstream.engine.forecasting.rings import RingStore
from volstream.engine.forecasting.series import SeriesRecord, keys_of
from volstream.engine.records import unseal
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
    for key, record in sorted(records.items()):
        if not key.startswith("models/"):
            unseal(record, object)
            continue
        _, bar, symbol = key.split("/", 2)
        content = RingStore().unseal(record, records.get(keys_of(bar, symbol)[1]), SeriesRecord)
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
