"""The bounds, starting points and priors of a model's parameters.

All of it is for returns scaled to a mean square of 1.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from volmodels.garch.exponential import MEAN_SIZE
from volmodels.garch.form import EGARCH, EWMA, GJR, LOWEST_DECAY, NORMAL, STUDENT, Form
from volmodels.garch.search import HIGHEST_PERSISTENCE, LOWER, UPPER, WEIGHT
from volmodels.model import Floats

# Pairs of the reaction to news and the persistence. The first suits most series. The others lie
# near the local maxima of short samples: a drifting level, a short memory, none at all.
SHORT_MEMORY = (0.1, 0.7)
_STARTS = ((0.07, 0.98), (0.0, 0.995), SHORT_MEMORY, (0.2, 0.2), (0.02, 0.93), (0.35, 0.95))


class _TypicalValues(NamedTuple):
    reaction: float
    reaction_deviation: float
    persistence: float
    persistence_deviation: float
    mean_size: float  # of √(x / h)


# A variance measured within the bar is less noisy than a squared return, so it gets more weight.
_TYPICAL_OF_SQUARES = _TypicalValues(0.06, 0.015, 0.985, 0.005, 0.78)
_TYPICAL_OF_MEASURES = _TypicalValues(0.2, 0.07, 0.975, 0.007, 0.92)
_LEVEL_DEVIATION = 0.004  # of ω from the value at which the long-run variance is the window's


@cache
def limits_of(form: Form, decay: float | None = None) -> Floats:
    """The rows `LOWER`, `UPPER` and `WEIGHT`. A `decay` fixes EWMA's λ."""
    limits = np.zeros((3, form.size))
    at, news = form.omega_at, slice(form.omega_at + 1, form.beta_at)

    def bound(where: int | slice, lowest: float, highest: float) -> None:
        limits[LOWER, where], limits[UPPER, where] = lowest, highest

    bound(slice(0, form.constant), -10, 10)
    bound(slice(form.constant, form.constant + form.ar), -0.999 * form.ar, 0.999 * form.ar)
    bound(slice(form.constant + form.ar, at), -0.999 * form.ma, 0.999 * form.ma)
    bound(slice(form.beta_at, form.tail_at), 0, HIGHEST_PERSISTENCE)
    if form.process == EWMA:
        bound(at, decay or LOWEST_DECAY, decay or HIGHEST_PERSISTENCE)
    elif form.process == EGARCH:
        bound(at, -10, 10)
        bound(at + 1, 0, 3)  # below zero, the filter amplifies its own errors
        bound(at + 2, -2, 2)
    else:
        bound(at, 1e-8, 10)
        bound(news, 0, form.sides)
        limits[WEIGHT, news] = 1 / form.sides
        limits[WEIGHT, form.beta_at : form.tail_at] = 1
    if form.density == STUDENT:
        bound(form.tail_at, 1 / 500, 1 / 2.05)
    elif form.density != NORMAL:
        bound(form.tail_at, 1 / 50, 1 / 0.5)
    if form.skewed:
        bound(form.tail_at + 1, 0.2, 5)
    return limits


def point_at(form: Form, reaction: float, persistence: float) -> Floats:
    """Symmetric parameters whose long-run variance is about 1."""
    point, at = np.zeros(form.size), form.omega_at
    if form.process == EWMA:
        point[at] = min(1 - 0.75 * reaction, HIGHEST_PERSISTENCE)
    elif form.process == EGARCH:
        point[at + 1], point[form.beta_at] = 2 * reaction, persistence
    else:
        point[at] = 1 - (persistence if form.q else reaction)
        point[at + 1 : form.beta_at] = reaction / form.p
        if form.q:
            point[form.beta_at] = persistence - reaction
    if form.density != NORMAL:
        point[form.tail_at] = 1 / 7 if form.density == STUDENT else 1 / 1.4
    if form.skewed:
        point[form.tail_at + 1] = 1
    return point


@cache
def starts_of(form: Form) -> tuple[Floats, ...]:
    return tuple(point_at(form, *pair) for pair in _STARTS)


@cache
def no_prior(form: Form) -> Floats:
    return np.zeros((form.size + 1, form.size))


@cache
def prior_of(form: Form, measured: bool) -> Floats:
    """A normal prior around typical values: its precision matrix, then its mean as a last row."""
    typical = _TYPICAL_OF_MEASURES if measured else _TYPICAL_OF_SQUARES
    centre = point_at(form, typical.reaction, typical.persistence)
    unit, at = np.eye(form.size), form.omega_at
    terms = [(unit[k], 0.1) for k in range(at)]  # a sum of parameters, and its deviation
    if form.process == EWMA:
        terms += [(unit[at], typical.reaction_deviation)]
    elif form.process == EGARCH:
        offset = typical.mean_size - MEAN_SIZE
        centre[at] = -offset * centre[at + 1]
        terms += [
            (unit[at] + offset * unit[at + 1], 2 * _LEVEL_DEVIATION),
            (unit[at + 1], 2 * typical.reaction_deviation),
            (unit[at + 2], 0.05),
            (unit[form.beta_at], typical.persistence_deviation),
        ]
    else:
        total = limits_of(form)[WEIGHT]
        terms += [(total + unit[at], _LEVEL_DEVIATION)]
        if form.q:
            news = np.where(np.arange(form.size) < form.beta_at, total, 0)
            terms += [(news, typical.reaction_deviation), (total, typical.persistence_deviation)]
        if form.process == GJR:
            lags = range(at + 1, at + 1 + form.p)
            terms += [(unit[k] - unit[k + form.p], typical.reaction) for k in lags]
    if form.density != NORMAL:
        terms += [(unit[form.tail_at], 0.04 if form.density == STUDENT else 0.1)]
    if form.skewed:
        terms += [(unit[form.tail_at + 1], 0.1)]
    whitened = np.array([weights / deviation for weights, deviation in terms])
    return np.vstack([whitened.T @ whitened, centre])


def constant_variance(form: Form) -> Floats:
    """No reaction to news, and the distribution that is nearest the normal."""
    point = point_at(form, 0.0, _TYPICAL_OF_SQUARES.persistence)
    if form.density != NORMAL:
        point[form.tail_at] = 1 / 500 if form.density == STUDENT else 1 / 2
    return point
