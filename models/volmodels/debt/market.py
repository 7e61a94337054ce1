"""What is known at the close of the valuation's day: the risk factors and the yield curves."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from volmodels.debt.curves import YieldCurve
from volmodels.debt.months import format_date, months_of
from volmodels.errors import DataError
from volmodels.model import Floats, Integers

FactorKind = Literal["currency", "rate", "index"]


@dataclass(frozen=True, kw_only=True)
class RiskFactor:
    """A monthly history ends with the month of the valuation, so far. NaN where none is known."""

    name: str
    kind: FactorKind
    days: Integers
    closes: Floats  # on `days`
    averages: Floats  # by month
    month_ends: Floats
    is_monthly: bool = False  # it has one close a month, which is also that month's average
    volatility: float | None = None  # forecast, yearly: of log returns, or of a rate's changes
    forwards: Mapping[int, float] = field(default_factory=dict)  # expected levels by month
    lower_bound: float | None = None  # of a rate
    tenor_of: tuple[str, float] | None = None  # a curve's currency, and a maturity in years

    @property
    def value(self) -> float:
        """The latest close, however old."""
        return float(self.closes[-1])


@dataclass(frozen=True, kw_only=True)
class MarketData:
    day: int
    currency: str  # of the portfolio
    factors: Mapping[str, RiskFactor]
    curves: Mapping[str, YieldCurve]  # by currency

    def closes(self, name: str, days: Integers) -> Floats:
        """The last close on or before each day. For a future day, that is today's."""
        factor = self.factors[name]
        rows = np.searchsorted(factor.days, days, side="right") - 1
        if factor.is_monthly:  # its first close applies to the whole month
            rows[(rows < 0) & (months_of(days) == months_of(factor.days[:1]))] = 0
        if (rows < 0).any():
            raise DataError(
                f"the history of {name} must reach back to {format_date(int(days.min()))}, "
                "which the cost depends on."
            )
        return factor.closes[rows]

    def spot(self, currency: str, day: int) -> float:
        if currency == self.currency:
            return 1.0
        return float(self.closes(currency, np.array([day]))[0])

    def discount(self, currency: str, day: int, years: Floats) -> Floats:
        return self.curves[currency].zero_curve(day).discount(years)

    def has_carry(self, currency: str) -> bool:
        return currency in self.curves and self.currency in self.curves

    def carry(self, currency: str, day: int, years: Floats) -> Floats:
        """The forward exchange rate over the spot rate, by covered interest parity."""
        return self.discount(currency, day, years) / self.discount(self.currency, day, years)
