"""Adjusts a variance forecast v by the implied variance i, to v · exp(trust · (a·g + b·c)).

g is ln(i / v) less its slow mean, and c is ln i less its fast one. Taking out the means removes the
risk premium and the units, so an index's implied volatility can stand in for a symbol's own. Each
horizon's (a, b) follow online Newton steps on QLIKE (Hazan, Agarwal and Kale, 2007).

Those steps take years to unlearn a useless input, since long outcomes are few. `trust` needs no
outcome: it rises from 0 to 1 with the correlation between c and the same deviation of ln v.
"""

import math

import msgspec
import numpy as np

from volmodels.model import Floats, Integers, State

FEATURE = ":implied_volatility"  # its name among a bar's `features`
TERM_DAYS = 21  # that an implied volatility is taken to cover

# Half-lives, in days.
_SLOW, _FAST, _STALE, _CORRELATION, _CURVATURE = 250, 5, 3, 350, 700
_PRIOR, _MOST = (0.4, 0.5), (1.0, 1.5)  # of a and b
_PRIOR_CURVATURE = 50.0  # times the square root of the horizon, whose outcomes overlap
_LARGEST_GAP, _LARGEST_CHANGE, _LARGEST_SURPRISE = 1.5, 1.0, 10.0
_NO_TRUST, _FULL_TRUST, _DAYS_FOR_HALF_CORRELATION = 0.1, 0.25, 50
_PRIOR_EVENT_SHARE, _PRIOR_EVENT_MOVES = 0.5, 0.1
_LEAST_PERCENT = 1.5
_MISPRINT = 2.0  # ln i is kept within this of its fast mean
# A row of `pending`: g, c, the square of the next return, v by horizon, and the scales by horizon.
_SQUARE, _VARIANCES = 2, 3


class _Mean(msgspec.Struct, array_like=True, gc=False):
    """Its weight fades on bars without a value too, so that it restarts after a long pause."""

    value: float = 0.0
    weight: float = 0.0

    def deviation(self, value: float) -> float:
        """Adds the value."""
        self.weight += 1
        self.value += (value - self.value) / self.weight
        return value - self.value


class _Signals(msgspec.Struct, gc=False):
    bars: int = 0
    last: float = math.nan  # the latest implied volatility, as a decimal
    is_percent: bool = False  # it was given so
    gap: float = 0.0
    change: float = 0.0
    trust: float = 0.0
    gap_mean: _Mean = msgspec.field(default_factory=_Mean)
    implied_mean: _Mean = msgspec.field(default_factory=_Mean)
    forecast_mean: _Mean = msgspec.field(default_factory=_Mean)
    # Fading sums of c², of its partner squared, of their product, and of days.
    moments: tuple[float, float, float, float] = (0.0, 0.0, 0.0, 0.0)
    # The log of the factor by which events raise the term's variance. Fading sums of its changes
    # squared, and of those times the changes of ln i.
    events: float = 0.0
    event_moments: tuple[float, float] = (0.0, 0.0)


