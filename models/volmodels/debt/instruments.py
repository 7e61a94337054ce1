"""Loans and bonds, payments that are already fixed, and the instruments of an issuance plan.

Rates are yearly decimals. Currencies, indices and reference rates are names of risk factors.
"""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from volmodels.debt.months import first_days, months_of
from volmodels.model import Floats, Integers

InstrumentKind = Literal["bill", "fixed", "floating", "linked"]
DayCount = Literal["actual/360", "actual/365", "30/360"]
Repayment = Literal["bullet", "linear", "annuity"]
Basis = Literal["accrual", "cash"]

# The factors whose product turns one unit of an instrument into the portfolio's currency.
Unit = tuple[str, ...]


class Tenor(NamedTuple):
    length: int
    unit: Literal["days", "months"]

    @property
    def days(self) -> int:
        return self.length if self.unit == "days" else round(self.length * 365 / 12)

    @property
    def months(self) -> int:
        return self.length if self.unit == "months" else max(1, round(self.length * 12 / 365))


class RateRule(NamedTuple):
    """Converts a quoted rate r to the simple yearly rate paid on the face value.

    Over n days of a year of B, a discount bill costs 1 - 1/(1 + r·n/B), and daily compounding
    (1 + r/B)^n - 1. Both are divided by n/B here.
    """

    reference: str
    style: Literal["simple", "discount", "compounded"] = "simple"
    days: int = 0
    days_a_year: int = 360
    spread: float = 0.0
    floor: float | None = None
    cap: float | None = None

    def simple_rate(self, quoted: Floats) -> Floats:
        if self.floor is not None or self.cap is not None:
            quoted = np.clip(quoted, self.floor, self.cap)
        years = self.days / self.days_a_year
        if self.style == "discount":
            return (quoted + self.spread) / (1 + (quoted + self.spread) * years)
        if self.style == "compounded":
            growth: Floats = np.expm1(self.days * np.log1p(quoted / self.days_a_year))
            return growth / years
        return quoted


@dataclass(frozen=True, kw_only=True)
class Terms:
    name: str
    kind: InstrumentKind
    unit: Unit = ()
    rate: float = 0.0  # the whole rate; with a `reference`, the spread over it
    reference: str | None = None  # read once, in the month of issue, unless the debt floats
    every: Tenor  # between coupons
    day_count: DayCount = "actual/360"
    compounded: bool = True  # floats day by day; otherwise it is set as each period starts
    floor: float | None = None  # of the reference rate
    cap: float | None = None

    def years(self, days: Integers) -> Floats:
        """Dates in years under the day count: the difference of two is their year fraction."""
        if self.day_count == "30/360":
            months = months_of(days)
            days = 30 * months + np.minimum(days - first_days(months), 29)
        return days / self._days_a_year

    def pricing(self, life_days: int) -> tuple[float, RateRule | None]:
        """The simple yearly rate: its fixed part, and the rule for its floating part, if any."""
        year = self._days_a_year
        if self.reference is None:
            discount = 1 + self.rate * life_days / year if self.kind == "bill" else 1
            return self.rate / discount, None
        rule = RateRule(self.reference, floor=self.floor, cap=self.cap)
        if self.kind == "bill":
            return 0.0, rule._replace(
                style="discount", days=life_days, days_a_year=year, spread=self.rate
            )
        if self.kind == "floating" and self.compounded:
            rule = rule._replace(style="compounded", days=self.every.days, days_a_year=year)
        return self.rate, rule

    @property
    def _days_a_year(self) -> int:
        return 365 if self.day_count == "actual/365" else 360


@dataclass(frozen=True, kw_only=True)
class Debt:
    terms: Terms
    amount: float  # the face value at issue, in `terms.unit`
    issued: int | None  # a day; None for a bullet bond that is older than any window
    matures: int
    repayment: Repayment = "bullet"
    refinanced: bool = True


@dataclass(frozen=True, kw_only=True)
class Payments:
    """Interest whose amounts are already fixed, in `unit`, by month."""

    name: str
    unit: Unit
    amounts: dict[int, float]


@dataclass(frozen=True, kw_only=True)
class Issue:
    """An instrument that the plan sells on the first day of a month, for whole months."""

    terms: Terms
    tenor: Tenor
