"""The results of a backtest, with the fields that `volstream backtest --json` prints."""

from typing import Literal

from msgspec import Struct, field

from volmodels.evaluation.comparisons import HypothesisTest
from volmodels.evaluation.coverage import Zone
from volmodels.evaluation.losses import VolatilityErrors

TEST_SIZE = 0.05
CONFIDENCE_SET_SIZE = 0.1

Input = Literal["events", "implied_volatility"]


class DecisiveReturn(Struct, frozen=True):
    """One outlier, without which a model's ratio would be very different."""

    time: str
    change: float = field(name="return")
    ratio_without: float


class ModelScore(Struct, frozen=True):
    qlike: float
    ratio: float | None  # to the benchmark's QLIKE, unless either is zero
    median_ratio: float | None  # over periods of 250 outcomes, if there are three
    decisive: DecisiveReturn | None
    errors: VolatilityErrors
    diebold_mariano: HypothesisTest  # of QLIKE, against the benchmark
    wilcoxon: HypothesisTest
    confidence_set_p_value: float | None

    @property
    def may_be_best(self) -> bool:
        return (self.confidence_set_p_value or 0) > CONFIDENCE_SET_SIZE


class HorizonScore(Struct, frozen=True):
    """Every model is scored on the same outcomes."""

    horizon: int
    outcomes: int
    first: str  # the time of the first forecast scored
    last: str
    models: dict[str, ModelScore]


class RiskScore(Struct, frozen=True):
    level: float
    horizon: int
    side: str
    outcomes: int  # that do not overlap
    breaches: int
    breach_rate: float
    kupiec: HypothesisTest
    independence: HypothesisTest
    conditional_coverage: HypothesisTest
    shortfall: HypothesisTest
    traffic_light: Zone  # of the last 250 outcomes
    quantile_loss: float


class TrailingScore(Struct, frozen=True):
    """Errors in the next bar's standard deviation of the last `window` returns."""

    window: int
    outcomes: int
    last_value: VolatilityErrors
    forecast: dict[str, VolatilityErrors]  # each model's one-bar volatility, unchanged
    known_returns_plus: dict[str, VolatilityErrors]

    @property
    def by_forecast(self) -> dict[str, VolatilityErrors]:
        with_known = {f"known returns + {n}": it for n, it in self.known_returns_plus.items()}
        return {"last value": self.last_value} | self.forecast | with_known


class SeriesScore(Struct, frozen=True):
    symbol: str
    bar: str
    horizons: list[HorizonScore]
    risk: list[RiskScore]
    trailing: TrailingScore | None
    notes: list[str]  # what was left out, and why


class PassCount(Struct, frozen=True):
    passed: int
    tested: int  # undefined tests are not counted


class ModelSummary(Struct, frozen=True):
    symbols: int  # on which the model has a ratio
    ratio: float  # the geometric mean over those symbols
    median_ratio: float | None  # the geometric mean of those that exist
    ratio_without_decisive: float | None  # if the symbols' decisive returns decide this ratio too
    wins: int  # ratios below 1
    in_confidence_set: PassCount


class HorizonSummary(Struct, frozen=True):
    bar: str
    horizon: int
    symbols: int
    models: dict[str, ModelSummary]


class RiskSummary(Struct, frozen=True):
    """Over every symbol, and both sides."""

    bar: str
    level: float
    horizon: int
    outcomes: int
    breach_rate: float
    kupiec: PassCount
    independence: PassCount
    shortfall: PassCount
    traffic_lights: dict[Zone, int]


class InputScore(Struct, frozen=True):
    """The combined forecast's QLIKE over that of a run without the input."""

    input: Input
    bar: str
    horizon: int
    symbols: int  # that had the input
    ratio: float  # the geometric mean over those symbols
    wins: int


class Scoreboard(Struct, frozen=True, tag="backtest", tag_field="type"):
    schema: int
    benchmark: str
    summary: list[HorizonSummary]
    risk_summary: list[RiskSummary]
    series: list[SeriesScore]
    rejected: dict[str, int]  # prices, by reason
    inputs: list[InputScore] = field(default_factory=list)

    @property
    def has_one_symbol(self) -> bool:
        return len({series.symbol for series in self.series}) == 1
