"""Everything that the live page shows, updated from output messages. Thread-safe."""

import heapq
from bisect import insort
from collections import defaultdict, deque
from collections.abc import Iterable
from threading import Lock
from typing import Any

from volstream.messages.alert import Alert
from volstream.messages.book import BookRisk
from volstream.messages.car import Car
from volstream.messages.forecast import Forecast
from volstream.messages.output import Message
from volstream.settings.durations import parse_bar_size
from volstream.times import parse_time
from volstream.web.book_view import BookView
from volstream.web.series_view import POINTS, SeriesView

ROWS = 50
_ALERTS = 30


class DashboardState:
    """`source` says where the prices come from, and `activity` what the program is doing."""

    def __init__(self, source: str) -> None:
        self.source = source
        self.activity = ""
        self.views: dict[str, dict[str, SeriesView]] = {}  # by symbol, then bar size
        self.cars: dict[str, Car] = {}
        self.books: dict[str, BookView] = {}
        self._car_points: dict[str, deque[tuple[int, float, float]]] = {}
        self._alerts: list[Alert] = []  # sorted by time: partitions are read out of order
        self._firing: defaultdict[tuple[str, str | None], dict[str, Alert]] = defaultdict(dict)
        self._newest = ""
        self._lock = Lock()

    def add(self, messages: Iterable[Message]) -> None:
        """Raises `ValueError` for a time or a bar size that no worker would write."""
        with self._lock:
            for message in messages:
                match message:
                    case Forecast():
                        self._add_forecast(message)
                    case Alert():
                        self._add_alert(message)
                    case Car():
                        self._add_car(message)
                    case BookRisk():
                        self._add_book(message)

    def overview(self, search: str = "") -> dict[str, Any]:
        """Alerts, portfolios, books, and the most unusual symbols whose names contain `search`."""
        with self._lock:
            wanted = search.casefold()
            found = [
                view
                for symbol, by_bar in self.views.items()
                if wanted in symbol.casefold()
                for view in by_bar.values()
            ]
            first = heapq.nlargest(ROWS, found, key=lambda view: view.latest.relative or 0)
            return {
                "source": self.source,
                "activity": self.activity,
                "time": self._newest,
                "found": len(found),
                "rows": [view.row() | {"firing": self._kinds_firing(view)} for view in first],
                "alerts": [
                    {"alert": alert, "open": self._is_open(alert)}
                    for alert in reversed(self._alerts)
                ],
                "portfolios": [
                    {"car": car, "points": list(self._car_points[name])}
                    for name, car in sorted(self.cars.items())
                ],
                "books": [view.summary() for _, view in sorted(self.books.items())],
            }

    def detail(self, symbol: str, bar: str | None) -> dict[str, Any] | None:
        with self._lock:
            view = self._view(symbol, bar)
            return view.detail() | {"firing": self._kinds_firing(view)} if view else None

    def latest(self, symbol: str, bar: str | None) -> Forecast | None:
        with self._lock:
            view = self._view(symbol, bar)
            return view.latest if view else None

    def _view(self, symbol: str, bar: str | None) -> SeriesView | None:
        """Without a bar size, the longest one is used."""
        by_bar = self.views.get(symbol, {})
        longest = max(by_bar, key=lambda name: parse_bar_size(name).length, default="")
        return by_bar.get(bar or longest)

    def _add_forecast(self, forecast: Forecast) -> None:
        parse_bar_size(forecast.bar)
        view = self.views.get(forecast.symbol, {}).get(forecast.bar)
        closed = view.closed if view else None
        if closed and forecast.time == closed.time and forecast.revision <= closed.revision:
            return
        # Time runs backwards when a symbol's state was reset and its history sent again.
        if view is None or (closed and forecast.time < closed.time):
            view = SeriesView(forecast)
        view.add(forecast)
        self.views.setdefault(forecast.symbol, {})[forecast.bar] = view
        self._newest = max(self._newest, forecast.as_of or forecast.time)

    def _add_alert(self, alert: Alert) -> None:
        firing = self._firing[alert.symbol, alert.bar]
        if alert.state == "firing":
            firing[alert.kind] = alert
            insort(self._alerts, alert, key=lambda each: each.time)
            del self._alerts[:-_ALERTS]
        else:
            firing.pop(alert.kind, None)

    def _add_car(self, car: Car) -> None:
        time = parse_time(car.time) // 1000
        points = self._car_points.setdefault(car.portfolio, deque(maxlen=POINTS))
        while points and points[-1][0] >= time:
            points.pop()
        points.append((time, car.car, car.expected_cost))
        self.cars[car.portfolio] = car

    def _add_book(self, risk: BookRisk) -> None:
        view = self.books.get(risk.book) or BookView(risk)
        view.add(risk)
        self.books[risk.book] = view

    def _kinds_firing(self, view: SeriesView) -> list[str]:
        return sorted(self._firing.get((view.latest.symbol, view.latest.bar), ()))

    def _is_open(self, alert: Alert) -> bool:
        return self._firing[alert.symbol, alert.bar].get(alert.kind) is alert
