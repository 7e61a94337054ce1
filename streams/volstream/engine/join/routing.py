"""Sends a symbol's closes to `portfolio.factors`, once for each key that subscribes to it."""

from collections.abc import Iterator, Mapping, Sequence

from volstream.engine.forecasting.forecaster import Close
from volstream.engine.forecasting.series import BarSeries
from volstream.engine.records import deserialize, serialize
from volstream.messages.factor import FactorClose, FactorPreview
from volstream.messages.forecast import Forecast
from volstream.messages.output import SCHEMA
from volstream.times import format_day


class CloseRouter:
    """A `CloseListener`. A key that is new to the symbol first gets the closes in the bar log.

    `books` are the keys that also receive provisional forecasts.
    """

    def __init__(self, symbol: str, keys: Sequence[str], books: Sequence[str] = ()) -> None:
        self._books = books
        self._record = f"routes/{symbol}"
        self._keys = list(keys)
        self._served: list[str] = []  # the keys that received the latest close
        self._changed = False

    def on_closes(self, series: BarSeries, closes: Sequence[Close]) -> list[FactorClose]:
        messages: list[FactorClose] = []
        if self._served != self._keys:
            new = [key for key in self._keys if key not in self._served]
            self._served, self._changed = self._keys, True
            earlier = series.closes()[:-1] if new else []
            messages += (_message(series, key, past) for key in new for past in earlier)
        for key in self._keys:
            messages += (_message(series, key, close) for close in closes)
        return messages

    def on_preview(self, forecast: Forecast) -> Iterator[FactorPreview]:
        for key in self._books:
            yield FactorPreview(
                schema=SCHEMA,
                id=f"{key}/{forecast.id}",
                portfolio=key,
                symbol=forecast.symbol,
                time=forecast.time,
                as_of=forecast.as_of or forecast.time,
                change=forecast.change,
                volatility=forecast.volatility,
            )

    def changes(self) -> dict[str, bytes | None]:
        changed, self._changed = self._changed, False
        return {self._record: serialize(self._served)} if changed else {}

    def restore(self, stored: Mapping[str, bytes]) -> None:
        if self._record in stored:
            self._served = deserialize(stored[self._record], list[str])


def _message(series: BarSeries, key: str, close: Close) -> FactorClose:
    bar, forecast, state = close.bar, close.forecast, series.forecaster.state
    date = format_day(bar.day)
    # A correction is named after the forecast that came with it.
    suffix = f"/{state.forecast.id}" if close.is_correction and state.forecast else ""
    return FactorClose(
        schema=SCHEMA,
        id=f"{key}/{series.symbol}/{date}" + ("" if forecast else "/close") + suffix,
        portfolio=key,
        symbol=series.symbol,
        bar=series.grid.size.name,
        time=date,
        close=bar.close,
        annualized=forecast.annualized if forecast else None,
        volatility=forecast.volatility if forecast else None,
        event_volatility=(forecast.event_volatility or {}).get(1, 0.0) if forecast else 0.0,
        difference=not state.returns.is_log,
        correction=close.is_correction,
        suspect=close.is_suspect,
        adjustment=close.adjustment,
        split=bar.split / bar.inferred_split,  # a book changes no quantity on a guess
    )
