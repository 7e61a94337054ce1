"""`Forecaster` and `forecast`: one symbol in an engine of its own."""

import warnings
from collections.abc import Iterable, Iterator, Mapping
from datetime import date
from typing import Any, Self

import msgspec
import numpy as np
import pandas as pd

from volstream.api import frames
from volstream.api.config import Config, read_config
from volstream.api.display import attach_displays
from volstream.api.events import Events, Time, event_message, listed_events
from volstream.api.saving import read_saved, with_changes
from volstream.api.tables import Table, split_by_symbol
from volstream.api.values import InputValues, warn
from volstream.codecs.json import wrap_prices
from volstream.engine.records import serialize
from volstream.errors import UserError
from volstream.files.bar_check import check_bars
from volstream.files.options import Values
from volstream.messages.alert import Alert
from volstream.messages.forecast import Forecast
from volstream.messages.output import Message
from volstream.messages.price import Price
from volstream.messages.rejected import Rejected
from volstream.settings.schema import Settings, SettingsTable
from volstream.times import wall_clock
from volstream.topology import Topology, price_stage

_SOURCE = "python"
_UPDATES_BEFORE_BAR_CHECK = 12

attach_displays()


class _SavedForecaster(msgspec.Struct):
    symbol: str
    settings: SettingsTable
    records: dict[str, bytes]
    values: InputValues = msgspec.field(default_factory=InputValues)


class Forecaster:
    """The volatility, VaR and ES of one series, kept current one close at a time.

    `symbol` seeds the particle filter, so the figures equal those of the stream for that symbol.
    `config` is a settings file or its table. `values` says what the input holds, as `--values`
    does: for example "returns" or "simple-percent-returns". Other keywords are a symbol's settings,
    such as `models`, `horizons`, `levels`, `returns` and `hours`. The environment is not read.
    `events` is a calendar file, or a table or rows with `date` and `event`.
    """

    def __init__(
        self,
        symbol: str = frames.DEFAULT_SYMBOL,
        *,
        bar: str | None = None,
        config: Config | None = None,
        values: Values | None = None,
        events: Events | None = None,
        **settings: Any,
    ) -> None:
        if values == "levels":
            settings["returns"] = "difference"
        self._values = InputValues(values)
        self._first_times: list[str] = []  # given to `update`
        self._symbol = symbol
        self._table = _own_table(symbol, bar, config, settings, events)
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
        dividend: float | None = None,
        implied_volatility: float | None = None,
        correction: bool = False,
        features: Mapping[str, float] | None = None,
    ) -> Forecast | None:
        """Adds one bar, named by its date, or if intraday by the moment it opened.

        Returns the forecast made at its close; None for the first bar, which has no return, and
        for a repeat. Raises `UserError` for a price that cannot be accepted. With `correction`,
        the bar replaces an earlier one, and the revised latest forecast is returned.
        """
        stamp = frames.timestamp(time)
        if stamp.tz and not self._size.intraday:
            stamp = frames.in_market_zone(pd.DatetimeIndex([stamp]), self._settings.defaults)[0]
        when = stamp if self._size.intraday else stamp.date()
        numbers = {"open": open, "high": high, "low": low, "close": close, "split": split}
        numbers |= {"dividend": dividend, "realized_variance": realized_variance}
        numbers["implied_volatility"] = implied_volatility
        price = frames.price_message(self._symbol, when, self._size.name, numbers, features or {})
        price.correction = bool(correction)
        if correction and self._values.holds_returns:
            latest = self.forecast()
            if latest is None or latest.time != price.time:  # every later level depends on it
                raise UserError("To correct a return, give the corrected history to `extend`.")
        if len(self._first_times) < _UPDATES_BEFORE_BAR_CHECK:
            self._first_times.append(when.isoformat())
            if len(self._first_times) == _UPDATES_BEFORE_BAR_CHECK:
                check_bars({self._symbol: self._first_times}, self._settings, warn)
        prices: Iterable[Price] = [price]
        if self._values.holds_returns:
            prices = self._values.to_prices([price], self._settings, self._engine.close_before)
        forecasts = self._process(prices)
        return forecasts[-1] if forecasts else None

    def extend(self, prices: Table) -> pd.DataFrame:
        """Adds many bars: a Series, or a pandas, polars or Arrow table. Returns their forecasts.

        A table has times as its index or a column, and a `close` column. It may have `open`,
        `high`, `low`, `realized_variance`, `split`, `dividend`, `implied_volatility` and
        `correction`, in any case. Of several symbols, this one is taken. Rows without a close are
        skipped. So are old rows, unless they have changed: they then replace the old prices, with
        a warning.
        """
        rows = frames.one_series(split_by_symbol(prices, self._values.holds_returns), self._symbol)
        known = self.forecast()
        self._engine.skip_seen(self._engine.watermarks())
        try:
            forecasts = self._process(self._messages(rows))
        finally:
            self._engine.skip_seen({})
        if known and len(forecasts) > 1 and forecasts[0].time == known.time:
            del forecasts[0]  # a revision, and the caller has a row for that bar already
        return frames.forecast_frame(forecasts, self._settings, rows.index)

    def schedule(
        self,
        time: Time,
        event: str,
        *,
        cancelled: bool = False,
        moved_from: Time | None = None,
        correction: bool = False,
    ) -> Forecast | None:
        """Announces, moves or cancels an event, such as "earnings", from the next forecast on.

        With `correction` it may have passed, and the latest forecast is revised and returned.
        """
        message = event_message(self._symbol, time, event, cancelled, moved_from, correction)
        forecasts = self._process([message])
        return forecasts[-1] if forecasts else None

    def forecast(self) -> Forecast | None:
        """The forecast made at the last close; None before the second."""
        statuses = self._engine.statuses()
        return statuses[0].forecast if statuses else None

    def save(self) -> bytes:
        """Settings and state, in a versioned format that holds no code."""
        self._records = with_changes(self._records, self._engine.changes())
        return serialize(_SavedForecaster(self._symbol, self._table, self._records, self._values))

    @classmethod
    def restore(cls, saved: bytes) -> Self:
        """Continues bit for bit from what `save` gave."""
        content = read_saved(saved, _SavedForecaster)
        forecaster = cls(content.symbol, config=content.settings)
        forecaster._records, forecaster._values = content.records, content.values
        forecaster._engine.restore(content.records)
        return forecaster

    def _messages(self, rows: pd.DataFrame) -> Iterator[Price]:
        series = {self._symbol: rows}
        return frames.series_prices(series, self._settings, self._values, self._engine.close_before)

    def _process(self, prices: Iterable[Price]) -> list[Forecast]:
        self.alerts = []
        forecasts: list[Forecast] = []
        now = wall_clock()
        for price in prices:
            for message in self._engine.process(wrap_prices([price], _SOURCE, 0), now):
                if isinstance(message, Rejected) and message.reason != "suspect_price":
                    raise UserError(f"{price.time}: {message.detail}")
                forecasts += self._collect([message])
        forecasts += self._collect(self._engine.end_repeats(now))
        forecasts += self._collect(self._engine.accept_held_times(now))
        return list({forecast.time: forecast for forecast in forecasts}.values())  # as revised

    def _collect(self, messages: Iterable[Message]) -> Iterator[Forecast]:
        for message in messages:
            if isinstance(message, Rejected):  # held until the next price, so no error
                warn(message.detail)
            elif isinstance(message, Alert):
                self.alerts.append(message)
            elif isinstance(message, Forecast):
                yield message


