"""The input and the result of one run of an algorithm."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from volmodels.elementary import Singles
from volmodels.model import Floats
from volmodels.stochastic.models import SvModel

PATH_DRAWS = 250


@dataclass(frozen=True)
class Job:
    model: SvModel
    observations: Floats  # NaN where missing
    particles: int
    random: np.random.Generator
    iterations: int = 0  # PMMH: of the chain. SAMCMC: of each particle's chain, at each bar
    advance: Callable[[int], None] = lambda _steps: None  # progress: bars or iterations done


@dataclass(frozen=True)
class Run:
    parameters: Singles  # equally weighted draws of the free parameters: [parameter, draw]
    path: Singles  # equally weighted draws of x: [bar, draw]
    effective_sizes: Floats | None = None  # of the particles, at each bar
    acceptance_rate: float | None = None
    log_likelihood: float | None = None
