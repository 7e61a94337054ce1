"""From the closes of symbols to the histories of a portfolio's risk factors and yield curves."""

import math
from collections.abc import Mapping
from functools import reduce
from typing import NamedTuple

import numpy as np

from volmodels.debt.curves import YieldCurve
from volmodels.debt.market import MarketData, RiskFactor
from volmodels.debt.months import first_day, month_of, months_of
from volmodels.errors import DataError
from volmodels.model import Floats, Integers
from volstream.engine.car.portfolio import CurveQuote, FactorQuote, Portfolio
from volstream.engine.join.closes import Closes
from volstream.times import to_date

_CLOSES_FOR_CROSS = 250  # over which the legs of a cross rate are correlated


class _History(NamedTuple):
    days: Integers
    values: Floats
    volatility: float  # the latest forecast, or NaN


def market_on(day: int, portfolio: Portfolio, closes: Mapping[str, Closes]) -> MarketData:
    """The market as it was known when `day` closed."""
    months = range(portfolio.oldest_month(month_of(day)), month_of(day) + 1)
    histories = {symbol: _history(closes[symbol], day, months) for symbol in portfolio.symbols}
    curves = {quote.currency: _curve(quote, histories, months) for quote in portfolio.curves}
    factors = {}
    for quote in portfolio.quotes:
        if quote.tenor_of:
            curve = curves[quote.tenor_of[0]]
            history = _History(curve.days, curve.yields(quote.tenor_of[1]), math.nan)
        else:
            for symbol in quote.powers:
                if not len(histories[symbol].days):
                    count = closes[symbol].count_on(day)
                    since = f"since {to_date(closes[symbol].days[count - 1])}" if count else "yet"
                    raise DataError(
                        f"{symbol}, the symbol for {quote.name}, has had no close {since}."
                    )
            history = _product(quote, [histories[symbol] for symbol in quote.powers])
        factors[quote.name] = _factor(quote, history, months)
    return MarketData(day=day, currency=portfolio.currency, factors=factors, curves=curves)


def _history(closes: Closes, day: int, months: range) -> _History:
    count = closes.count_on(day)
    days = np.array(closes.days[:count], dtype=np.int64)
    first = np.searchsorted(days, first_day(months.start))
    volatility = closes.volatilities[count - 1] if count else math.nan
    return _History(days[first:], np.array(closes.values[first:count]), volatility)


def _product(quote: FactorQuote, legs: list[_History]) -> _History:
    """A cross has a level whenever either leg closes, once both have."""
    days = reduce(np.union1d, (leg.days for leg in legs))
    days = days[days >= max(leg.days[0] for leg in legs)]
    values = [
        leg.values[np.searchsorted(leg.days, days, side="right") - 1] ** power
        for leg, power in zip(legs, quote.powers.values(), strict=True)
    ]
    volatility = _volatility([leg.volatility for leg in legs], values)
    scale = quote.scale if quote.kind == "rate" else 1
    return _History(days, quote.scale * np.prod(values, axis=0), scale * volatility)


def _volatility(volatilities: list[float], legs: list[Floats]) -> float:
    """The volatility of a product, from that of each leg and their recent correlation."""
    if len(legs) == 1:
        return volatilities[0]
    first, second = (np.diff(np.log(leg[-_CLOSES_FOR_CROSS:])) for leg in legs)
    lengths = math.sqrt((first @ first) * (second @ second))
    correlation = first @ second / lengths if lengths else 0.0
    one, other = volatilities
    return math.sqrt(abs(one**2 + other**2 + 2 * correlation * one * other))


def _factor(quote: FactorQuote, history: _History, months: range) -> RiskFactor:
    row = months_of(history.days) - months.start
    counts = np.bincount(row, minlength=len(months))
    month_ends = history.values[np.cumsum(counts) - 1]  # a month without a close keeps the last
    month_ends[: row[0]] = month_ends[row[-1] + 1 :] = np.nan
    sums = np.bincount(row, history.values, len(months))
    return RiskFactor(
        name=quote.name,
        kind=quote.kind,
        days=history.days,
        closes=history.values,
        averages=np.divide(sums, counts, out=month_ends.copy(), where=counts > 0),
        month_ends=month_ends,
        is_monthly=bool(counts[-12:].max() <= 1),
        volatility=history.volatility if math.isfinite(history.volatility) else None,
        forwards=quote.forwards,
        lower_bound=quote.lower_bound,
        tenor_of=quote.tenor_of,
    )


def _curve(quote: CurveQuote, histories: Mapping[str, _History], months: range) -> YieldCurve:
    tenors = [histories[symbol] for symbol in quote.symbols.values()]
    days = np.unique(np.concatenate([tenor.days for tenor in tenors]))
    if not len(days):
        raise DataError(f"no tenor of the {quote.currency} curve has a recent close.")
    closes = np.full((len(days), len(tenors)), np.nan)
    month_ends = np.full((len(months), len(tenors)), np.nan)
    for column, tenor in enumerate(tenors):
        closes[np.searchsorted(days, tenor.days), column] = quote.scale * tenor.values
        row = months_of(tenor.days) - months.start
        is_last = np.diff(row, append=len(months)) > 0
        month_ends[row[is_last], column] = quote.scale * tenor.values[is_last]
    return YieldCurve(
        currency=quote.currency,
        maturities=np.array([tenor.years for tenor in quote.symbols]),
        yield_type=quote.yield_type,
        days=days,
        closes=closes,
        month_ends=month_ends,
        volatilities=quote.scale * np.array([tenor.volatility for tenor in tenors]),
        lower_bound=quote.lower_bound,
    )
