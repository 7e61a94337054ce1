"""The alert that a portfolio's Cost-at-Risk has exceeded its budget."""

from typing import Literal

from volstream.messages.alert import Alert
from volstream.messages.car import Car
from volstream.messages.output import SCHEMA

Severity = Literal["warning", "critical"]

_RESOLVES_BELOW = 0.995  # of the budget, so that a CaR close to it alerts only once


def budget_alert(car: Car, firing: Alert | None) -> Alert | None:
    """The alert to send, if `car` changes anything. `firing` is the one that is not resolved."""
    budget = car.budget
    if budget is not None and car.car > budget:
        severity: Severity = "critical" if car.expected_cost > budget else "warning"
        if firing and (firing.severity == "critical" or severity == "warning"):
            return None
        relation = "above" if severity == "warning" else "and even the expected cost is above"
        return _alert(car, "firing", severity, budget, f"{relation} its budget of {budget:,.0f}")
    if firing and budget is None:
        return _alert(car, "resolved", firing.severity, firing.threshold, "and has no budget now")
    if firing and budget is not None and car.car <= _RESOLVES_BELOW * budget:
        outcome = f"back within its budget of {budget:,.0f}"
        return _alert(car, "resolved", firing.severity, budget, outcome)
    return None


def _alert(
    car: Car, state: Literal["firing", "resolved"], severity: Severity, budget: float, outcome: str
) -> Alert:
    return Alert(
        schema=SCHEMA,
        id=f"{car.id}/budget",
        symbol=car.portfolio,
        time=car.time,
        kind="car_budget",
        state=state,
        severity=severity,
        value=car.car,
        threshold=budget,
        figures={"expected_cost": car.expected_cost, "standard_error": car.standard_error},
        message=(
            f"The {100 * car.level:g}% Cost-at-Risk of {car.portfolio} is "
            f"{car.car:,.0f} {car.currency}, {outcome}."
        ),
    )
