"""Values one portfolio on each day that its join emits, and raises its budget alert."""

from collections.abc import Iterable

from volmodels.debt.months import last_weekday, month_name, month_of
from volmodels.errors import DataError
from volstream.engine.car.budget import budget_alert
from volstream.engine.car.portfolio import Portfolio
from volstream.engine.car.valuation import Valuation
from volstream.engine.join.closes import Closes
from volstream.engine.join.daily import NO_DAY, DailyJoin, JoinedDay, JoinState
from volstream.messages.alert import Alert
from volstream.messages.car import Car
from volstream.messages.output import SCHEMA, Message
from volstream.messages.rejected import Rejected
from volstream.times import DAY, MINUTE, parse_time, to_date

_MONTHS_BEFORE_WINDOW = 12  # how early a backfill starts to value a fixed window


class Progress(JoinState):
    """All that is stored besides the closes. The join owns the fields of `JoinState`."""

    valued_through: int = NO_DAY
    latest: Car | None = None
    firing: Alert | None = None
    obstacle: str | None = None  # why the last valuation failed, if it did


def no_closes(portfolio: Portfolio) -> dict[str, Closes]:
    return {symbol: Closes(kind == "rate") for symbol, kind in portfolio.symbols.items()}


class PortfolioTracker:
    def __init__(self, portfolio: Portfolio) -> None:
        self.portfolio = portfolio
        timeout = round(portfolio.wait_minutes * MINUTE)
        self.join = DailyJoin(
            no_closes(portfolio), timeout, portfolio.backfill_every_day, portfolio.oldest_month
        )
        self.changed = False
        self.restore(Progress())

    def restore(self, progress: Progress) -> None:
        self.progress = self.join.state = progress

    def value(self, days: Iterable[JoinedDay]) -> list[Message]:
        messages = [message for day in days for message in self._value(*day)]
        self.join.prune()
        return messages

    def _value(self, day: int, is_current: bool) -> list[Message]:
        progress, month = self.progress, month_of(day)
        if day <= progress.valued_through or self._window_is_paid():
            return []
        if not is_current and month < self.portfolio.window(month).start - _MONTHS_BEFORE_WINDOW:
            return []
        try:
            car = Valuation(self.portfolio, self.join.closes, day).message()
        except DataError as error:
            if not is_current:  # a backfill starts before there is enough history
                return []
            repeated = progress.obstacle == str(error)
            progress.valued_through, progress.obstacle, self.changed = day, str(error), True
            return [] if repeated else [self._unavailable(day, str(error))]
        progress.valued_through, progress.latest, progress.obstacle = day, car, None
        self.changed = True
        alert = budget_alert(car, progress.firing)
        if alert is None:
            return [car]
        progress.firing = alert if alert.state == "firing" else None
        return [car, alert]

    def _window_is_paid(self) -> bool:
        first, latest = self.portfolio.first_month, self.progress.latest
        if first is None or latest is None:
            return False
        last = first + self.portfolio.months - 1
        same_window = latest.window.last == month_name(last)
        return same_window and parse_time(latest.time) // DAY >= last_weekday(last)

    def _unavailable(self, day: int, cause: str) -> Rejected:
        name = self.portfolio.name
        return Rejected(
            schema=SCHEMA,
            id=f"car/{name}/{to_date(day)}/unavailable",
            reason="car_unavailable",
            detail=f"{name} cannot be valued on {to_date(day)}: {cause}",
            source=f"portfolio {name}",
            offset=0,
        )