def forecast(prices: Table, **options: Any) -> pd.DataFrame:
    """A row of forecasts for each bar, each made from the prices up to that bar alone.

    `prices` are as for `Forecaster.extend`, and `options` as for `Forecaster`.
    """
    series = split_by_symbol(prices, InputValues(options.get("values")).holds_returns)
    name = next(iter(series)) if len(series) == 1 else ""
    forecaster = Forecaster(options.pop("symbol", name or frames.DEFAULT_SYMBOL), **options)
    rows = frames.one_series(series, forecaster._symbol)
    forecasts = forecaster._process(forecaster._messages(rows))
    forecasts += forecaster._collect(forecaster._engine.finish(wall_clock()))
    return frames.forecast_frame(forecasts, forecaster._settings, rows.index)


def _own_table(
    symbol: str,
    bar: str | None,
    config: Config | None,
    overrides: SettingsTable,
    events: Events | None,
) -> SettingsTable:
    """Only what affects this symbol, so that no password is ever saved with the state."""
    table = read_config(config)
    own = msgspec.to_builtins(Settings(table).for_symbol(symbol)) | overrides
    own["bars"] = bar or own["bars"]
    for name in ("models", "bars"):
        own[name] = own[name].split(",") if isinstance(own[name], str) else own[name]
    own["bars"] = [Settings({"defaults": own | {"models": None}}).defaults.bar_sizes[0].name]
    kept = {"defaults": own | {"provisional_every": "never"}, "models": table.get("models", {})}
    listed = listed_events(Settings(table).events, events, symbol)
    return kept | {"events": listed} if listed else kept
