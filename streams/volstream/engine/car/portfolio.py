"""A validated portfolio: rates as decimals, and dates as day and month numbers."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

from volmodels.debt.arima_cir import ArimaCirModel
from volmodels.debt.cost import Shock
from volmodels.debt.instruments import Basis, Debt, Payments
from volmodels.debt.live import LiveModel
from volmodels.debt.months import month_of
from volmodels.debt.plan import IssuancePlan, Shares
from volmodels.debt.scenarios import FactorKind

# A yearly coupon may be set more than a year before it is paid, from a series with gaps.
_MONTHS_BEFORE_FIXING = 24


@dataclass(frozen=True, kw_only=True)
class FactorQuote:
    """A risk factor is `scale` times the product of its symbols, each to the power 1 or -1."""

    name: str
    kind: FactorKind
    powers: Mapping[str, int]
    scale: float = 1.0
    forwards: Mapping[int, float] = field(default_factory=dict)
    stale_after_days: int | None = None


@dataclass(frozen=True, kw_only=True)
class Portfolio:
    name: str
    description: str | None
    currency: str
    level: float
    budget: float | None
    basis: Basis
    first_month: int | None  # None: the window rolls, and starts after the valuation's month
    months: int
    quotes: Sequence[FactorQuote]  # only those that the cost depends on
    debts: Sequence[Debt | Payments]
    plan: IssuancePlan | None
    shares: Shares
    strategies: Mapping[str, Shares]
    shocks: Sequence[Shock]
    model: LiveModel | ArimaCirModel
    paths: int
    seed: int
    history_months: int
    wait_minutes: float
    backfill_every_day: bool

    @cached_property
    def symbols(self) -> dict[str, FactorKind]:
        return {symbol: quote.kind for quote in self.quotes for symbol in quote.powers}

    def window(self, valuation_month: int) -> range:
        first = valuation_month + 1 if self.first_month is None else self.first_month
        return range(first, first + self.months)

    def oldest_month(self, valuation_month: int) -> int:
        """The first month whose closes can affect that valuation or a later one."""
        earliest = min([self.window(valuation_month).start, *self._fixed_months])
        return min(valuation_month - self.history_months, earliest - _MONTHS_BEFORE_FIXING)

    @cached_property
    def _fixed_months(self) -> set[int]:
        """Months whose rates stay in the cost however far the window rolls."""
        days = [self.plan.starts_after] if self.plan else []
        for debt in self.debts:
            if isinstance(debt, Debt) and debt.terms.reference and debt.terms.kind != "floating":
                days.append(debt.issued or 0)
        return set(map(month_of, days))
