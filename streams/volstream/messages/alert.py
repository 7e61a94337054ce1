"""The messages of `alerts.volatility`."""

from typing import ClassVar, Literal

from volstream.messages.output import Message

BookAlertKind = Literal["book_limit", "book_loss", "book_correlation"]


class Alert(Message, tag="alert", kw_only=True):
    topic: ClassVar[str] = "alerts.volatility"

    symbol: str  # or the portfolio, or the book
    bar: str | None = None
    time: str
    kind: Literal["spike", "shock", "car_budget", BookAlertKind]
    state: Literal["firing", "resolved"]
    severity: Literal["warning", "critical"]
    value: float  # what is compared with `threshold`
    threshold: float
    figures: dict[str, float]
    message: str

    @property
    def key(self) -> str:
        return self.symbol
