"""Fits a stochastic volatility model by particle methods."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np

from volmodels.model import Floats
from volmodels.stochastic.estimate import METHODS, SamplerConfig, estimate, observations_of
from volmodels.stochastic.models import MODELS, SvModel
from volmodels.stochastic.pmmh import choose_particles
from volmodels.stochastic.posterior import Posterior
from volmodels.stochastic.run import Job
from volstream.errors import UserError, suggestion

_CAVEATS = {
    "samcmc": "SAMCMC is run as published: it draws volatility without regard to the data, so "
    "its path and parameters are for comparison only.",
    "samcmc-resampling": "SAMCMC with resampling is run as published: it counts each return twice "
    "for the parameters, so they are for comparison only.",
}


class Gamma(NamedTuple):
    """A gamma prior for the parameter `name`."""

    name: str
    shape: float
    rate: float


@dataclass(frozen=True)
class SvResult:
    config: SamplerConfig
    posterior: Posterior
    notes: list[str]  # warnings about the estimates


@dataclass(frozen=True)
class SvEstimation:
    """An estimation that is ready to run. `config.steps` says beforehand how long it is."""

    model: SvModel
    observations: Floats
    config: SamplerConfig

    def run(self, advance: Callable[[int], None] = lambda _steps: None) -> SvResult:
        posterior = estimate(self.model, self.observations, self.config, advance)
        return SvResult(self.config, posterior, _notes(posterior, self.config.method))


def prepare_sv(
    returns: Floats,
    model_name: str = "log-variance",
    priors: Iterable[tuple[str, float, float]] = (),
    *,
    method: str = "liu-west",
    particles: int | Literal["auto"] | None = None,
    iterations: int | None = None,
    runs: int | None = None,
    seed: int = 0,
) -> SvEstimation:
    """A prior is a `Gamma`, or a normal's name, mean and deviation; zero fixes the value."""
    observations = observations_of(returns)
    model = MODELS[model_name](observations)
    for prior in priors:
        name = prior[0]
        if name not in model.priors:
            hint = suggestion(name, model.priors)
            raise UserError(f"This model has no parameter {name!r}: {hint}")
        model = (model.with_gamma_prior if isinstance(prior, Gamma) else model.with_prior)(*prior)
    if iterations and not METHODS[method].iterations:
        raise UserError(f"--iterations is for pmmh and samcmc, not for {method}.")
    if particles == "auto":
        if method != "pmmh":
            raise UserError("--particles auto is only for --method pmmh.")
        particles = choose_particles(Job(model, observations, 0, np.random.default_rng(seed)))
    default = SamplerConfig.default(method, len(observations))
    config = replace(
        default,
        particles=particles or default.particles,
        iterations=iterations or default.iterations,
        runs=runs or default.runs,
        seed=seed,
    )
    return SvEstimation(model, observations, config)


def _notes(posterior: Posterior, method: str) -> list[str]:
    notes, parameters = [], posterior.parameters
    if at_prior := [name for name, each in parameters.items() if each.left_at_prior]:
        notes.append(
            f"The data say little about {', '.join(at_prior)}: the posterior is still the prior."
        )
    if unconverged := [name for name, each in parameters.items() if each.converged is False]:
        fix = (
            "raise --iterations or --particles"
            if posterior.is_markov_chain
            else "raise --particles, or use --method pmmh"
        )
        notes.append(f"Not converged for {', '.join(unconverged)}: {fix}.")
    if not METHODS[method].learns:
        notes.append(
            f"The {method} filter estimates no parameters: each has the value that --prior "
            "gives it, or else the median of its prior."
        )
    if method in _CAVEATS:
        notes.append(_CAVEATS[method])
    return notes
