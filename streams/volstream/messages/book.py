"""The messages of `forecasts.risk`. Money is in the book's currency, and losses are positive."""

from typing import ClassVar

import msgspec

from volstream.messages.forecast import Status
from volstream.messages.output import Message

MEASURES = {"var": "VaR", "es": "ES", "volatility": "volatility"}  # that can have a limit


class TailRisk(msgspec.Struct, gc=False):
    level: float
    horizon: int
    var: float
    es: float


class Limits(msgspec.Struct, omit_defaults=True, gc=False):
    var: float | None = None
    es: float | None = None
    volatility: float | None = None


class PositionRisk(msgspec.Struct, kw_only=True, omit_defaults=True, gc=False):
    """`volatility`, `var` and `es` are its contributions, which add up to the book's figures."""

    id: str
    symbol: str | None = None
    group: str | None = None
    quantity: float | None = None  # after any splits since it was stated
    value: float  # 0 for a future or a rate
    exposure: float  # the value or the notional; for a rate, its DV01
    volatility: float
    var: float
    es: float
    standalone_var: float


class GroupRisk(msgspec.Struct, gc=False):
    group: str
    value: float
    volatility: float
    var: float
    es: float


class StressResult(msgspec.Struct, kw_only=True, omit_defaults=True, gc=False):
    kind: str  # "shock", "worst_day" or "worst_10_days"
    name: str  # of the shock, or the days
    loss: float


class CorrelationRow(msgspec.Struct, gc=False):
    symbol: str
    values: list[float]  # with each row's symbol, in the order of the rows


class BookRisk(Message, tag="book_risk", kw_only=True):
    """`var`, `es`, the limits and the contributions are at `level` and `horizon`."""

    topic: ClassVar[str] = "forecasts.risk"

    book: str
    time: str  # the day of the closes
    revision: int = 0  # 1, 2... for each further message of the day: positions or prices changed
    provisional: bool = False
    as_of: str | None = None  # the latest tick in a provisional message
    positions_time: str | None = None  # of the latest change from `positions`
    currency: str
    status: Status
    reasons: list[str] | None = None
    stale: list[str]  # symbols without a close on the day
    value: float
    level: float
    horizon: int
    var: float | None
    es: float | None
    undiversified_var: float | None
    limits: Limits | None = None
    profit: float | None = None  # since the previous close, of the positions held at it
    previous_var: float | None = None  # the one-day VaR at that close
    volatility: dict[int, float] | None
    risk: list[TailRisk]
    positions: list[PositionRisk]
    groups: list[GroupRisk]
    stress: list[StressResult]
    correlations: list[CorrelationRow]  # of the symbols with the most risk

    @property
    def key(self) -> str:
        return self.book

    def at(self, level: float, horizon: int) -> TailRisk | None:
        return next((r for r in self.risk if (r.level, r.horizon) == (level, horizon)), None)

    def limit_uses(self) -> dict[str, tuple[float, float]]:
        """Each figure that has a limit, with that limit, by its name in `MEASURES`."""
        figures = (self.var, self.es, (self.volatility or {}).get(self.horizon))
        return {
            name: (figure, limit)
            for name, figure in zip(MEASURES, figures, strict=True)
            if figure is not None and (limit := getattr(self.limits, name, None))
        }
