"""From tables to price messages, and from forecasts back to pandas."""

import heapq
from collections.abc import Iterator, Mapping
from datetime import date, tzinfo
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from volstream.api.tables import Table, split_by_symbol
from volstream.api.values import InputValues, warn
from volstream.engine.clock.hours import trading_hours
from volstream.errors import UserError
from volstream.files.bar_check import LATEST_ROWS, check_bars
from volstream.files.options import StoredClose
from volstream.files.wording import join_names
from volstream.messages import flat
from volstream.messages.forecast import Forecast
from volstream.messages.price import Price
from volstream.settings.durations import WEEK, BarSize
from volstream.settings.schema import Settings
from volstream.settings.symbols import SymbolSettings
from volstream.times import DAY, parse_time

DEFAULT_SYMBOL = "series"


def table_prices(
    table: Table,
    settings: Settings,
    values: InputValues | None = None,
    stored_close: StoredClose = lambda price: None,
) -> Iterator[Price]:
    """The prices of every symbol in a table, oldest first, as `run` would read them from a file.

    The table may have a column for each symbol, a column of symbols, or two levels of columns.
    """
    values = values or InputValues()
    return series_prices(
        split_by_symbol(table, values.holds_returns), settings, values, stored_close
    )


def timestamp(time: Any) -> pd.Timestamp:
    try:
        stamp = pd.Timestamp(time)
    except (ValueError, TypeError):
        stamp = None
    if isinstance(time, int | float) or not isinstance(stamp, pd.Timestamp):
        raise UserError(f"The time {time!r} is not a date, a date-time or ISO text.")
    return stamp


def one_series(series: Mapping[str, pd.DataFrame], symbol: str) -> pd.DataFrame:
    return one_symbol(series, symbol)[1]


def one_symbol(series: Mapping[str, pd.DataFrame], symbol: str) -> tuple[str, pd.DataFrame]:
    """The only series, whatever its name, or else the one of this symbol."""
    if len(series) > 1 and symbol not in series:
        raise UserError(
            f"The table has several series ({join_names(list(series))}): choose one with `symbol`, "
            "or give it a `close` column."
        )
    name = symbol if symbol in series else next(iter(series))
    return name, series[name]


def series_prices(
    series: Mapping[str, pd.DataFrame],
    settings: Settings,
    values: InputValues,
    stored_close: StoredClose = lambda price: None,
    check_spacing: bool = True,
) -> Iterator[Price]:
    """`series` is what `split_by_symbol` gives. The check warns if rows do not suit the bars."""
    frames = {name or DEFAULT_SYMBOL: frame for name, frame in series.items()}
    each = [_messages(name, frame, settings.for_symbol(name)) for name, frame in frames.items()]
    merged = each[0] if len(each) == 1 else heapq.merge(*each, key=lambda it: parse_time(it.time))
    prices = values.to_prices(list(merged), settings, stored_close)
    if check_spacing:
        check_bars({name: _latest_times(frame) for name, frame in frames.items()}, settings, warn)
    return prices


def _latest_times(frame: pd.DataFrame) -> list[str]:
    return iso_times(pd.DatetimeIndex(frame.index[-LATEST_ROWS:]))


def iso_times(times: pd.DatetimeIndex) -> list[str]:
    """Dates, if most of the times are midnights."""
    return _days(times) if _midnights(times) else [time.isoformat() for time in times]


def _messages(symbol: str, frame: pd.DataFrame, own: SymbolSettings) -> list[Price]:
    size = own.bar_sizes[0]
    times = pd.DatetimeIndex(frame.index)
    local = times if size.intraday else in_market_zone(times, own)
    are_days = not size.intraday and local.unique().tz_localize(None).normalize().is_unique
    bar = size.name if _are_whole_bars(local.unique(), size) else None
    if are_days or "high" in frame:
        frame = frame.rename(columns={"price": "close"})
    stamps = _days(local) if are_days else [time.isoformat() for time in times]
    fields = list(frame.columns)
    rows = np.where(frame.isna(), np.array(None), frame.astype(object)).tolist()
    return [
        Price(symbol, stamp, bar=bar, **dict(zip(fields, row, strict=True)))
        for stamp, row in zip(stamps, rows, strict=True)
    ]


def _days(times: pd.DatetimeIndex) -> list[str]:
    return list(np.datetime_as_string(times.tz_localize(None).to_numpy(), "D").tolist())


def in_market_zone(times: pd.DatetimeIndex, own: SymbolSettings) -> pd.DatetimeIndex:
    """Converts times to the zone whose dates name the market's days.

    They stay as they are if the settings name no zone, or if they are midnights only as they are.
    """
    if times.tz is None or (own.timezone is None and own.hours in ("weekdays", "24/7")):
        return times
    local = times.tz_convert(_market_zone(own))
    return times if _midnights(times) > _midnights(local) else local


def _market_zone(own: SymbolSettings) -> tzinfo:
    return ZoneInfo(own.timezone) if own.timezone else trading_hours(own.hours, None).zone


def _midnights(times: pd.DatetimeIndex) -> int:
    """How many of the times are at midnight, if most are."""
    clock = times.tz_localize(None)
    count = int((clock == clock.normalize()).sum())
    return count if count > len(times) / 2 else 0


def price_message(
    symbol: str,
    stamp: date,
    bar: str | None,
    numbers: Mapping[str, float | None],
    features: Mapping[str, float],
) -> Price:
    price = Price(symbol, stamp.isoformat(), bar=bar)
    try:
        for name, value in numbers.items():
            setattr(price, name, None if value is None else float(value))
        price.features = {str(name): float(value) for name, value in features.items()}
    except (TypeError, ValueError) as error:
        raise UserError(f"{price.time}: prices and features are numbers; {error}.") from None
    return price


def forecast_frame(
    forecasts: list[Forecast], settings: Settings, like: "pd.Index[Any]"
) -> pd.DataFrame:
    """Indexed in the time zone of `like`, or in the market's if `like` holds its midnights."""
    own = settings.defaults
    is_intraday = own.bar_sizes[0].intraday
    models = [model.name for model in settings.models_of(own)]
    columns = flat.headings(own.all_horizons, own.risk_points, models)
    frame = pd.DataFrame([flat.cells(forecast) for forecast in forecasts], columns=columns)
    times = pd.DatetimeIndex(pd.to_datetime(frame["time"], utc=is_intraday))
    given = pd.DatetimeIndex(like)
    if is_intraday:
        local = times.tz_convert(given.tz or _market_zone(own))
        times = local if given.tz else local.tz_localize(None)
    elif given.tz:
        local = in_market_zone(given, own)
        zone = local.tz if _midnights(local) > _midnights(given) else given.tz
        times = times.tz_localize(zone, np.ones(len(times), bool), nonexistent="shift_forward")
    return frame.drop(columns=["symbol", "bar", "time"]).set_axis(times)


def _are_whole_bars(times: pd.DatetimeIndex, size: BarSize) -> bool:
    """Whether each row closes a bar by itself. A dated close needs no such mark to close a day."""
    if size.intraday:
        return not (times[1:] - times[:-1] < pd.Timedelta(size.length, "us")).any()
    periods = times.tz_localize(None).to_period("W" if size.length == WEEK else "M")
    return size.length > DAY and len(times) > 1 and periods.is_unique
