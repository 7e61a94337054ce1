"""Synchronizes markets that close at different hours.

News after Tokyo's close moves New York today and Tokyo tomorrow. The part of a symbol's shock that
other symbols predicted the day before is moved back to that day.
"""

import math

import numpy as np

from volmodels.elementary import Singles

# A lagged correlation is used above this many standard errors, and in full from one more.
_SIGNIFICANT = 3.5
_FEWEST_DAYS = 60
_MOST_LEADERS = 64  # of a larger book, a sample represents the markets that close later


def synchronize(shocks: Singles) -> Singles | None:
    """`shocks` are (symbols, days), and clipped. None if no symbol leads another."""
    days = shocks.shape[1] - 1
    if days < _FEWEST_DAYS:
        return None
    sample = slice(None, None, math.ceil(len(shocks) / _MOST_LEADERS))
    leaders, lengths = shocks[sample], np.sqrt(_dot(shocks, shocks)) + np.float32(1e-9)
    scales = np.outer(lengths, lengths[sample])
    lagged = shocks[:, 1:] @ leaders[:, :-1].T / scales  # (symbols, leaders)
    leading = shocks[:, :-1] @ leaders[:, 1:].T / scales
    # A rebound of a whole market predicts in both directions, and a later close only in one.
    evidence = (np.abs(lagged) - np.abs(leading)) * math.sqrt(days) - _SIGNIFICANT
    followers = np.flatnonzero(evidence.max(axis=1) > 0)
    if not len(followers):
        return None
    evidence, own = evidence[followers].clip(0), shocks[followers]
    lead = np.copysign(evidence, lagged[followers]) @ leaders
    lead -= own * _slope(lead, own)  # what the follower has not seen yet
    predicted = lead * _slope(own[:, 1:], lead[:, :-1])
    predicted *= evidence.max(axis=1, keepdims=True).clip(max=1)
    synchronized = shocks.copy()
    synchronized[followers] += predicted
    synchronized[followers, 1:] -= predicted[:, :-1]
    return synchronized


def _dot(first: Singles, second: Singles) -> Singles:
    return np.asarray(np.einsum("it,it->i", first, second))


def _slope(explained: Singles, by: Singles) -> Singles:
    return (_dot(explained, by) / (_dot(by, by) + np.float32(1e-9)))[:, None]
