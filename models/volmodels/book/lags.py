"""Synchronizes markets that close at different hours.

News after Tokyo's close moves New York today and Tokyo tomorrow. The part of a symbol's shock that
other symbols predicted the day before is moved back to that day.
"""

import math

import numpy as np

from volmodels.book.alignment import Singles

# A lead counts from this many standard errors, and in full from one more.
_SIGNIFICANT = 3.5
_FEWEST_DAYS = 60


def synchronize(shocks: Singles) -> Singles | None:
    """`shocks` are (symbols, days), and clipped. None if no symbol leads another."""
    days = shocks.shape[1] - 1
    if days < _FEWEST_DAYS:
        return None
    today, tomorrow = shocks[:, :-1], shocks[:, 1:]
    lengths = np.sqrt(_dot(today, today)) + np.float32(1e-9)
    lagged = tomorrow @ today.T / np.outer(lengths, lengths)  # [follower, leader]
    # A rebound of a whole market predicts in both directions, and a later close only in one.
    strength = np.abs(lagged)
    evidence = (strength - strength.T) * math.sqrt(days) - _SIGNIFICANT
    followers = np.flatnonzero(evidence.max(axis=1) > 0)
    if not len(followers):
        return None
    evidence, own = evidence[followers].clip(0), shocks[followers]
    lead = np.copysign(evidence, lagged[followers]) @ shocks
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
