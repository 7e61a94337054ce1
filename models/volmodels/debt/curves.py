"""The yield curve of one currency: its history, the yield at any tenor, and discount factors."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from volmodels.debt.months import format_date
from volmodels.errors import DataError
from volmodels.model import Floats, Integers

YieldType = Literal["par", "zero"]

_MAX_AGE_DAYS = 35  # a tenor that is this far behind the others is interpolated from them
_COUPON_YEARS = 0.5


@dataclass(frozen=True)
class ZeroCurve:
    """Continuously compounded rates: linear between the maturities, and flat outside them."""

    maturities: Floats  # in years
    rates: Floats

    def discount(self, years: Floats) -> Floats:
        factors: Floats = np.exp(-years * np.interp(years, self.maturities, self.rates))
        return factors

    def forward_yield(self, start: float, maturity: float, yield_type: YieldType) -> float:
        """The yield that the curve implies for a tenor of `maturity` years, in `start` years."""
        dates = np.append(np.arange(0, maturity - 1e-9, _COUPON_YEARS), maturity)
        factors = self.discount(start + dates)
        if yield_type == "zero":
            return float(np.log(factors[0] / factors[-1]) / maturity)
        return float((factors[0] - factors[-1]) / (np.diff(dates) @ factors[1:]))


def bootstrap(maturities: Floats, yields: Floats) -> ZeroCurve:
    """From simple rates up to six months, and yields of par bonds with two coupons a year."""
    is_short = maturities < _COUPON_YEARS
    coupon_dates = _COUPON_YEARS * np.arange(1, np.ceil(maturities[-1] / _COUPON_YEARS) + 1)
    factors = list(1 / (1 + yields[is_short] * maturities[is_short]))
    annuity = 0.0
    for coupon in _COUPON_YEARS * np.interp(coupon_dates, maturities, yields):
        factors.append(max((1 - coupon * annuity) / (1 + coupon), 1e-12))
        annuity += factors[-1]
    years = np.concatenate((maturities[is_short], coupon_dates))
    return ZeroCurve(years, -np.log(factors) / years)


@dataclass(frozen=True, kw_only=True, eq=False)
class YieldCurve:
    """The closes up to the valuation's day. Columns are tenors, the shortest first."""

    currency: str
    maturities: Floats  # in years
    yield_type: YieldType
    days: Integers  # on which any tenor closed
    closes: Floats  # (days, tenors), NaN where a tenor did not close
    month_ends: Floats  # (months, tenors): the last close within each month, or NaN
    volatilities: Floats  # forecasts, yearly, by tenor; NaN where there is none
    lower_bound: float | None

    @cached_property
    def recent_closes(self) -> Floats:
        """(days, tenors): each tenor's last close, or NaN where that is too old."""
        rows = np.where(np.isnan(self.closes), 0, np.arange(len(self.days))[:, None])
        last = np.maximum.accumulate(rows)
        is_recent = self.days[:, None] - self.days[last] <= _MAX_AGE_DAYS
        return np.where(is_recent, np.take_along_axis(self.closes, last, axis=0), np.nan)

    def yields(self, maturity: float) -> Floats:
        """By day: linear between the nearest tenors that are quoted, and flat outside them."""
        closes, tenors = self.recent_closes, self.maturities
        shorter, longer = tenors <= maturity, tenors >= maturity
        distance = np.where(np.isnan(closes), np.inf, np.abs(tenors - maturity))
        # A tenor on the wrong side is chosen only if there is none on the right one.
        low, high = ((distance + 1e6 * ~side).argmin(axis=1) for side in (shorter, longer))
        span, rows = tenors[high] - tenors[low], np.arange(len(closes))
        weight = (maturity - tenors[low]) / np.where(span > 0, span, np.inf)
        found: Floats = closes[rows, low] + weight * (closes[rows, high] - closes[rows, low])
        return found

    def zero_curve(self, day: int) -> ZeroCurve:
        row = np.searchsorted(self.days, day, side="right") - 1
        if row < 0:
            raise DataError(
                f"the history of the {self.currency} curve must reach back to {format_date(day)}."
            )
        is_quoted = ~np.isnan(self.recent_closes[row])
        quotes = self.maturities[is_quoted], self.recent_closes[row, is_quoted]
        return ZeroCurve(*quotes) if self.yield_type == "zero" else bootstrap(*quotes)
