"""A series' closes, as the portfolios that depend on it are told of them."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from volstream.engine.forecasting.series import Series
from volstream.messages.factor import FactorClose
from volstream.messages.output import SCHEMA
from volstream.times import format_day


class Factor(NamedTuple):
    """A symbol that portfolios depend on."""

    portfolios: list[str]
    is_rate: bool  # it may be zero or negative, so its changes are differences


def latest_close(series: Series, portfolios: Iterable[str], day: int) -> Iterator[FactorClose]:
    state = series.state
    annualized = state.forecast.annualized if state.forecast and state.volatility else None
    for portfolio in portfolios:
        yield _message(series, portfolio, day, state.close, annualized)


def past_closes(series: Series, portfolios: Iterable[str]) -> Iterator[FactorClose]:
    """For a portfolio that is newer than the symbol's state."""
    for portfolio in portfolios:
        for bar in series.history.bars():
            close = float(f"{bar.close:.7g}")  # all that the history keeps
            yield _message(
                series, portfolio, series.grid.hours.local_day(bar.time - 1), close, None
            )


def _message(
    series: Series, portfolio: str, day: int, close: float, annualized: dict[int, float] | None
) -> FactorClose:
    date = format_day(day)
    return FactorClose(
        schema=SCHEMA,
        id=f"{portfolio}/{series.symbol}/{date}" + ("" if annualized else "/close"),
        portfolio=portfolio,
        symbol=series.symbol,
        bar=series.grid.size.name,
        time=date,
        close=close,
        annualized=annualized,
        difference=series.state.signed,
    )
