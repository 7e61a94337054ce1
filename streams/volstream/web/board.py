"""All that the live page shows, kept current from output messages. Safe across threads."""

import heapq
from bisect import insort
from collections import defaultdict, deque
from collections.abc import Iterable
from threading import Lock
from typing import Any

from volstream.messages.alert import Alert
from volstream.messages.car import Car
from volstream.messages.forecast import Forecast
from volstream.messages.output import Message
from volstream.settings.durations import parse_bar_size
from volstream.times import parse_time
from volstream.web.track import POINTS, Track

ROWS = 50
_ALERTS = 30


class Board:
    """`source` tells the reader where the prices come from, and `activity` what is going on."""

    def __init__(self, source: str) -> None:
        self.source = source
        self.activity = ""
        self.tracks: dict[str, dict[str, Track]] = {}  # by symbol, then bar size
        self.cars: dict[str, Car] = {}
        self._car_points: dict[str, deque[tuple[int, float, float]]] = {}
        self._alerts: list[Alert] = []  # by time, since partitions are not read in step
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

    def overview(self, search: str = "") -> dict[str, Any]:
        """The most unusual of the symbols whose names hold `search`; alerts; portfolios."""
        with self._lock:
            wanted = search.casefold()
            found = [
                track
                for symbol, by_bar in self.tracks.items()
                if wanted in symbol.casefold()
                for track in by_bar.values()
            ]
            first = heapq.nlargest(ROWS, found, key=lambda track: track.latest.relative or 0)
            return {
                "source": self.source,
                "activity": self.activity,
                "time": self._newest,
                "found": len(found),
                "rows": [track.row() | {"firing": self._kinds_firing(track)} for track in first],
                "alerts": [
                    {"alert": alert, "open": self._is_open(alert)}
                    for alert in reversed(self._alerts)
                ],
                "portfolios": [
                    {"car": car, "points": list(self._car_points[name])}
                    for name, car in sorted(self.cars.items())
                ],
            }

    def detail(self, symbol: str, bar: str | None) -> dict[str, Any] | None:
        with self._lock:
            track = self._track(symbol, bar)
            return track.detail() | {"firing": self._kinds_firing(track)} if track else None

    def latest(self, symbol: str, bar: str | None) -> Forecast | None:
        with self._lock:
            track = self._track(symbol, bar)
            return track.latest if track else None

    def _track(self, symbol: str, bar: str | None) -> Track | None:
        """Without a bar size, that of the longest."""
        by_bar = self.tracks.get(symbol, {})
        longest = max(by_bar, key=lambda name: parse_bar_size(name).length, default="")
        return by_bar.get(bar or longest)

    def _add_forecast(self, forecast: Forecast) -> None:
        parse_bar_size(forecast.bar)
        track = self.tracks.get(forecast.symbol, {}).get(forecast.bar)
        if track and track.closed and forecast.time == track.closed.time:
            return
        # Time runs backwards when a symbol's state was reset and its history sent again.
        if track is None or (track.closed and forecast.time < track.closed.time):
            track = Track(forecast)
        track.add(forecast)
        self.tracks.setdefault(forecast.symbol, {})[forecast.bar] = track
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

    def _kinds_firing(self, track: Track) -> list[str]:
        return sorted(self._firing.get((track.latest.symbol, track.latest.bar), ()))

    def _is_open(self, alert: Alert) -> bool:
        return self._firing[alert.symbol, alert.bar].get(alert.kind) is alert
