"""`Forecaster` and `forecast`: one symbol in an engine of its own."""

import warnings
from collections.abc import Iterable, Iterator, Mapping
from datetime import date
from os import PathLike
from pathlib import Path
from typing import Any, Self

import msgspec
import numpy as np
import pandas as pd

from volstream.api.frames import COLUMNS, Prices, forecast_frame, price_message, price_messages
from volstream.codecs.json import wrap_prices
from volstream.engine.records import DamagedRecord, deserialize, serialize
from volstream.errors import UserError
from volstream.messages.alert import Alert
from volstream.messages.forecast import Forecast
from volstream.messages.output import Message
from volstream.messages.price import Price
from volstream.messages.rejected import Rejected
from volstream.settings.loading import read_settings
from volstream.settings.schema import Settings, SettingsTable
from volstream.times import wall_clock
from volstream.topology import Topology, price_stage

_SOURCE = "python"


class _SavedForecaster(msgspec.Struct):
    symbol: str
    settings: SettingsTable
    records: dict[str, bytes]


class Forecaster:
    """The volatility, VaR and ES of one series, kept current one close at a time.

    `symbol` seeds the particle filter, so the figures equal those of the stream for that symbol.
    `config` is a settings file or its table. Other keywords are a symbol's settings, such as
    `models`, `horizons`, `levels`, `returns` and `hours`. The environment is not read.
    """

    def __init__(
        self,
        symbol: str = "series",
        *,
        bar: str | None = None,
        config: str | PathLike[str] | Mapping[str, Any] | None = None,
        **settings: Any,
    ) -> None:
        self._symbol = symbol
        self._table = _own_table(symbol, bar, config, settings)
        self._settings = Settings(self._table)
        self._size = self._settings.defaults.bar_sizes[0]
        self._engine = price_stage(Topology(self._settings, warnings.warn), _SOURCE)
        self._records: dict[str, bytes] = {}
        self.alerts: list[Alert] = []  # those that the last `update` or `extend` raised or resolved

    def update(
        self,
        time: str | date | np.datetime64,
        close: float,
        *,
        open: float | None = None,
        high: float | None = None,
        low: float | None = None,
        realized_variance: float | None = None,
        split: float | None = None,
        features: Mapping[str, float] | None = None,
    ) -> Forecast | None:
        """Adds one bar, named by its date, or if intraday by the moment it opened.

        Returns the forecast made at its close; None for the first bar, which has no return, and
        for a repeat. Raises `UserError` for a price that cannot be accepted.
        """
        try:
            stamp = pd.Timestamp(time)
        except (ValueError, TypeError):
            stamp = None
        if isinstance(time, int | float) or not isinstance(stamp, pd.Timestamp):
            raise UserError(f"The time {time!r} is no date, date-time or ISO text.")
        when = stamp if self._size.intraday else stamp.date()
        numbers = dict(
            zip(COLUMNS, (open, high, low, close, realized_variance, split), strict=True)
        )
        price = price_message(self._symbol, when, self._size.name, numbers, features or {})
        forecasts = self._process([price])
        return forecasts[-1] if forecasts else None

    def extend(self, prices: Prices) -> pd.DataFrame:
        """Adds many bars, indexed by time. Returns a row for each forecast.

        A frame has a `close` column, and may have `open`, `high`, `low`, `realized_variance` and
        `split`, in any case. Rows without a close, and old rows, are skipped.
        """
        self._engine.skip_seen(self._engine.watermarks())
        forecasts = self._process(price_messages(self._symbol, self._size, prices))
        return forecast_frame(forecasts, self._settings, prices)

    def forecast(self) -> Forecast | None:
        """The forecast made at the last close; None before the second."""
        statuses = self._engine.statuses()
        return statuses[0].forecast if statuses else None

    def save(self) -> bytes:
        """Settings and state, in a versioned format that holds no code."""
        merged = self._records | self._engine.changes()
        self._records = {key: record for key, record in merged.items() if record is not None}
        return serialize(_SavedForecaster(self._symbol, self._table, self._records))

    @classmethod
    def restore(cls, saved: bytes) -> Self:
        """Continues bit for bit from what `save` gave."""
        try:
            content = deserialize(saved, _SavedForecaster)
        except DamagedRecord as damage:
            raise UserError(f"These bytes are not what `save` gave: {damage}.") from None
        forecaster = cls(content.symbol, config=content.settings)
        forecaster._records = content.records
        forecaster._engine.restore(content.records)
        return forecaster

    def _process(self, prices: Iterable[Price]) -> list[Forecast]:
        self.alerts = []
        forecasts: list[Forecast] = []
        now = wall_clock()
        for price in prices:
            for message in self._engine.process(wrap_prices([price], _SOURCE, 0), now):
                if isinstance(message, Rejected) and message.reason != "suspect_price":
                    raise UserError(f"{price.time}: {message.detail}")
                forecasts += self._collect([message])
        return [*forecasts, *self._collect(self._engine.accept_held_times(now))]

    def _collect(self, messages: Iterable[Message]) -> Iterator[Forecast]:
        for message in messages:
            if isinstance(message, Rejected):  # held until the next price, so no error
                warnings.warn(message.detail, stacklevel=4)
            elif isinstance(message, Alert):
                self.alerts.append(message)
            elif isinstance(message, Forecast):
                yield message


def forecast(prices: Prices, **options: Any) -> pd.DataFrame:
    """A row of forecasts for each bar, each made from the prices up to that bar alone.

    `prices` are as for `Forecaster.extend`, and `options` as for `Forecaster`.
    """
    name = prices.name if isinstance(prices, pd.Series) else None
    forecaster = Forecaster(options.pop("symbol", str(name or "series")), **options)
    forecasts = forecaster._process(price_messages(forecaster._symbol, forecaster._size, prices))
    forecasts += forecaster._collect(forecaster._engine.finish(wall_clock()))
    return forecast_frame(forecasts, forecaster._settings, prices)


def _own_table(
    symbol: str,
    bar: str | None,
    config: str | PathLike[str] | Mapping[str, Any] | None,
    overrides: SettingsTable,
) -> SettingsTable:
    """Only what affects this symbol, so that no password is ever saved with the state."""
    table = (
        read_settings(Path(config)) if isinstance(config, str | PathLike) else dict(config or {})
    )
    own = msgspec.to_builtins(Settings(table).for_symbol(symbol)) | overrides
    own["bars"] = bar or own["bars"]
    for name in ("models", "bars"):
        own[name] = own[name].split(",") if isinstance(own[name], str) else own[name]
    own["bars"] = [Settings({"defaults": own | {"models": None}}).defaults.bar_sizes[0].name]
    return {"defaults": own | {"provisional_every": "never"}, "models": table.get("models", {})}
