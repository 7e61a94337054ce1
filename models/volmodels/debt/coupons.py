"""The schedule of one debt: when interest accrues and is paid, and when principal is due."""

from typing import NamedTuple

import numpy as np

from volmodels.debt.instruments import Basis, Debt, Tenor
from volmodels.debt.months import first_day, first_days, month_of, months_of
from volmodels.model import Floats, Integers


class Accruals(NamedTuple):
    """Interest in slices that each lie within one coupon period and one month; and principal."""

    booked: Integers  # the month in which the slice counts as cost
    fixing: Integers  # the month whose reference rate it takes
    principal_years: Floats  # the balance times the slice's length in years
    repaid_on: Integers  # days
    repaid: Floats


def accruals(debt: Debt, window: range, basis: Basis) -> Accruals:
    """The slices that are booked within `window`, and every repayment of principal."""
    terms = debt.terms
    dates = _coupon_dates(debt, window.start)
    balances = _balances(debt, dates)
    month_starts = first_days(np.arange(month_of(int(dates[0])), month_of(debt.matures)) + 1)
    cuts = np.union1d(dates, month_starts)
    period = np.searchsorted(dates, cuts[:-1], side="right") - 1
    accrued = months_of(cuts[:-1])
    booked = accrued if basis == "accrual" else months_of(dates[period + 1])
    if terms.kind != "floating":
        fixing = np.full_like(accrued, accrued[0])
    else:
        fixing = accrued if terms.compounded else months_of(dates[period])
    principal_years = balances[period] * np.diff(terms.years(cuts))
    kept = (booked >= window.start) & (booked < window.stop)
    repaid = -np.diff(balances, append=0.0)
    due = repaid != 0
    return Accruals(booked[kept], fixing[kept], principal_years[kept], dates[1:][due], repaid[due])


def _coupon_dates(debt: Debt, first_month: int) -> Integers:
    """The day that interest starts, then each payment's, counted back from maturity."""
    every = debt.terms.every
    start = debt.issued
    if start is None:
        start = min(first_day(first_month), debt.matures) - 3 * every.days
    if debt.terms.kind == "bill":
        return np.array([start, debt.matures])
    earlier = _days_before(debt.matures, every, (debt.matures - start) // (every.days - 1 or 1) + 1)
    # A very short first period is merged with the next one (a long first coupon).
    return np.concatenate(([start], earlier[earlier > start + every.days // 4], [debt.matures]))


def _days_before(last: int, every: Tenor, count: int) -> Integers:
    steps = every.length * np.arange(count, 0, -1)
    if every.unit == "days":
        return last - steps
    month = month_of(last)
    month_ends = first_days(month - steps + 1) - 1
    if last == first_day(month + 1) - 1:
        return month_ends
    return np.minimum(first_days(month - steps) + last - first_day(month), month_ends)


def _balances(debt: Debt, dates: Integers) -> Floats:
    """The principal owed during each coupon period."""
    periods = len(dates) - 1
    if debt.repayment == "bullet":
        return np.full(periods, debt.amount)
    if debt.repayment == "linear":
        return debt.amount * np.arange(periods, 0, -1) / periods
    # Equal instalments: the balance is the present value of those that remain.
    growth = 1 + debt.terms.rate * np.diff(debt.terms.years(dates))
    discount = 1 / np.cumprod(growth)
    remaining = np.cumsum(discount[::-1])[::-1]
    balances: Floats = debt.amount * remaining / remaining[0] / (discount * growth)
    return balances
