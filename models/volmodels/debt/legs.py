"""A leg: the coupon periods of one debt, or of one side of a hedge, with their balances."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from volmodels.debt.conventions import icma_fractions, year_fractions
from volmodels.debt.instruments import Basis, Debt, Tenor, Terms
from volmodels.debt.market import MarketData
from volmodels.debt.months import first_day, first_days, month_of, months_of
from volmodels.model import Floats, Integers

# What the principal is: owed; exchanged at the start and at the end; exchanged only at the end;
# or only the base of the coupons.
Role = Literal["debt", "swap", "forward", "coupons"]

_MAX_FIXING_LEAD_DAYS = 5


class Accruals(NamedTuple):
    """Slices of time that each lie within one coupon period and one month."""

    period: Integers
    accrued: Integers  # the month that it lies in
    booked: Integers  # the month in which it counts as cost
    years: Floats


@dataclass(frozen=True, kw_only=True)
class Leg:
    """`dates` bound the periods. The other arrays have one entry for each period."""

    terms: Terms
    dates: Integers
    paid_on: Integers
    fixed_on: Integers
    stated: Floats  # the reference rate, where the user has stated it; NaN elsewhere
    balances: Floats  # negative for a leg that is received
    regular: Integers  # the coupon dates, continued back past the start
    role: Role = "debt"
    refinanced: bool = True
    reamortized: bool = False  # a floating annuity: `balances` are those at today's rate

    def years(self, starts: Integers, ends: Integers) -> Floats:
        terms = self.terms
        if terms.day_count == "actual/actual ICMA":
            return icma_fractions(starts, ends, self.regular, terms.every.months)
        return year_fractions(terms.day_count, starts, ends, terms.calendar)

    @property
    def period_years(self) -> Floats:
        return self.years(self.dates[:-1], self.dates[1:])

    @property
    def repayments(self) -> Floats:
        return -np.diff(self.balances, append=0.0)

    def accruals(self, window: range, basis: Basis) -> Accruals:
        """The slices that are booked within `window`."""
        dates = self.dates
        months = np.arange(month_of(int(dates[0])), month_of(int(dates[-1])))
        cuts = np.union1d(dates, first_days(months + 1))
        period = np.searchsorted(dates, cuts[:-1], side="right") - 1
        accrued = months_of(cuts[:-1])
        booked = accrued if basis == "accrual" else months_of(self.paid_on[period])
        kept = np.flatnonzero((booked >= window.start) & (booked < window.stop))
        # From the period's start, since the parts of a US 30/360 period need not add up.
        start = dates[period[kept]]
        years = self.years(start, cuts[kept + 1]) - self.years(start, cuts[kept])
        return Accruals(period[kept], accrued[kept], booked[kept], years)

    def principal(self, window: range, balances: Floats) -> tuple[Floats, Floats]:
        """What is owed at each boundary of the window's months, and what is repaid in each month.

        `balances` are (periods, paths), or (periods, 1).
        """
        boundaries = first_days(np.arange(window.start, window.stop + 1))
        left = np.vstack((balances, np.zeros_like(balances[:1])))
        left = left[np.searchsorted(self.paid_on, boundaries)]
        return left * (self.dates[0] < boundaries)[:, None], left[:-1] - left[1:]


def leg_of(debt: Debt, first_day_needed: int, market: MarketData) -> Leg:
    """A debt without a day of issue is taken to be running on `first_day_needed`."""
    terms, every = debt.terms, debt.terms.every
    start = debt.issued
    if start is None:
        start = min(first_day_needed, debt.matures) - 3 * every.days
    count = (debt.matures - start) // (every.days - 1 or 1) + 2
    regular = np.append(_dates_before(debt.matures, every, count), debt.matures)
    # A very short first period is merged with the next one (a long first coupon).
    inner = regular[:-1][(regular[:-1] > start + every.days // 4) & (terms.kind != "bill")]
    dates = np.concatenate(([start], inner, [debt.matures]))
    paid_on = terms.calendar.roll(dates[1:], terms.roll)
    if terms.roll != "none" and terms.adjusted_accrual:
        rolled = np.unique(terms.calendar.roll(dates, terms.roll))
        if len(rolled) > 1:
            dates, paid_on = rolled, rolled[1:]
            regular = np.unique(terms.calendar.roll(regular, terms.roll))
    starts = dates[:-1] if terms.kind == "floating" else np.full(len(paid_on), dates[0])
    fixed_on = terms.calendar.before(starts, terms.fixing_days)
    leg = Leg(
        terms=terms,
        dates=dates,
        paid_on=paid_on,
        fixed_on=fixed_on,
        stated=_stated(debt, fixed_on),
        balances=np.full(len(paid_on), debt.amount),
        regular=regular,
        refinanced=debt.refinanced,
        reamortized=debt.is_floating_annuity,
    )
    if debt.repayment != "bullet":
        leg.balances[:] *= _shares_owed(debt, leg, market)
    return leg


def annuity_shares(rates: Floats, period_years: float) -> Floats:
    """The share of an annuity that is owed in each period: (periods, paths), like `rates`.

    At each reset the instalment is set again, for the balance and the periods that remain.
    """
    remaining = np.arange(len(rates), 0, -1)[:, None]
    interest = np.where(rates == 0, 1e-300, rates * period_years)
    repaid = interest / np.expm1(remaining * np.log1p(interest))
    return np.vstack((np.ones_like(rates[:1]), np.cumprod(1 - repaid[:-1], axis=0)))


def _shares_owed(debt: Debt, leg: Leg, market: MarketData) -> Floats:
    terms, years = debt.terms, leg.period_years
    if debt.repayment == "linear":
        return np.arange(len(years), 0, -1) / len(years)
    known, rule = terms.pricing(float(years.sum()))
    if terms.reference:
        quoted, unstated = leg.stated.copy(), np.isnan(leg.stated)
        quoted[unstated] = market.closes(terms.reference, leg.fixed_on[unstated])
        return annuity_shares((known + rule.simple_rate(quoted))[:, None], years.mean())[:, 0]
    # Equal instalments: the balance is the present value of those that remain.
    growth = 1 + years * (known + rule.simple_rate(np.zeros(len(years)), np.maximum(years, 1e-9)))
    discount = 1 / np.cumprod(growth)
    remaining = np.cumsum(discount[::-1])[::-1]
    shares: Floats = remaining / remaining[0] / (discount * growth)
    return shares


def _stated(debt: Debt, fixed_on: Integers) -> Floats:
    """A stated rate belongs to the period that runs on its day, or starts a few days later."""
    stated = np.full(len(fixed_on), np.nan)
    lead = min(_MAX_FIXING_LEAD_DAYS, debt.terms.every.days // 2)
    for day, rate in debt.fixings:
        period = max(int(np.searchsorted(fixed_on, day + lead, side="right")) - 1, 0)
        stated[fixed_on == fixed_on[period]] = rate
    return stated


def _dates_before(last: int, every: Tenor, count: int) -> Integers:
    steps = every.length * np.arange(count, 0, -1)
    if every.unit == "days":
        return last - steps
    month = month_of(last)
    month_ends = first_days(month - steps + 1) - 1
    if last == first_day(month + 1) - 1:
        return month_ends
    return np.minimum(first_days(month - steps) + last - first_day(month), month_ends)
