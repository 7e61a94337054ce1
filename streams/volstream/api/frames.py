"""From pandas to price messages, and from forecasts back to pandas."""

from collections.abc import Iterator, Mapping
from datetime import date
from typing import Any, TypeAlias

import pandas as pd

from volstream.engine.clock.hours import trading_hours
from volstream.errors import UserError
from volstream.messages import flat
from volstream.messages.forecast import Forecast
from volstream.messages.price import Price
from volstream.settings.durations import WEEK, BarSize
from volstream.settings.schema import Settings
from volstream.times import DAY

Prices: TypeAlias = "pd.Series[Any] | pd.DataFrame"

COLUMNS = ("open", "high", "low", "close", "realized_variance", "split")


def price_messages(symbol: str, size: BarSize, prices: Prices) -> Iterator[Price]:
    """Oldest first, without the rows that have no close."""
    frame = prices.to_frame("close") if isinstance(prices, pd.Series) else prices
    if isinstance(frame, pd.DataFrame):
        frame = frame.rename(columns=lambda name: str(name).lower())
    if not (isinstance(frame, pd.DataFrame) and "close" in frame and frame.columns.is_unique):
        raise UserError("Give a Series of closes, or a DataFrame with one `close` column.")
    frame = frame[[name for name in COLUMNS if name in frame]].dropna(subset="close")
    frame = frame.set_axis(_times(frame.index)).sort_index(kind="stable")
    times = pd.DatetimeIndex(frame.index).unique()
    are_days = not size.intraday and times.normalize().is_unique
    bar = size.name if _are_whole_bars(times, size) else None
    for stamp, row in zip(frame.index, frame.to_dict("records"), strict=True):
        numbers = {str(name): None if pd.isna(x) else x for name, x in row.items()}
        yield price_message(symbol, stamp.date() if are_days else stamp, bar, numbers, {})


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


def forecast_frame(forecasts: list[Forecast], settings: Settings, like: Prices) -> pd.DataFrame:
    """Indexed in the time zone of `like`."""
    own = settings.defaults
    is_intraday = own.bar_sizes[0].intraday
    models = [model.name for model in settings.models_of(own)]
    columns = flat.headings(own.all_horizons, own.risk_points, models)
    frame = pd.DataFrame([flat.cells(forecast) for forecast in forecasts], columns=columns)
    times = pd.DatetimeIndex(pd.to_datetime(frame["time"], utc=is_intraday))
    zone = _times(like.index).tz
    if is_intraday:
        market = own.timezone or trading_hours(own.hours, None).zone
        local = times.tz_convert(zone or market)
        times = local if zone else local.tz_localize(None)
    elif zone:
        times = times.tz_localize(zone, nonexistent="shift_forward")
    return frame.drop(columns=["symbol", "bar", "time"]).set_axis(times)


def _are_whole_bars(times: pd.DatetimeIndex, size: BarSize) -> bool:
    """Whether each row closes a bar by itself. A dated close needs no such mark to close a day."""
    if size.intraday:
        return not (times[1:] - times[:-1] < pd.Timedelta(size.length, "us")).any()
    periods = times.tz_localize(None).to_period("W" if size.length == WEEK else "M")
    return size.length > DAY and len(times) > 1 and periods.is_unique


def _times(index: "pd.Index[Any]") -> pd.DatetimeIndex:
    if isinstance(index, pd.PeriodIndex):
        return index.to_timestamp(how="end").normalize()
    try:
        if len(index) and pd.api.types.is_numeric_dtype(index):
            raise ValueError
        times = pd.DatetimeIndex(pd.to_datetime(index, format="ISO8601"))
        if times.hasnans:
            raise ValueError
    except (ValueError, TypeError):
        raise UserError("Index the prices by their dates or times, none missing.") from None
    return times
