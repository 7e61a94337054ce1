"""A validated portfolio: rates as decimals, and dates as day and month numbers."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

from volmodels.debt.arima_cir import ArimaCirModel
from volmodels.debt.cost import Shock, Strategy
from volmodels.debt.curves import YieldType
from volmodels.debt.hedges import Hedge
from volmodels.debt.instruments import Basis, Debt, Measure, Payments, Tenor
from volmodels.debt.live import LiveModel
from volmodels.debt.market import FactorKind
from volmodels.debt.months import month_of
from volmodels.debt.plan import IssuancePlan, ShareLimits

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
    lower_bound: float | None = None
    tenor_of: tuple[str, float] | None = None  # the curve that it is read from, and its years


@dataclass(frozen=True, kw_only=True)
class CurveQuote:
    currency: str
    symbols: Mapping[Tenor, str]  # the shortest first
    scale: float
    yield_type: YieldType
    lower_bound: float | None
    stale_after_days: int | None


@dataclass(frozen=True, kw_only=True)
class Portfolio:
    name: str
    description: str | None
    currency: str
    level: float
    budget: float | None
    measure: Measure
    basis: Basis
    first_month: int | None  # None: the window rolls, and starts after the valuation's month
    months: int
    quotes: Sequence[FactorQuote]  # only those that the cost depends on
    curves: Sequence[CurveQuote]
    debts: Sequence[Debt | Payments]
    hedges: Sequence[Hedge]
    plan: IssuancePlan | None
    strategy: Strategy
    strategies: Mapping[str, Strategy]
    share_limits: ShareLimits
    max_tail_mean: float | None
    ratio_bases: Mapping[str, Mapping[int, float]]  # GDP and revenue, from each year on
    notes: Sequence[str]  # on the defaults that were applied
    shocks: Sequence[Shock]
    model: LiveModel | ArimaCirModel
    paths: int
    seed: int
    history_months: int
    wait_minutes: float
    backfill_every_day: bool

    @cached_property
    def symbols(self) -> dict[str, FactorKind]:
        kinds = {symbol: quote.kind for quote in self.quotes for symbol in quote.powers}
        return kinds | {symbol: "rate" for each in self.curves for symbol in each.symbols.values()}

    def stale_after_days(self) -> Iterator[tuple[str, int | None]]:
        for quote in self.quotes:
            yield from ((symbol, quote.stale_after_days) for symbol in quote.powers)
        for curve in self.curves:
            yield from ((symbol, curve.stale_after_days) for symbol in curve.symbols.values())

    def window(self, valuation_month: int) -> range:
        first = valuation_month + 1 if self.first_month is None else self.first_month
        return range(first, first + self.months)

    def oldest_month(self, valuation_month: int) -> int:
        """The first month whose closes can affect that valuation or a later one."""
        earliest = min([self.window(valuation_month).start, *self._fixed_months])
        return min(valuation_month - self.history_months, earliest - _MONTHS_BEFORE_FIXING)

    @cached_property
    def _fixed_months(self) -> set[int]:
        """Months whose rates affect the cost of every later window."""
        days = [self.plan.starts_after] if self.plan else []
        days += [hedge.start for hedge in self.hedges if hedge.start is not None]
        for debt in self.debts:
            if isinstance(debt, Debt) and debt.needs_rates_from_issue:
                days.append(debt.issued or 0)
        return set(map(month_of, days))
