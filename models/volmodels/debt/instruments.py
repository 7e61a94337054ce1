"""Loans and bonds, payments that are already fixed, and the instruments of an issuance plan.

Rates are yearly decimals. Currencies, indices and reference rates are names of risk factors.
"""

from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np

from volmodels.compiled import compiled
from volmodels.debt.conventions import BusinessCalendar, DayCount, Roll
from volmodels.elementary import double_exp, double_log
from volmodels.model import Floats

InstrumentKind = Literal["bill", "fixed", "floating", "linked"]
Repayment = Literal["bullet", "linear", "annuity"]
Basis = Literal["accrual", "cash"]
Measure = Literal["interest", "total", "cash-flow"]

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

    @property
    def years(self) -> float:
        return self.length / (365 if self.unit == "days" else 12)

    def __str__(self) -> str:
        if self.unit == "months" and self.length % 12 == 0:
            return f"{self.length // 12}y"
        return f"{self.length}{self.unit[0]}"


class RateRule(NamedTuple):
    """Converts a quoted rate r to the simple yearly rate paid on the face value.

    Over t years the interest is r·t if simple, (1 + r/B)^(B·t) - 1 if compounded on each of B days
    a year, and (1 + r)^t - 1 if compounded annually. A bill with interest i costs i/(1 + i).
    """

    reference: str
    compounding: Literal["simple", "daily", "annual"] = "simple"
    discount: bool = False
    years: float = 1.0
    days_a_year: int = 360
    spread: float = 0.0
    floor: float | None = None
    cap: float | None = None

    def simple_rate(self, quoted: Floats, years: Floats | None = None) -> Floats:
        """`years` gives each period its own length."""
        length = self.years if years is None else years
        if self.floor is not None or self.cap is not None:
            quoted = np.clip(quoted, self.floor, self.cap)
        rate = quoted + self.spread if self.spread else quoted
        if self.compounding != "simple":
            times = self.days_a_year if self.compounding == "daily" else 1
            rate = _compound(rate, times, length)
        return rate / (1 + rate * length) if self.discount else rate


def _compound(rates: Floats, times_a_year: int, years: Floats | float) -> Floats:
    if isinstance(years, float):  # the usual case, on every path
        return _compound_evenly(np.ravel(rates), times_a_year, years).reshape(rates.shape)
    return np.expm1(times_a_year * years * np.log1p(rates / times_a_year)) / years


@compiled()
def _compound_evenly(rates: Floats, times_a_year: int, years: float) -> Floats:
    simple = np.empty(len(rates))
    for n in range(len(rates)):
        growth = 1 + rates[n] / times_a_year
        interest = double_exp(times_a_year * years * double_log(growth)) - 1
        simple[n] = interest / years if growth > 0 else np.nan
    return simple


@dataclass(frozen=True, kw_only=True)
class Terms:
    name: str
    kind: InstrumentKind
    unit: Unit = ()
    rate: float = 0.0  # the whole rate; with a `reference`, the spread over it
    reference: str | None = None  # read once, on the day of issue, unless the debt floats
    every: Tenor  # between coupons
    day_count: DayCount = "actual/360"
    compounded: bool = True  # floats day by day; otherwise it is set as each period starts
    annual_compounding: bool = False
    floor: float | None = None  # of the reference rate
    cap: float | None = None
    calendar: BusinessCalendar = field(default_factory=BusinessCalendar)
    roll: Roll = "none"
    adjusted_accrual: bool = True  # interest runs between the rolled dates
    fixing_days: int = 0  # business days from a fixing to the start of its period

    @property
    def floats_daily(self) -> bool:
        return self.kind == "floating" and self.compounded

    @property
    def days_a_year(self) -> int:
        return 360 if "360" in self.day_count else 365

    def pricing(self, life_years: float) -> tuple[float, RateRule]:
        """The simple yearly rate is the first item plus the rule's rate for the reference.

        Without a reference, the rule applies to a quote of zero.
        """
        rule = RateRule(self.reference or "", floor=self.floor, cap=self.cap)
        years = life_years if self.kind == "bill" else self.every.days / self.days_a_year
        if self.kind == "bill" or self.annual_compounding:
            rule = rule._replace(discount=self.kind == "bill", years=years, spread=self.rate)
            return 0.0, rule._replace(compounding="annual" if self.annual_compounding else "simple")
        if self.floats_daily:
            rule = rule._replace(compounding="daily", years=years, days_a_year=self.days_a_year)
        return self.rate, rule


@dataclass(frozen=True, kw_only=True)
class Debt:
    terms: Terms
    amount: float  # the face value at issue, in `terms.unit`
    issued: int | None  # a day; None for a bullet bond that is older than any window
    matures: int
    repayment: Repayment = "bullet"
    refinanced: bool = True
    fixings: tuple[tuple[int, float], ...] = ()  # a day, and the reference rate stated for it

    @property
    def is_floating_annuity(self) -> bool:
        return self.repayment == "annuity" and self.terms.reference is not None

    @property
    def needs_rates_from_issue(self) -> bool:
        is_set_at_issue = self.terms.reference is not None and self.terms.kind != "floating"
        return is_set_at_issue or self.is_floating_annuity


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
