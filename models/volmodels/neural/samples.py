"""Inputs paired with the variance that followed them, pooled over series."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from volmodels.model import Floats, Integers
from volmodels.neural.horizons import KNOTS
from volmodels.neural.inputs import InputTable


class Samples(NamedTuple):
    """Series laid end to end. Each opens with bars of no weight, which part it from the last."""

    rows: Floats  # (bar, input)
    outcomes: NDArray[np.float32]  # (bar, knot): what followed, over horizon · scale
    weights: NDArray[np.float32]  # (bar, knot): zero where the outcome is not known
    chances: Floats  # (bar,): of being drawn for a batch


def outcomes(changes: Floats, horizons: Integers) -> Floats:
    """(bar, horizon): the sum of the next squared returns; NaN where the series ends first."""
    sums = np.full((len(changes), len(horizons)), np.nan)
    for column, horizon in enumerate(horizons):
        if horizon < len(changes):
            following = np.convolve(changes[1:] ** 2, np.ones(horizon), "valid")
            sums[: len(following), column] = following
    return sums


def qlike(ratios: Floats) -> Floats:
    """Of outcome over forecast. NaN where the outcome is unknown or zero."""
    ratios = np.where(ratios > 0, ratios, np.nan)
    losses: Floats = ratios - np.log(ratios) - 1
    return losses


def pool(tables: Sequence[InputTable], shares: Sequence[float] | None = None) -> Samples:
    """`shares` makes the bars of some series likelier to be drawn than those of others."""
    parts = []
    for table, share in zip(tables, shares or [1.0] * len(tables), strict=True):
        scales = np.where(table.scales > 0, table.scales, np.nan)
        ratios = outcomes(table.changes, KNOTS) / np.outer(scales, KNOTS)
        # Each series and horizon counts by its relative loss, as when forecasts are scored, so
        # that one broken peg does not outweigh a hundred ordinary series.
        losses = qlike(ratios)
        typical = (np.nansum(losses, axis=0) + 20) / (np.isfinite(losses).sum(axis=0) + 20)
        weights = np.isfinite(ratios) / typical
        parts.append(
            (
                table.rows,
                np.nan_to_num(ratios).astype(np.float32),
                weights.astype(np.float32),
                share * weights.any(axis=1),
            )
        )
    rows, ratios, weights, chances = map(np.concatenate, zip(*parts, strict=True))
    return Samples(rows, ratios, weights, chances.astype(float))
