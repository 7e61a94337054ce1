"""Pools the runs of an algorithm into each parameter's posterior and the volatility path.

Convergence is checked by R-hat and, for Markov chains, the effective number of draws.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from volmodels.model import Floats
from volmodels.stochastic.models import GammaPrior, Prior, SvModel
from volmodels.stochastic.run import Run

BAND = (0.05, 0.95)
_GREATEST_R_HAT = 1.1
_FEWEST_EFFECTIVE_DRAWS = 50


class Summary(NamedTuple):
    mean: float
    deviation: float
    low: float  # the ends of the 90% interval
    high: float

    @classmethod
    def of(cls, draws: Floats) -> "Summary":
        low, high = np.quantile(draws, BAND).tolist()
        return cls(float(draws.mean()), float(draws.std()), low, high)


@dataclass(frozen=True)
class Parameter:
    prior: Summary
    posterior: Summary
    prior_draws: Floats
    draws: Floats  # [run, draw]
    r_hat: float | None  # None where there is nothing to compare
    effective_draws: float | None  # of a Markov chain

    @property
    def left_at_prior(self) -> bool:
        """Neither much narrower than the prior, nor moved from it."""
        shift = abs(self.posterior.mean - self.prior.mean) / self.prior.deviation
        return shift < 0.5 and self.posterior.deviation > 0.75 * self.prior.deviation

    @property
    def converged(self) -> bool | None:
        if self.r_hat is None:
            return None
        enough = self.effective_draws is None or self.effective_draws >= _FEWEST_EFFECTIVE_DRAWS
        return enough and self.r_hat <= _GREATEST_R_HAT


@dataclass(frozen=True)
class Posterior:
    parameters: dict[str, Parameter]
    fixed: dict[str, float]
    volatility: Floats  # of each bar's return: rows are the mean and the ends of its 90% band
    is_markov_chain: bool  # then the path is given all the returns; else, given those up to its bar
    effective_sizes: Floats | None  # of the particles at each bar, averaged over runs
    acceptance_rate: float | None
    log_likelihood: float | None  # with the free parameters integrated out

    @property
    def converged(self) -> bool | None:
        flags = [parameter.converged for parameter in self.parameters.values()]
        return None if not flags or None in flags else all(flags)


def pool(model: SvModel, runs: Sequence[Run], is_markov_chain: bool) -> Posterior:
    parameters = {
        name: _parameter(
            prior, np.array([run.parameters[row] for run in runs], float), is_markov_chain
        )
        for row, (name, prior) in enumerate(model.free.items())
    }
    paths = model.volatility(np.concatenate([run.path for run in runs], axis=1))
    sizes = [run.effective_sizes for run in runs if run.effective_sizes is not None]
    rates = [run.acceptance_rate for run in runs if run.acceptance_rate is not None]
    likelihoods = [run.log_likelihood for run in runs if run.log_likelihood is not None]
    return Posterior(
        parameters=parameters,
        fixed={name: prior.mean for name, prior in model.priors.items() if name not in model.free},
        volatility=np.vstack([paths.mean(axis=1), np.quantile(paths, BAND, axis=1)]).astype(float),
        is_markov_chain=is_markov_chain,
        effective_sizes=np.mean(sizes, axis=0) if sizes else None,
        acceptance_rate=float(np.mean(rates)) if rates else None,
        log_likelihood=(
            float(np.logaddexp.reduce(likelihoods)) - math.log(len(runs)) if likelihoods else None
        ),
    )


def _parameter(prior: Prior | GammaPrior, draws: Floats, is_markov_chain: bool) -> Parameter:
    prior_draws = prior.sample(2000)
    compared = split_in_halves(draws) if is_markov_chain else draws
    return Parameter(
        prior=Summary.of(prior_draws),
        posterior=Summary.of(draws),
        prior_draws=prior_draws,
        draws=draws,
        r_hat=r_hat(compared) if len(compared) > 1 else None,
        effective_draws=effective_draws(draws) if is_markov_chain else None,
    )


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
