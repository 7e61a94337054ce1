"""A book's alerts: over a limit, a loss beyond the VaR, and a jump in correlations."""

import math
from typing import Literal

from volmodels.book.risk import AverageCorrelation
from volstream.messages.alert import Alert, BookAlertKind
from volstream.messages.book import MEASURES, BookRisk
from volstream.messages.output import SCHEMA

Severity = Literal["warning", "critical"]

_CRITICAL_USE = 1.25  # of a limit
_RESOLVES_BELOW = 0.98  # of a limit, so that a figure close to it alerts only once
_CRITICAL_LOSS = 1.5  # times the VaR
# The rise in Fisher's z that counts as a jump: about three standard errors of the recent mean.
_JUMP, _JUMP_OF_ONE_PAIR = 0.25, 0.35
_SMALLEST_JUMP = 0.15


class BookAlerts:
    """`firing` has the alerts that are not resolved, by kind. Each check returns what changed."""

    def __init__(self, firing: dict[str, Alert]) -> None:
        self._firing = firing

    def check_limits(self, risk: BookRisk) -> list[Alert]:
        firing = self._firing.get("book_limit")
        if not (uses := risk.limit_uses()):
            if firing and risk.limits is None:
                text = f"{risk.book} has no limit now."
                return self._resolve(risk, "book_limit", firing.value, firing.threshold, text)
            return []
        name, (value, limit) = max(uses.items(), key=lambda use: use[1][0] / use[1][1])
        level = "" if name == "volatility" else f" {100 * risk.level:g}%"
        text = (
            f"The {risk.horizon}-day{level} {MEASURES[name]} of {risk.book} is "
            f"{value:,.0f} {risk.currency}, {'above' if value > limit else 'back within'} "
            f"its limit of {limit:,.0f}."
        )
        if value <= _RESOLVES_BELOW * limit:
            return self._resolve(risk, "book_limit", value, limit, text)
        severity: Severity = "critical" if value > _CRITICAL_USE * limit else "warning"
        if value <= limit or (firing and (firing.severity == "critical" or severity == "warning")):
            return []
        return self._fire(risk, "book_limit", severity, value, limit, text)

    def check_loss(self, risk: BookRisk) -> list[Alert]:
        """At a close. Each such day fires."""
        if risk.profit is None or risk.previous_var is None:
            return []
        loss, var = 0.0 - risk.profit, risk.previous_var
        if loss <= var or not var:
            text = f"The result of {risk.book} on {risk.time} is within its VaR."
            return self._resolve(risk, "book_loss", loss, var, text)
        text = (
            f"{risk.book} lost {loss:,.0f} {risk.currency} on {risk.time}, more than its "
            f"{100 * risk.level:g}% VaR of {var:,.0f}."
        )
        if any(reason.startswith("suspect_price") for reason in risk.reasons or ()):
            text += " One of its prices is in doubt."
        severity: Severity = "critical" if loss > _CRITICAL_LOSS * var else "warning"
        return self._fire(risk, "book_loss", severity, loss, var, text)

    def check_correlation(self, risk: BookRisk, average: AverageCorrelation | None) -> list[Alert]:
        """Only a rise counts: the positions' profits move together more, or a hedge fails."""
        kind: BookAlertKind = "book_correlation"
        if average is None:
            return self._resolve(risk, kind, 0.0, 0.0, f"{risk.book} has one source of risk now.")
        recent, usual, pairs = average
        jump = _JUMP + _JUMP_OF_ONE_PAIR / math.sqrt(pairs)
        threshold = math.tanh(math.atanh(min(max(usual, -0.999), 0.999)) + jump)
        threshold = max(threshold, usual + _SMALLEST_JUMP)
        text = (
            f"The average correlation between the profits of the positions of {risk.book} is "
            f"{recent:.2f}, against a usual {usual:.2f}."
        )
        if recent < (usual + threshold) / 2:
            return self._resolve(risk, kind, recent, threshold, text)
        if recent <= threshold or kind in self._firing:
            return []
        return self._fire(risk, kind, "warning", recent, threshold, text)

    def _fire(
        self,
        risk: BookRisk,
        kind: BookAlertKind,
        severity: Severity,
        value: float,
        threshold: float,
        text: str,
    ) -> list[Alert]:
        self._firing[kind] = Alert(
            schema=SCHEMA,
            id=f"{risk.id}/{kind}",
            symbol=risk.book,
            time=risk.as_of or risk.time,
            kind=kind,
            state="firing",
            severity=severity,
            value=value,
            threshold=threshold,
            figures={"value": risk.value, "var": risk.var or 0.0, "es": risk.es or 0.0},
            message=text,
        )
        return [self._firing[kind]]

    def _resolve(
        self, risk: BookRisk, kind: BookAlertKind, value: float, threshold: float, text: str
    ) -> list[Alert]:
        if kind not in self._firing:
            return []
        self._fire(risk, kind, self._firing[kind].severity, value, threshold, text)
        alert = self._firing.pop(kind)
        alert.state = "resolved"
        return [alert]
