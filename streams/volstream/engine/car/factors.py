"""From the closes of symbols to the monthly history of a risk factor."""

import math
from collections.abc import Mapping
from functools import reduce

import numpy as np

from volmodels.debt.months import first_day, month_of, months_of
from volmodels.debt.scenarios import RiskFactor
from volmodels.errors import DataError
from volmodels.model import Floats
from volstream.engine.car.portfolio import FactorQuote
from volstream.engine.join.closes import Closes
from volstream.times import to_date

_CLOSES_FOR_CROSS = 250  # over which the legs of a cross rate are correlated


def factor_on(
    day: int, quote: FactorQuote, closes: Mapping[str, Closes], oldest: int
) -> RiskFactor:
    """The factor as it was known when `day` closed."""
    days, values, volatilities = [], [], []
    for symbol in quote.powers:
        series = closes[symbol]
        count = series.count_on(day)
        seen = np.array(series.days[:count], dtype=np.int64)
        recent = seen >= first_day(oldest)
        if not recent.any():
            since = f"since {to_date(int(seen[-1]))}" if count else "yet"
            raise DataError(f"{symbol}, the symbol for {quote.name}, has had no close {since}.")
        days.append(seen[recent])
        values.append(np.array(series.values[:count])[recent])
        volatilities.append(series.volatilities[count - 1])

    # A cross has a level whenever either leg closes, once both have.
    dates = reduce(np.union1d, days)
    dates = dates[dates >= max(leg[0] for leg in days)]
    legs = [
        value[np.searchsorted(leg, dates, side="right") - 1] ** power
        for leg, value, power in zip(days, values, quote.powers.values(), strict=True)
    ]
    levels = quote.scale * np.prod(legs, axis=0)

    row, months = months_of(dates) - oldest, month_of(day) + 1 - oldest
    counts = np.bincount(row, minlength=months)
    month_ends = levels[np.cumsum(counts) - 1]  # a month without a close keeps the last one
    month_ends[: row[0]] = month_ends[row[-1] + 1 :] = np.nan
    averages = np.divide(
        np.bincount(row, levels, months), counts, out=month_ends.copy(), where=counts > 0
    )
    volatility = _volatility(volatilities, legs) * (quote.scale if quote.kind == "rate" else 1)
    return RiskFactor(
        name=quote.name,
        kind=quote.kind,
        averages=averages,
        closes=month_ends,
        value=float(levels[-1]),
        volatility=volatility if math.isfinite(volatility) else None,
        forwards=quote.forwards,
    )


def _volatility(volatilities: list[float], legs: list[Floats]) -> float:
    """The volatility of a product, from that of each leg and their recent correlation."""
    if len(legs) == 1:
        return volatilities[0]
    first, second = (np.diff(np.log(leg[-_CLOSES_FOR_CROSS:])) for leg in legs)
    lengths = math.sqrt((first @ first) * (second @ second))
    correlation = first @ second / lengths if lengths else 0.0
    one, other = volatilities
    return math.sqrt(abs(one**2 + other**2 + 2 * correlation * one * other))