class ImpliedAdjustment:
    """For each bar that the models see, call `learn` and then `update`."""

    def __init__(self, horizons: Integers) -> None:
        self._horizons: list[int] = horizons.tolist()
        self._signals = _Signals()
        self._pending = np.zeros((self._horizons[-1], _VARIANCES + 2 * len(horizons)))
        self._pending[:, -len(horizons) :] = 1.0
        # By horizon: a, b, and the fading sums of g², g·c and c².
        self._fits = [[*_PRIOR, 0.0, 0.0, 0.0] for _ in self._horizons]
        self.scales = [1.0] * len(horizons)  # of the latest volatilities

    @property
    def is_percent(self) -> bool:
        return self._signals.is_percent

    @property
    def latest(self) -> float | None:
        """As a decimal."""
        return None if math.isnan(self._signals.last) else self._signals.last

    def learn(self, change: float, bars_a_day: float) -> Floats:
        """Returns, by horizon, the scale of the volatility whose outcome this return completes."""
        pending, now = self._pending, self._signals.bars
        fade = _decay(_CURVATURE, bars_a_day)
        pending[(now - 1) % len(pending), _SQUARE] = change * change
        squares = np.roll(pending[:, _SQUARE], -now)[::-1].cumsum()
        scales = []
        for row, (horizon, fit) in enumerate(zip(self._horizons, self._fits, strict=True)):
            made = pending[(now - horizon) % len(pending)].tolist()
            gap, move, variance = made[0], made[1], made[_VARIANCES + row]
            scales.append(made[_VARIANCES + len(self._fits) + row])
            if not variance > 0:
                continue
            ratio = squares.item(horizon - 1) / variance / math.exp(fit[0] * gap + fit[1] * move)
            curvature = _PRIOR_CURVATURE * math.sqrt(horizon)
            _newton_step(fit, gap, move, min(ratio, _LARGEST_SURPRISE) - 1, curvature, fade)
        return np.array(scales)

    def update(
        self,
        implied: float | None,
        volatilities: list[float] | None,
        event_days: float,
        bars_a_day: float,
        bars_a_year: float,
    ) -> None:
        """Sets `scales`. `event_days` is what events add to the term, in days of its variance."""
        signals, horizons = self._signals, self._horizons
        for mean in (signals.implied_mean, signals.forecast_mean):
            mean.weight *= _decay(_FAST, bars_a_day)
        signals.gap_mean.weight *= _decay(_SLOW, bars_a_day)
        if implied and volatilities:
            row = min(range(len(horizons)), key=lambda n: abs(horizons[n] - TERM_DAYS * bars_a_day))
            annualized = volatilities[row] * math.sqrt(bars_a_year / horizons[row])
            self._observe(self._as_decimal(implied, annualized), annualized, event_days, bars_a_day)
        else:
            signals.gap *= _decay(_STALE, bars_a_day)
            signals.change *= _decay(_STALE, bars_a_day)
        gap, move, trust = signals.gap, signals.change, signals.trust
        self.scales = [math.exp(trust * (a * gap + b * move) / 2) for a, b, *_ in self._fits]
        variances = [x * x for x in volatilities or [0.0] * len(horizons)]
        self._pending[signals.bars % len(self._pending)] = [gap, move, 0, *variances, *self.scales]
        signals.bars += 1

    def save(self) -> State:
        return {
            "horizons": self._horizons,
            "signals": msgspec.to_builtins(self._signals),
            "pending": self._pending,
            "fits": self._fits,
            "scales": self.scales,
        }

    def restore(self, state: State) -> None:
        """Under other horizons, the coefficients start again."""
        self._signals = msgspec.convert(state["signals"], _Signals)
        if state["horizons"] == self._horizons:
            self._pending, self._fits = state["pending"], state["fits"]
            self.scales = state["scales"]

    def _as_decimal(self, implied: float, annualized: float) -> float:
        """A large value is in percent if it is ten times the last one, or at first the forecast."""
        signals = self._signals
        usual = min(annualized, 0.5) if math.isnan(signals.last) else signals.last
        signals.is_percent = implied > max(10 * usual, _LEAST_PERCENT)
        return implied / 100 if signals.is_percent else implied

    def _observe(
        self, implied: float, annualized: float, event_days: float, bars_a_day: float
    ) -> None:
        signals, fade = self._signals, _decay(_CORRELATION, bars_a_day)
        log_implied = 2 * math.log(implied) - self._event_part(implied, event_days, fade)
        if (mean := signals.implied_mean).weight > 1:
            log_implied = min(max(log_implied, mean.value - _MISPRINT), mean.value + _MISPRINT)
        log_forecast = 2 * math.log(annualized)
        signals.last = implied
        gap = signals.gap_mean.deviation(log_implied - log_forecast)
        move = signals.implied_mean.deviation(log_implied)
        signals.gap = min(max(gap, -_LARGEST_GAP), _LARGEST_GAP)
        signals.change = move = min(max(move, -_LARGEST_CHANGE), _LARGEST_CHANGE)

        partner = signals.forecast_mean.deviation(log_forecast)
        terms = (move * move, partner * partner, move * partner, 1 / max(bars_a_day, 1))
        own, other, both, days = (fade * x + y for x, y in zip(signals.moments, terms, strict=True))
        signals.moments = own, other, both, days
        correlation = both / math.sqrt(own * other + 1e-12)
        correlation *= days / (days + _DAYS_FOR_HALF_CORRELATION)
        signals.trust = min(max((correlation - _NO_TRUST) / (_FULL_TRUST - _NO_TRUST), 0.0), 1.0)

    def _event_part(self, implied: float, event_days: float, fade: float) -> float:
        """Of ln i. It is learned: a symbol's options price its events, and an index's do not."""
        signals, events = self._signals, math.log1p(event_days / TERM_DAYS)
        squares, products = signals.event_moments
        if not math.isnan(signals.last):
            step, rise = events - signals.events, 2 * math.log(implied / signals.last)
            rise = min(max(rise, -_MISPRINT), _MISPRINT)
            squares, products = fade * squares + step * step, fade * products + step * rise
        signals.events, signals.event_moments = events, (squares, products)
        share = (products + _PRIOR_EVENT_SHARE * _PRIOR_EVENT_MOVES) / (
            squares + _PRIOR_EVENT_MOVES
        )
        return min(max(share, 0.0), 1.0) * events


def _decay(half_life_days: float, bars_a_day: float) -> float:
    """Bars that are longer than a day count as days."""
    return float(0.5 ** (1 / (half_life_days * max(bars_a_day, 1))))


def _newton_step(
    fit: list[float], g: float, c: float, surprise: float, prior_curvature: float, fade: float
) -> None:
    """QLIKE's gradient in (a, b) is -surprise · (g, c), and its expected Hessian (g, c)(g, c)'."""
    a, b, gg, gc, cc = fit
    fit[2:] = gg, gc, cc = fade * gg + g * g, fade * gc + g * c, fade * cc + c * c
    gg, cc = gg + prior_curvature, cc + prior_curvature
    rate = surprise / (gg * cc - gc * gc)
    fit[0] = min(max(a + rate * (cc * g - gc * c), 0.0), _MOST[0])
    fit[1] = min(max(b + rate * (gg * c - gc * g), 0.0), _MOST[1])
