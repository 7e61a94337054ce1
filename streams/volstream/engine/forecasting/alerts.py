"""The `shock` and `spike` alerts of one series. Each fires once, and resolves once."""

import math
from typing import Literal, get_args

import msgspec

from volstream.engine.return_type import ReturnType
from volstream.messages.alert import Alert
from volstream.messages.output import SCHEMA
from volstream.settings.symbols import SymbolSettings

Kind = Literal["shock", "spike"]
Severity = Literal["warning", "critical"]

_LEVEL_SPAN = 60  # bars
_CRITICAL = 1.5  # times the threshold
_REPLACES = 2.0  # a move this many times the size of the shock that is firing replaces it


class Firing(msgspec.Struct, array_like=True, gc=False):
    severity: Severity
    since: int  # the moment of the price that raised it
    value: float = 0.0
    figures: dict[str, float] = {}
    text: str = ""


class AlertState(msgspec.Struct, gc=False):
    firing: dict[str, Firing] = {}
    fired: dict[str, int] = {}  # how often, by kind
    fired_at: dict[str, int] = {}  # by the wall clock, for metrics
    shock_size: float = 0.0  # of the move that raised the last shock
    log_level: float = 0.0  # the running mean of the log of the one-bar forecast
    level_bars: int = 0


class AlertTime(msgspec.Struct, frozen=True, gc=False):
    label: str  # as the message writes it
    bar_start: int
    moment: int
    now: int  # the wall clock


class Alerts:
    def __init__(
        self, symbol: str, bar: str, settings: SymbolSettings, returns: ReturnType
    ) -> None:
        self.state = AlertState()
        self._symbol = symbol
        self._bar = bar
        self._settings = settings
        self._returns = returns

    def shock_threshold(self, volatility: float, bar_start: int) -> float:
        """The smallest move that raises a shock. A later bar can replace one that is firing."""
        least, firing = self._settings.shock_sigmas * volatility, self.state.firing.get("shock")
        if firing is None:
            return least
        return (
            max(least, _REPLACES * self.state.shock_size) if firing.since < bar_start else math.inf
        )

    def check_return(self, change: float, volatility: float, time: AlertTime) -> list[Alert]:
        """`volatility` is what was forecast for a return over the same period."""
        sigmas, threshold = abs(change) / volatility, self._settings.shock_sigmas
        firing, texts = self.state.firing.get("shock"), []
        if firing is None and abs(change) < threshold * volatility:
            return []
        if abs(change) >= self.shock_threshold(volatility, time.bar_start):
            if firing:
                texts.append(f"A larger shock of {self._symbol} takes the place of this one.")
            verb = "rose" if change > 0 else "fell"
            size = (
                f"{abs(math.expm1(change)):.2%}" if self._returns.is_log else f"{abs(change):.4g}"
            )
            texts.append(
                f"{self._symbol} {verb} {size}, {sigmas:.1f} times its forecast volatility."
            )
            self.state.shock_size = abs(change)
        elif firing and sigmas < threshold and time.moment > firing.since:
            texts.append(f"{self._symbol} moves within its forecast again.")
        figures = {"return": change, "volatility": volatility}
        return [self._toggle("shock", sigmas, threshold, figures, text, time) for text in texts]

    def relative(self, volatility: float) -> float | None:
        """The forecast over its own recent level."""
        if self.state.level_bars < _LEVEL_SPAN // 3:
            return None
        return volatility / math.exp(self.state.log_level)

    def check_forecast(self, volatility: float, time: AlertTime) -> Alert | None:
        state, threshold = self.state, self._settings.spike_ratio
        ratio, log_level = self.relative(volatility), state.log_level
        state.level_bars = bars = state.level_bars + 1
        span = bars if bars < _LEVEL_SPAN else _LEVEL_SPAN
        state.log_level = log_level + (math.log(volatility) - log_level) / span
        if ratio is None:
            return None
        firing = "spike" in state.firing
        if ratio >= threshold and not firing:
            text = (
                f"The volatility forecast of {self._symbol} is {ratio:.1f} times its recent level."
            )
        elif firing and ratio <= threshold ** (1 / 3):  # well below, so that it does not flap
            text = f"The volatility forecast of {self._symbol} is near its recent level again."
        else:
            return None
        figures = {"volatility": volatility, "recent_level": math.exp(log_level)}
        return self._toggle("spike", ratio, threshold, figures, text, time)

    def take_over(self, published: AlertState, time: AlertTime, keep_open_bar: bool) -> list[Alert]:
        """After a silent replay: returns the alerts that lead from `published` to this state.

        With `keep_open_bar`, a shock that a tick raised after the last close goes on firing.
        """
        state, alerts = self.state, []
        replayed = state.firing
        state.firing, state.fired = dict(published.firing), dict(published.fired)
        state.fired_at = dict(published.fired_at)
        for kind in get_args(Kind):
            was, now = state.firing.get(kind), replayed.get(kind)
            threshold = (
                self._settings.shock_sigmas if kind == "shock" else self._settings.spike_ratio
            )
            if was and keep_open_bar and was.since > time.moment:
                state.shock_size = published.shock_size
            elif was and not now:
                text = f"The {kind} of {self._symbol} rested on a price that has been revised."
                alerts.append(self._toggle(kind, 0.0, threshold, was.figures, text, time))
            elif now and not was:
                alerts.append(self._toggle(kind, now.value, threshold, now.figures, now.text, time))
            elif was and now:
                state.firing[kind] = msgspec.structs.replace(now, severity=was.severity)
        return alerts

    def _toggle(
        self,
        kind: Kind,
        value: float,
        threshold: float,
        figures: dict[str, float],
        text: str,
        time: AlertTime,
    ) -> Alert:
        state = self.state
        firing = state.firing.pop(kind, None)
        change: Literal["firing", "resolved"] = "resolved" if firing else "firing"
        if firing is None:
            severity: Severity = "critical" if value >= _CRITICAL * threshold else "warning"
            firing = state.firing[kind] = Firing(severity, time.moment, value, figures, text)
            state.fired[kind] = state.fired.get(kind, 0) + 1
            state.fired_at[kind] = time.now
        return Alert(
            schema=SCHEMA,
            id=f"{self._symbol}/{self._bar}/{time.label}/{kind}/{state.fired[kind]}/{change}",
            symbol=self._symbol,
            bar=self._bar,
            time=time.label,
            kind=kind,
            state=change,
            severity=firing.severity,
            value=value,
            threshold=threshold,
            figures=figures,
            message=text,
        )
