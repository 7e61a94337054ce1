"""A shrinkage estimate of the correlation matrix, for few months and many factors."""

import numpy as np

from volmodels.model import Floats

_MIN_SHRINKAGE = 1e-6  # keeps the matrix positive definite when two factors are the same


def shrunk_correlation(innovations: Floats) -> Floats:
    """Of the rows of (factors, months), with NaN where a month is missing.

    The sample correlations r are multiplied by 1 - λ, with λ = Σ var(r) / Σ r² off the diagonal
    (Schäfer and Strimmer, 2005). A missing month counts as no move.
    """
    factors, months = innovations.shape
    centred = np.nan_to_num(innovations - np.nanmean(innovations, axis=1, keepdims=True))
    lengths = np.sqrt((centred**2).sum(axis=1, keepdims=True))
    scaled = np.divide(centred, lengths, out=np.zeros_like(centred), where=lengths > 0)
    sample = scaled @ scaled.T
    variances = (scaled**2 @ (scaled**2).T - sample**2 / months) * months / (months - 1)
    pairs = ~np.eye(factors, dtype=bool)
    signal = (sample[pairs] ** 2).sum()
    shrinkage = np.clip(variances[pairs].sum() / signal, _MIN_SHRINKAGE, 1) if signal else 1.0
    return np.where(pairs, (1 - shrinkage) * sample, 1.0)
