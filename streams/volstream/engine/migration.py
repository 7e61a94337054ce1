"""Upgrades a symbol's records from format 1, so that no other module needs to know it.

Portfolios' records and the `rings/` records have the same content in both formats.
"""

import struct
from array import array
from collections.abc import Mapping
from typing import Any

import msgspec
import numpy as np

from volstream.engine.clock.hours import Hours
from volstream.engine.config import settings_key
from volstream.engine.forecasting.chunks import Chunk
from volstream.engine.records import DamagedRecord, deserialize, format_of, serialize
from volstream.engine.return_type import ReturnType
from volstream.settings.durations import parse_bar_size
from volstream.times import SECOND

_UNITS = {False: "log_return", True: "difference"}

# Format 1 stored only the model settings that the user wrote. These were the defaults of the rest.
_ROLLING = {"window": 1000, "refit_every": 22, "use_measures": True}
_GARCH = _ROLLING | {"distribution": "t", "constant": False, "ar": 0, "ma": 0, "prior": True}
_NETWORK = "cell units dense dropout window flatten rectify gdn skip members inputs forecasts"
_DEFAULTS: dict[str, Mapping[str, object]] = {
    "ewma": _ROLLING | {"decay": 0.94},
    "garch": _GARCH | {"p": 1, "q": 1},
    "gjr": _GARCH | {"p": 1, "q": 1},
    "egarch": _GARCH,
    "har": _ROLLING,
    "hybrid": dict.fromkeys([*_NETWORK.split(), "coefficients", "features"]) | {"preset": "pooled"},
}


def upgrade(records: Mapping[str, bytes], hours: Hours) -> dict[str, bytes]:
    """The records that replace those of an older format. Raises `DamagedRecord`."""
    upgraded: dict[str, object] = {}
    for key, record in records.items():
        kind, _, rest = key.partition("/")
        if format_of(record) != 1 or kind == "rings":
            continue
        old: Any = deserialize(record, object, _ext)
        try:
            if kind == "intake":
                upgraded[key], upgraded[f"routes/{rest}"] = _intake(*old)
            elif kind == "models":
                upgraded[key] = _models(old)
            else:
                upgraded[key] = _bar_log(rest.partition("/")[0], hours, *old)
        except (ValueError, TypeError, LookupError, struct.error) as error:
            raise DamagedRecord(f"it is not valid in format 1: {error}") from error
    return {key: serialize(content) for key, content in upgraded.items()}


def _ext(code: int, data: memoryview) -> object:
    """Arrays and rings pass through undecoded."""
    return msgspec.msgpack.Ext(code, bytes(data))


def _intake(
    signed: bool,
    screen: list[Any],
    splits: object,
    open_bars: object,
    previewed_at: int,
    arrived_at: int,
    portfolios: list[str],
) -> tuple[object, object]:
    newest, last, settled, closes, feature_names, held = screen
    if held:
        suspect, observation, price, offset, item, confirmations = held
        held = [suspect, observation, [price, "input", offset, None, item], confirmations]
    watermark, price_filter = [newest, settled, arrived_at], [last, closes, feature_names, held]
    return [[_UNITS[signed], watermark, price_filter, splits, open_bars], previewed_at], portfolios


def _models(record: dict[str, Any]) -> object:
    series = record["series"]
    series["returns"] = _UNITS[series.pop("signed")]
    if series["forecast"]:
        series["forecast"]["units"] = series["returns"]
    record["previous"] = {name: series.pop(name) for name in ("span", "close", "flat_bars")}
    record["previous"]["has_moved"] = series["bars"] > 0
    if record["previous"]["span"]:
        series["seasons_through"] = record["previous"]["span"][1]
    record["breaches"] = {name: series.pop(name) for name in ("judged", "breaches")}
    for model in record["ensemble"]["models"].values():
        kind, options = msgspec.json.decode(model[0])
        model[0] = settings_key(kind, {**_DEFAULTS.get(kind, {}), **options})
    return record


def _bar_log(
    bar: str, hours: Hours, first_second: int, seconds: bytes, stored: dict[str, bytes]
) -> object:
    """Format 1 kept bars as the models saw them, in 32 bits: see `ClosedBar.migrated`."""
    ends = (first_second + np.frombuffer(seconds, "<u4").astype(np.int64)) * SECOND
    times = (ends - 1).tolist()
    columns: dict[str, Any] = {name: np.frombuffer(raw, "<f4") for name, raw in stored.items()}
    columns["close"] = [float(f"{close:.7g}") for close in columns["close"].tolist()]
    columns["day"] = [hours.day_of(time) or hours.local_day(time) for time in times]
    if parse_bar_size(bar).intraday:
        columns["time"] = times
    # The units are not known here. Differences are defined for any prices, and `Series` sets them.
    doubles = {name: array("d", column) for name, column in columns.items()}
    return Chunk.of(doubles, ReturnType.DIFFERENCE, compress=True)
