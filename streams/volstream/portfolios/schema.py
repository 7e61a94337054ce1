"""The tables of a portfolio file, as written."""

from datetime import date
from typing import Annotated, Any, Literal

from msgspec import Meta, field

from volmodels.debt.cir import SigmaEstimator
from volmodels.debt.instruments import Basis, DayCount, InstrumentKind, Repayment
from volstream.files.options import DateOrder, DecimalMark
from volstream.settings.section import Section

RateUnit = Literal["percent", "decimal"]
WrittenRate = float | str  # a number in the file's `rates_in`, or "5.25%" or "150bp"
Money = Annotated[float, Meta(ge=-1e24, le=1e24)]
Positive = Annotated[float, Meta(gt=0, le=1e24)]
Share = Annotated[float, Meta(ge=0, le=1)]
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


class TermsTable(Section, frozen=True):
    name: str | None = None
    currency: str | None = None
    rate: WrittenRate | None = None
    reference: str | None = None
    spread: WrittenRate | None = None
    floor: WrittenRate | None = None
    cap: WrittenRate | None = None
    every: str | None = None
    day_count: DayCount | None = None
    reset: Literal["daily", "period"] | None = None
    index: str | None = None


class DebtTable(TermsTable, frozen=True):
    kind: InstrumentKind | Literal["schedule"] | None = None
    amount: Money | None = None
    issued: date | None = None
    matures: date | None = None
    index_base: Positive | None = None
    repayment: Repayment | None = None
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
    share: Share = 0.0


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
    basis: Basis = "accrual"
    window: WindowTable = WindowTable(months=12)
    rates_in: RateUnit | None = None
    debt_as_of: date | None = None
    fx: dict[str, Any] = field(default_factory=dict)
    rates: dict[str, Any] = field(default_factory=dict)
    indices: dict[str, Any] = field(default_factory=dict)
    debt: list[dict[str, Any]] = field(default_factory=list)
    plan: list[dict[str, Any]] = field(default_factory=list)
    borrowing: dict[str, Money] = field(default_factory=dict)
    strategies: dict[str, dict[str, float]] = field(default_factory=dict)
    shocks: list[ShockTable] | None = None
    scenarios: ScenariosTable = ScenariosTable()
    stream: StreamTable = StreamTable()
