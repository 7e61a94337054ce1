"""Sends a symbol's closes to `portfolio.factors`, once for each key that subscribes to it."""

from collections.abc import Iterator, Mapping, Sequence

from volstream.engine.forecasting.series import Series
from volstream.engine.ingest.bars import ClosedBar
from volstream.engine.records import deserialize, serialize
from volstream.messages.factor import FactorClose
from volstream.messages.output import SCHEMA
from volstream.times import format_day


class CloseRouter:
    """A `CloseListener`. A key that is new to the symbol first gets the closes in the bar log."""

    def __init__(self, symbol: str, keys: Sequence[str]) -> None:
        self._record = f"routes/{symbol}"
        self._keys = list(keys)
        self._served: list[str] = []  # the keys that received the latest close
        self._changed = False

    def on_close(self, series: Series, bar: ClosedBar) -> Iterator[FactorClose]:
        if self._served != self._keys:
            new = [key for key in self._keys if key not in self._served]
            self._served, self._changed = self._keys, True
            earlier = series.log.bars()[:-1] if new else []
            yield from (_message(series, key, past, None) for key in new for past in earlier)
        state = series.state
        annualized = state.forecast.annualized if state.forecast and state.volatility else None
        for key in self._keys:
            yield _message(series, key, bar, annualized)

    def changes(self) -> dict[str, bytes | None]:
        changed, self._changed = self._changed, False
        return {self._record: serialize(self._served)} if changed else {}

    def restore(self, stored: Mapping[str, bytes]) -> None:
        if self._record in stored:
            self._served = deserialize(stored[self._record], list[str])


def _message(
    series: Series, key: str, bar: ClosedBar, annualized: dict[int, float] | None
) -> FactorClose:
    date = format_day(bar.day)
    return FactorClose(
        schema=SCHEMA,
        id=f"{key}/{series.symbol}/{date}" + ("" if annualized else "/close"),
        portfolio=key,
        symbol=series.symbol,
        bar=series.grid.size.name,
        time=date,
        close=bar.close,
        annualized=annualized,
        difference=not series.state.returns.is_log,
    )
