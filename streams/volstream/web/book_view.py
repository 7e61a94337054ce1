"""What the live page shows of one book."""

from collections import deque
from typing import Any, NamedTuple

from msgspec.structs import replace

from volstream.messages.book import BookRisk
from volstream.times import parse_time
from volstream.web.series_view import POINTS

_CONTRIBUTIONS = 9


class Point(NamedTuple):
    """One day. `figure` is the one that is nearest its `limit`, or else the VaR."""

    time: int  # milliseconds since 1970
    figure: float | None
    limit: float | None
    profit: float | None
    previous_var: float | None


class BookView:
    def __init__(self, first: BookRisk) -> None:
        self.latest = first
        self.points: deque[Point] = deque(maxlen=POINTS)
        self.days = self.breaches = 0  # closes with a profit and a VaR, and the losses beyond it
        self._measure = "var"

    def add(self, risk: BookRisk) -> None:
        """Raises `ValueError` for an invalid time."""
        time, points = parse_time(risk.time) // 1000, self.points
        uses = risk.limit_uses()
        self._measure = max(uses, key=lambda name: uses[name][0] / uses[name][1], default="var")
        figure, limit = uses.get(self._measure, (risk.var, None))
        if risk.revision:  # it changes the figure of the day, and not the day's profit
            if points and points[-1].time == time:
                points[-1] = points[-1]._replace(figure=figure, limit=limit)
        else:
            while points and points[-1].time >= time:
                points.pop()
            points.append(Point(time, figure, limit, risk.profit, risk.previous_var))
            if risk.profit is not None and risk.previous_var:
                self.days += 1
                self.breaches += -risk.profit > risk.previous_var
        self.latest = risk

    def summary(self) -> dict[str, Any]:
        """Small however large the book is, because the page asks twice a second."""
        risk = self.latest
        positions = sorted(risk.positions, key=lambda each: -abs(each.es))[:_CONTRIBUTIONS]
        groups = sorted(risk.groups, key=lambda each: -abs(each.es))[:_CONTRIBUTIONS]
        figure, limit = risk.limit_uses().get(self._measure, (risk.var, None))
        return {
            "risk": replace(risk, positions=positions, groups=groups),
            "position_count": len(risk.positions),
            "measure": self._measure,
            "figure": figure,
            "limit": limit,
            "points": list(self.points),
        }
