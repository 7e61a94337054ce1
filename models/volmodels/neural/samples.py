"""Inputs paired with the variance that followed them, pooled over series."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from volmodels.evaluation.losses import qlike
from volmodels.evaluation.targets import forward_sum
from volmodels.model import Floats, Integers
from volmodels.neural.inputs import InputTable
from volmodels.neural.layers import KNOTS


class Samples(NamedTuple):
    """Concatenated series. Each starts with bars of zero weight, which keep the series apart."""

    rows: Floats  # (bar, input)
    outcomes: NDArray[np.float32]  # (bar, knot): what followed, over horizon · scale
    weights: NDArray[np.float32]  # (bar, knot): zero where the outcome is not known
    draw_weights: Floats  # (bar,): the relative probability of being drawn for a batch


def outcomes(changes: Floats, horizons: Integers) -> Floats:
    """(bar, horizon): the sum of the next squared returns; NaN where the series ends first."""
    return np.column_stack([forward_sum(changes**2, horizon) for horizon in horizons])


def ratio_qlike(ratios: Floats) -> Floats:
    """QLIKE from the ratios of outcome to forecast. NaN where the outcome is unknown or zero."""
    return qlike(np.where(ratios > 0, ratios, np.nan), np.ones(1))


def pool(tables: Sequence[InputTable], shares: Sequence[float] | None = None) -> Samples:
    """`shares` makes the bars of some series likelier to be drawn than those of others."""
    parts = []
    for table, share in zip(tables, shares or [1.0] * len(tables), strict=True):
        scales = np.where(table.scales > 0, table.scales, np.nan)
        ratios = outcomes(table.changes, KNOTS) / np.outer(scales, KNOTS)
        # Each series and horizon is weighted by its relative loss, as when forecasts are scored, so
        # that one broken peg does not outweigh a hundred ordinary series.
        losses = ratio_qlike(ratios)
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
    rows, ratios, weights, draw_weights = map(np.concatenate, zip(*parts, strict=True))
    return Samples(rows, ratios, weights, draw_weights.astype(float))
