"""The metrics of a book, from its last message."""

from collections.abc import Collection, Iterator
from typing import get_args

from volstream.messages.alert import BookAlertKind
from volstream.messages.book import BookRisk
from volstream.times import SECOND, parse_time

METRICS = {
    "book_value": "The value of the book, in its currency.",
    "book_volatility": "The standard deviation of the book's profit over the horizon.",
    "book_value_at_risk": "The book's Value-at-Risk, as a positive loss in its currency.",
    "book_expected_shortfall": "The book's expected shortfall, as a positive loss in its currency.",
    "book_undiversified_var": "The sum of the positions' own VaRs.",
    "book_limit": "A limit of the book, in its currency.",
    "book_limit_use_ratio": "The figure that has a limit, over that limit.",
    "book_profit": "The profit since the previous close.",
    "book_previous_var": "The one-day VaR at the previous close.",
    "book_group_es": "A group's contribution to the expected shortfall.",
    "book_position_es": "A position's contribution to the expected shortfall.",
    "book_stress_loss": "The loss under a named shock, or in the worst past day or 10 days.",
    "book_status": "Always 1; the label holds the status of the last message.",
    "book_stale_symbols": "Symbols without a close on the day last valued.",
    "book_alert_firing": "1 while the alert is firing, else 0.",
    "book_age_seconds": "Time since the start of the day that was last valued.",
}
_LARGEST = 10  # groups and positions that are exported

Sample = tuple[str, float | None, dict[str, str]]


def book_samples(risk: BookRisk, firing: Collection[str], now: int) -> Iterator[Sample]:
    """Each metric's name, value and labels, apart from `book`."""
    yield "book_value", risk.value, {}
    yield "book_undiversified_var", risk.undiversified_var, {}
    yield "book_profit", risk.profit, {}
    yield "book_previous_var", risk.previous_var, {}
    yield "book_status", 1, {"status": risk.status}
    yield "book_stale_symbols", len(risk.stale), {}
    yield "book_age_seconds", max(now - parse_time(risk.time), 0) / SECOND, {}
    for horizon, volatility in (risk.volatility or {}).items():
        yield "book_volatility", volatility, {"horizon": str(horizon)}
    for tail in risk.risk:
        point = {"level": str(tail.level), "horizon": str(tail.horizon)}
        yield "book_value_at_risk", tail.var, point
        yield "book_expected_shortfall", tail.es, point
    for measure, (figure, limit) in risk.limit_uses().items():
        yield "book_limit", limit, {"measure": measure}
        yield "book_limit_use_ratio", figure / limit, {"measure": measure}
    for group in sorted(risk.groups, key=lambda each: -abs(each.es))[:_LARGEST]:
        yield "book_group_es", group.es, {"group": group.group}
    for position in sorted(risk.positions, key=lambda each: -abs(each.es))[:_LARGEST]:
        yield "book_position_es", position.es, {"position": position.id}
    # The first past day or period of each kind is the worst.
    losses = {s.name if s.kind == "shock" else s.kind: s.loss for s in reversed(risk.stress)}
    for scenario, loss in losses.items():
        yield "book_stress_loss", loss, {"scenario": scenario}
    for kind in get_args(BookAlertKind):
        yield "book_alert_firing", kind in firing, {"kind": kind}
