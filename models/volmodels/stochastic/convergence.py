"""Convergence diagnostics of Markov chains: R-hat and the effective number of draws."""

import math

import numpy as np

from volmodels.model import Floats


def r_hat(chains: Floats) -> float:
    """Gelman and Rubin's ratio, for draws by [chain, draw]: 1 when the chains agree."""
    within = chains.var(axis=1).mean()
    between = chains.mean(axis=1).var(ddof=1)
    return math.sqrt(1 + between / within) if within > 0 else math.inf


def split_in_halves(chains: Floats) -> Floats:
    """For split R-hat, which also detects a chain that is still drifting."""
    half = chains.shape[1] // 2
    return np.concatenate([chains[:, :half], chains[:, half : 2 * half]])


def effective_draws(chains: Floats) -> float:
    """Sums autocorrelations while those of adjacent lags add to more than zero, as Geyer does."""
    length = chains.shape[1]
    centred = chains - chains.mean()
    if not centred.any():
        return 1.0
    power = np.abs(np.fft.rfft(centred, 2 * length)) ** 2
    covariance = np.fft.irfft(power.mean(axis=0))[: length - length % 2]
    pairs = covariance.reshape(-1, 2).sum(axis=1) / covariance[0]
    positive = pairs[np.cumprod(pairs > 0).astype(bool)]
    return float(chains.size / max(2 * positive.sum() - 1, 1.0))
