"""Estimates a stochastic volatility model by any algorithm, in parallel independent runs."""

import os
import threading
from collections.abc import Callable
from concurrent.futures import CancelledError, ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from volmodels.errors import DataError
from volmodels.model import Floats
from volmodels.stochastic.bootstrap import bootstrap
from volmodels.stochastic.liu_west import liu_west
from volmodels.stochastic.models import SvModel
from volmodels.stochastic.pmmh import pmmh
from volmodels.stochastic.posterior import Posterior, pool
from volmodels.stochastic.run import Job, Run
from volmodels.stochastic.samcmc import samcmc

_FEWEST_RETURNS, _MOST_RETURNS = 20, 50_000
_MOST_RECORDED = 50_000_000  # bars times particles, where a method keeps them all


class Method(NamedTuple):
    run: Callable[[Job], Run]
    particles: int  # these three are defaults
    iterations: int
    runs: int
    learns: bool = True  # or else it needs every parameter fixed


METHODS = {
    "liu-west": Method(liu_west, 5000, 0, 4),
    "pmmh": Method(pmmh, 130, 10_000, 2),
    "samcmc": Method(samcmc, 130, 1000, 2),
    "samcmc-resampling": Method(partial(samcmc, resample=True), 130, 1000, 2),
    "bootstrap": Method(bootstrap, 1000, 0, 2, learns=False),
    "auxiliary": Method(liu_west, 1000, 0, 2, learns=False),
}


@dataclass(frozen=True)
class SamplerConfig:
    method: str
    particles: int
    iterations: int
    runs: int
    seed: int = 0

    @classmethod
    def default(cls, method: str, bars: int) -> "SamplerConfig":
        _, particles, iterations, runs, _ = METHODS[method]
        if method == "pmmh":
            # The variance of the log-likelihood grows as bars over particles: keep it near one.
            particles = min(max(particles, bars // 4), 1000)
        return cls(method, particles, iterations, runs)

    def steps(self, bars: int) -> int:
        """The number of steps that `estimate` will report to its `advance` callback."""
        return self.runs * (self.iterations if self.method == "pmmh" else bars)


def observations_of(returns: Floats) -> Floats:
    """A return of exactly zero is taken as missing: its density has no upper bound."""
    moves = np.count_nonzero(returns)
    if moves < _FEWEST_RETURNS:
        raise DataError(
            f"Stochastic volatility needs {_FEWEST_RETURNS} returns other than zero, "
            f"and there are {moves}."
        )
    if len(returns) > _MOST_RETURNS:
        raise DataError(
            f"Stochastic volatility is fitted to at most {_MOST_RETURNS:,} returns, and there "
            f"are {len(returns):,}: choose a shorter period."
        )
    return np.where(returns == 0, np.nan, returns)


def estimate(
    model: SvModel,
    observations: Floats,
    config: SamplerConfig,
    advance: Callable[[int], None] = lambda _steps: None,
) -> Posterior:
    """The result depends on the seed, and not on the number of cores."""
    method = METHODS[config.method]
    if not method.learns:
        model = model.fixed_at()
    elif not model.free:
        raise DataError(
            f"Every parameter is fixed, so {config.method} has nothing to estimate: use the "
            "bootstrap or auxiliary method."
        )
    if method.run is not liu_west and len(observations) * config.particles > _MOST_RECORDED:
        most = _MOST_RECORDED // len(observations)
        raise DataError(
            f"With this many returns, {config.method} can hold {most:,} particles at most."
        )

    lock, stopped = threading.Lock(), threading.Event()

    def report(steps: int) -> None:
        if stopped.is_set():
            raise CancelledError
        with lock:
            advance(steps)

    jobs = [
        Job(model, observations, config.particles, random, config.iterations, report)
        for random in np.random.default_rng(config.seed).spawn(config.runs)
    ]
    with ThreadPoolExecutor(os.cpu_count()) as threads:
        try:
            runs = list(threads.map(method.run, jobs))
        finally:
            stopped.set()  # after an interrupt, the other threads must not run to their end
    return pool(model, runs, is_markov_chain=method.run is pmmh)
