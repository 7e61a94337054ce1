"""The messages of `forecasts.car`. Money is in units of the portfolio's currency."""

from typing import ClassVar, Literal

import msgspec

from volstream.messages.output import Message


class CostWindow(msgspec.Struct, gc=False):
    """The first and the last month whose cost is counted."""

    first: str = msgspec.field(name="from")
    last: str = msgspec.field(name="to")


class MonteCarloErrors(msgspec.Struct, gc=False):
    """Standard errors of the simulation. They do not include the error of the model."""

    expected_cost: float
    relative_car: float | None
    extreme_car: float | None


class DebtProfile(msgspec.Struct, gc=False):
    """Hedges change the refixing and `by_currency_after_hedges`, and nothing else."""

    outstanding: float
    refixed_share: float  # floats, or matures within twelve months
    average_maturity_years: float
    average_refixing_years: float | None = None
    maturing_share: float | None = None  # within twelve months
    by_currency: dict[str, float] = {}  # shares
    by_currency_after_hedges: dict[str, float] = {}
    by_kind: dict[str, float] = {}


class Redemption(msgspec.Struct, gc=False):
    year: int
    amount: float


class Ratios(msgspec.Struct, gc=False):
    """The debt over a year's `base`, and the cost over the `base` of the same months."""

    base: str  # "gdp" or "revenue"
    debt: float | None
    expected_cost: float
    car: float


class TenorRate(msgspec.Struct, gc=False):
    tenor: str
    rate: float
    forward_rate: float  # for the same tenor, starting in one year


class CurveState(msgspec.Struct, gc=False):
    currency: str
    time: str  # of its last close
    lower_bound: float  # of the live scenarios
    tenors: list[TenorRate]


class MonthCost(msgspec.Struct, gc=False):
    month: str
    expected_cost: float
    car: float


class YearCost(msgspec.Struct, gc=False):
    year: int
    months: int  # of this year that lie in the window
    expected_cost: float
    car: float
    car_minus_expected: float
    tail_mean: float
    debt: DebtProfile | None  # at the end of those months
    ratios: list[Ratios] = msgspec.field(default_factory=list)


class InstrumentCost(msgspec.Struct, gc=False):
    name: str
    expected_cost: float
    tail_mean: float  # on the paths where the whole portfolio exceeds its CaR


class FactorShare(msgspec.Struct, gc=False):
    name: str
    kind: Literal["currency", "rate", "index"]
    time: str  # of its last close
    value: float  # a rate as a decimal; a currency's price in the portfolio's currency
    tail_share: float  # of the tail mean's excess over the expected cost; negative for a hedge


class ShockCost(msgspec.Struct, gc=False):
    name: str
    cost: float
    change: float


class StrategyCost(msgspec.Struct, gc=False):
    name: str
    expected_cost: float
    car: float
    car_minus_expected: float
    tail_mean: float
    standard_error: float
    debt: DebtProfile | None  # at the end of the window


class Car(Message, tag="car", kw_only=True):
    """What a portfolio will cost over its window, as seen on the day `time`."""

    topic: ClassVar[str] = "forecasts.car"

    portfolio: str
    time: str
    currency: str
    level: float
    window: CostWindow
    measure: Literal["interest", "total", "cash-flow"] | None = None  # interest, if it is absent
    basis: Literal["accrual", "cash"]
    model: Literal["live", "arima"]
    paths: int
    status: Literal["ok", "degraded"]
    stale: list[str]  # symbols whose close was due and missing; any makes the status degraded
    suspect: list[str] = msgspec.field(default_factory=list)  # so do closes in doubt
    expected_cost: float
    car: float
    relative_car: float | None  # the two ratios are None unless the expected cost is positive
    extreme_car: float | None
    tail_mean: float
    standard_error: float  # of `car`
    standard_errors: MonteCarloErrors
    paid: float  # the part of the cost that falls in past months
    budget: float | None = None
    chance_over_budget: float | None = None
    debt: DebtProfile | None  # at the start of the window; None where no principal is listed
    redemptions: list[Redemption] = msgspec.field(default_factory=list)  # of that debt
    ratios: list[Ratios] = msgspec.field(default_factory=list)
    curves: list[CurveState] = msgspec.field(default_factory=list)
    by_year: list[YearCost]
    by_month: list[MonthCost]
    by_instrument: list[InstrumentCost]
    by_factor: list[FactorShare]
    shocks: list[ShockCost]
    strategies: list[StrategyCost]
    notes: list[str]

    @property
    def key(self) -> str:
        return self.portfolio
