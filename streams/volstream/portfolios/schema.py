"""The tables of a portfolio file, as written."""

from datetime import date
from typing import Annotated, Any, Literal

from msgspec import Meta, field

from volmodels.debt.cir import SigmaEstimator
from volmodels.debt.curves import YieldType
from volmodels.debt.instruments import Basis, InstrumentKind, Measure, Repayment
from volstream.files.options import DateOrder, DecimalMark
from volstream.settings.section import Section

RateUnit = Literal["percent", "decimal"]
WrittenRate = float | str  # a number in the file's `rates_in`, or "5.25%" or "150bp"
Money = Annotated[float, Meta(ge=-1e24, le=1e24)]
Positive = Annotated[float, Meta(gt=0, le=1e24)]
Share = Annotated[float, Meta(ge=0, le=1)]
ByYear = float | dict[str, float]
MAX_HEDGE_RATIO = 2
_Years = Annotated[float, Meta(gt=0, le=100)]
_Lags = Annotated[int, Meta(ge=0, le=12)]
Order = tuple[_Lags, Annotated[int, Meta(ge=0, le=2)], _Lags]


class WindowTable(Section, frozen=True):
    first: Any = field(name="from", default=None)
    last: Any = field(name="to", default=None)
    months: int | None = None


class SeriesTable(Section, frozen=True):
    symbol: str
    stale_after_days: Annotated[int, Meta(ge=0)] | None = None


class CurrencyTable(SeriesTable, frozen=True):
    inverted: bool | None = None
    times: str | None = None
    divided_by: str | None = None
    per: Annotated[float, Meta(ge=1e-24, le=1e24)] = 1.0
    forwards: dict[str, Positive] = field(default_factory=dict)


class RateTable(SeriesTable, frozen=True):
    quoted_in: RateUnit | None = None
    forwards: dict[str, WrittenRate] = field(default_factory=dict)
    lower_bound: WrittenRate | None = None


class CurveTable(Section, frozen=True):
    tenors: dict[str, str]
    quoted_in: RateUnit | None = None
    yields: YieldType = "par"
    lower_bound: WrittenRate | None = None
    stale_after_days: Annotated[int, Meta(ge=0)] | None = None


class TermsTable(Section, frozen=True):
    name: str | None = None
    currency: str | None = None
    rate: WrittenRate | None = None
    reference: str | None = None
    spread: WrittenRate | None = None
    floor: WrittenRate | None = None
    cap: WrittenRate | None = None
    every: str | None = None
    day_count: str | None = None
    compounding: Literal["simple", "annual"] | None = None
    calendar: str | None = None
    reset: Literal["daily", "period"] | None = None
    index: str | None = None


class DatedTable(TermsTable, frozen=True):
    amount: Money | None = None
    matures: date | None = None
    repayment: Repayment | None = None
    roll: str | None = None
    accrual_dates: Literal["adjusted", "unadjusted"] | None = None
    fixing_days: Annotated[int, Meta(ge=0, le=10)] | None = None
    fixings: dict[str, WrittenRate] | None = None


class DebtTable(DatedTable, frozen=True):
    kind: InstrumentKind | Literal["schedule"] | None = None
    issued: date | None = None
    index_base: Positive | None = None
    fixing: WrittenRate | None = None  # one of the `fixings`, in a form that suits a list
    fixing_date: date | None = None
    refinance: bool | None = None
    amounts: dict[str, Money] | None = None

    # A list or schedule in a file. The fields above are defaults for its rows.
    file: str | None = None
    columns: dict[str, str] = field(default_factory=dict)
    ignore: list[str] = field(default_factory=list)
    date_order: DateOrder | None = None
    decimal: DecimalMark | None = None
    encoding: str | None = None
    sheet: str | None = None


class PlanTable(TermsTable, kw_only=True, frozen=True):
    kind: InstrumentKind
    tenor: str
    share: Share | dict[str, Share] = 0.0


class HedgeTable(DatedTable, kw_only=True, frozen=True):
    name: str = ""
    kind: Literal["swap", "cap", "floor", "collar", "cross-currency swap", "forward"]
    debt: str | None = None
    ratio: Annotated[float, Meta(ge=0, le=MAX_HEDGE_RATIO)] = 1.0
    start: date | None = None
    pay: Literal["fixed", "floating"] | None = None
    fixed_every: str | None = None
    fixed_day_count: str | None = None
    premium: Money | str | None = None
    fx_rate: Positive | None = None
    covers: Literal["interest", "principal", "both"] | None = None
    receive_rate: WrittenRate | None = None
    receive_reference: str | None = None
    receive_spread: WrittenRate | None = None


class OptimizeTable(Section, frozen=True):
    max_tail_mean: Money | None = None
    by_year: bool = False
    min_share: Share | dict[str, Share] = 0.0
    max_share: Share | dict[str, Share] = 1.0
    min_maturity_years: _Years | None = None
    max_maturity_years: _Years | None = None


class ShockTable(Section, frozen=True):
    name: str
    rates_bp: Annotated[float, Meta(ge=-10_000, le=10_000)] = 0.0
    fx_percent: Annotated[float, Meta(gt=-100, le=10_000)] = 0.0
    indices_percent: Annotated[float, Meta(gt=-100, le=10_000)] = 0.0
    only: list[str] | None = None


class ScenariosTable(Section, frozen=True):
    model: Literal["live", "arima"] = "live"
    paths: Annotated[int, Meta(ge=100, le=1_000_000)] = 10_000
    seed: Annotated[int, Meta(ge=0)] = 0
    history_months: Annotated[int, Meta(ge=12, le=600)] = 120
    tail_degrees: Annotated[float, Meta(ge=4)] = 6.0
    arima_order: dict[str, Order] = field(default_factory=dict)
    arima_seasonal: dict[str, Order] = field(default_factory=dict)
    cir_sigma: SigmaEstimator = "pseudo-likelihood"


class StreamTable(Section, frozen=True):
    wait_minutes: Annotated[float, Meta(ge=0, le=100_000)] = 60.0
    backfill: Literal["month-ends", "every-day"] = "month-ends"


class PortfolioFile(Section, kw_only=True, frozen=True):
    """Tables that a user names or numbers stay raw here, so that an error can say which."""

    name: str | None = None
    description: str | None = None
    currency: str
    level: float = 0.95
    budget: Positive | None = None
    measure: Measure = "interest"
    basis: Basis = "accrual"
    window: WindowTable = WindowTable(months=12)
    rates_in: RateUnit | None = None
    debt_as_of: date | None = None
    gdp: Positive | dict[str, Positive] | None = None
    revenue: Positive | dict[str, Positive] | None = None
    holidays: list[date] = field(default_factory=list)
    fx: dict[str, Any] = field(default_factory=dict)
    rates: dict[str, Any] = field(default_factory=dict)
    curves: dict[str, Any] = field(default_factory=dict)
    indices: dict[str, Any] = field(default_factory=dict)
    debt: list[dict[str, Any]] = field(default_factory=list)
    hedges: list[dict[str, Any]] = field(default_factory=list)
    plan: list[dict[str, Any]] = field(default_factory=list)
    borrowing: dict[str, Money] = field(default_factory=dict)
    strategies: dict[str, dict[str, ByYear]] = field(default_factory=dict)
    optimize: OptimizeTable = OptimizeTable()
    shocks: list[ShockTable] | None = None
    scenarios: ScenariosTable = ScenariosTable()
    stream: StreamTable = StreamTable()
