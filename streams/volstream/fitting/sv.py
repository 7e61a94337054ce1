"""Fits a stochastic volatility model by particle methods."""

import math
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from volmodels.model import Floats
from volmodels.stochastic.estimate import METHODS, SamplerConfig, estimate, observations_of
from volmodels.stochastic.forecast import forecast_variances
from volmodels.stochastic.models import MODELS, SvModel
from volmodels.stochastic.pmmh import choose_particles
from volmodels.stochastic.posterior import Posterior
from volmodels.stochastic.run import Job
from volstream.errors import UserError, suggestion
from volstream.fitting.arma import forecast_returns
from volstream.fitting.estimates import FittedModel
from volstream.fitting.samples import Sample

_MIN_PARTICLES, _MAX_PARTICLES = 10, 1_000_000
_CAVEATS = {
    "samcmc": "SAMCMC is run as published: it draws volatility without regard to the data, so "
    "its path and parameters are for comparison only.",
    "samcmc-resampling": "SAMCMC with resampling is run as published: it counts each return twice "
    "for the parameters, so they are for comparison only.",
}


@dataclass(frozen=True)
class SvEstimation:
    """An estimation that is ready to run. `config.steps` says beforehand how long it is."""

    sample: Sample
    model_name: str
    model: SvModel
    observations: Floats
    config: SamplerConfig

    def run(self, advance: Callable[[int], None] = lambda _steps: None) -> "SvResult":
        return SvResult(self, estimate(self.model, self.observations, self.config, advance))


class SvResult(FittedModel):
    """An estimate is a posterior mean, and its error the posterior standard deviation."""

    process = "sv"

    def __init__(self, estimation: SvEstimation, posterior: Posterior) -> None:
        self.name, self.sample = estimation.model_name, estimation.sample
        self.config, self.posterior = estimation.config, posterior
        self.converged = posterior.converged
        self._estimation = estimation

    @property
    def label(self) -> str:
        return f"{self.name} stochastic volatility, by {self.config.method}"

    @property
    def notes(self) -> list[str]:
        return _notes(self.posterior, self.config.method)

    def estimates(self) -> dict[str, float]:
        free = self.posterior.parameters
        return {name: it.posterior.mean for name, it in free.items()} | self.posterior.fixed

    def errors(self) -> dict[str, float | None]:
        free = {name: it.posterior.deviation for name, it in self.posterior.parameters.items()}
        return free | dict.fromkeys(self.posterior.fixed)

    def p_values(self) -> dict[str, float]:
        raise UserError("A fit of sv is Bayesian, so it has intervals and no p-values.")

    def intervals(self, alpha: float) -> dict[str, tuple[float, float]]:
        intervals = {}
        for name, parameter in self.posterior.parameters.items():
            low, high = np.quantile(parameter.draws, [alpha / 2, 1 - alpha / 2]).tolist()
            intervals[name] = low, high
        return intervals | dict.fromkeys(self.posterior.fixed, (math.nan, math.nan))

    def log_likelihood(self) -> float:
        """The marginal one, with the free parameters integrated out."""
        if self.posterior.log_likelihood is None:
            raise UserError(
                f"--method {self.config.method} gives no marginal likelihood, but liu-west does."
            )
        return self.posterior.log_likelihood

    def paths(self) -> dict[str, Floats]:
        returns, (mean, low, high) = self.sample.values, self.posterior.volatility
        paths = {"value": returns, "mean": np.zeros(len(returns)), "volatility": mean}
        return paths | {"volatility_low": low, "volatility_high": high}

    def forecast(self, steps: int) -> dict[str, Floats]:
        """With the parameters fixed at their estimates."""
        model, observations = self._estimation.model, self._estimation.observations
        # Draws have single precision, so their mean can lie just outside a bound.
        values = {
            name: min(max(value, model.priors[name].lower), model.priors[name].upper)
            for name, value in self.estimates().items()
        }
        random = np.random.default_rng(self.config.seed)
        variances = forecast_variances(model.fixed_at(**values), observations, steps, random)
        return forecast_returns(variances)


def prepare_sv(
    sample: Sample,
    model_name: str = "log-variance",
    priors: Iterable[str] = (),
    *,
    method: str = "liu-west",
    particles: int | str | None = None,
    iterations: int | None = None,
    runs: int | None = None,
    seed: int = 0,
) -> SvEstimation:
    """`priors` are written as for --prior. `particles` may be "auto"."""
    count = None if particles is None else _parse_particles(str(particles))
    observations = observations_of(sample.values)
    model = MODELS[model_name](observations)
    for prior in priors:
        model = _with_prior(model, prior)
    if iterations and not METHODS[method].iterations:
        raise UserError(f"--iterations is for pmmh and samcmc, not for {method}.")
    if count == "auto":
        if method != "pmmh":
            raise UserError("--particles auto is only for --method pmmh.")
        count = choose_particles(Job(model, observations, 0, np.random.default_rng(seed)))
    default = SamplerConfig.default(method, len(observations))
    config = replace(
        default,
        particles=count or default.particles,
        iterations=iterations or default.iterations,
        runs=runs or default.runs,
        seed=seed,
    )
    return SvEstimation(sample, model_name, model, observations, config)


def _parse_particles(text: str) -> int | Literal["auto"]:
    if text == "auto":
        return "auto"
    if not (text.isdecimal() and _MIN_PARTICLES <= int(text) <= _MAX_PARTICLES):
        raise UserError(
            f"--particles takes auto or a number from {_MIN_PARTICLES} to {_MAX_PARTICLES}, "
            f"not {text!r}."
        )
    return int(text)


def _with_prior(model: SvModel, text: str) -> SvModel:
    name, is_gamma, first, second = _parse_prior(text)
    if name not in model.priors:
        raise UserError(f"This model has no parameter {name!r}: {suggestion(name, model.priors)}")
    return (model.with_gamma_prior if is_gamma else model.with_prior)(name, first, second)


def _parse_prior(text: str) -> tuple[str, bool, float, float]:
    name, _, numbers = text.partition("=")
    family, _, numbers = numbers.rpartition(":")
    first, _, second = numbers.partition(",")
    with suppress(ValueError):
        if not family:
            return name.strip(), False, float(first), float(second or 0)
        if family.strip().lower() == "gamma":
            return name.strip(), True, float(first), float(second)
    raise UserError(
        f"--prior takes NAME=MEAN,SD, NAME=gamma:SHAPE,RATE or NAME=VALUE, not {text!r}."
    )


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
