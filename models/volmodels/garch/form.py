"""The specification of a GARCH-family model, and the layout of its parameter vector.

The vector is for returns divided by a scale, and holds in this order:

    mean          μ, the AR and the MA coefficients: those that the model has
    EWMA          λ
    GARCH         ω, α for each lag, β for each lag
    GJR           ω, α for each lag, α + γ for each lag, β for each lag
    EGARCH        ω, α, γ, β, with the size term centred on √(2/π)
    distribution  1 / shape, then the skew: those that it has

In these terms the constraints are bounds on single parameters and one bound on a weighted sum.
"""

from functools import cache
from typing import Literal, NamedTuple, get_args

import msgspec

Process = Literal["ewma", "garch", "gjr", "egarch"]
Distribution = Literal["normal", "t", "ged", "skewed-t", "skewed-ged"]

EWMA, GARCH, GJR, EGARCH = range(4)
NORMAL, STUDENT, GED = range(3)
HIGHEST_ORDER = 5
LOWEST_DECAY = 0.5


class GarchModel(msgspec.Struct, frozen=True):
    process: Process = "garch"
    distribution: Distribution = "normal"
    p: int = 1  # lags of the squared residual
    q: int = 1  # lags of the variance
    constant: bool = False
    ar: int = 0
    ma: int = 0
    decay: float | None = None  # fixes EWMA's λ

    def __post_init__(self) -> None:
        for name, lowest in (("p", 1), ("q", 0), ("ar", 0), ("ma", 0)):
            order = getattr(self, name)
            if not lowest <= order <= HIGHEST_ORDER:
                raise ValueError(f"{name} must be from {lowest} to {HIGHEST_ORDER}, not {order}")
        if self.process in ("ewma", "egarch") and (self.p, self.q) != (1, 1):
            raise ValueError(f"{self.process} has one lag of each kind")
        if self.decay is not None and not LOWEST_DECAY <= self.decay < 1:
            raise ValueError(f"decay must be from {LOWEST_DECAY} to below 1, not {self.decay}")

    def __str__(self) -> str:
        name = self.process.upper()
        if self.process != "ewma":
            name += f"({self.p},{self.q})"
        if self.ar and self.ma:
            name = f"ARMA({self.ar},{self.ma})-{name}"
        elif self.ar or self.ma:
            name = f"{'AR' if self.ar else 'MA'}({self.ar + self.ma})-{name}"
        return f"{name}{' with a constant' if self.constant else ''}, {self.distribution}"


class Form(NamedTuple):
    """A `GarchModel` in integers, for compiled code."""

    process: int
    p: int
    q: int
    constant: int
    ar: int
    ma: int
    density: int  # the symmetric distribution
    skewed: int
    sides: int  # 2 where rises and falls have coefficients of their own
    omega_at: int  # also the number of parameters in the mean
    beta_at: int
    tail_at: int  # also the number of parameters in the mean and the variance
    size: int


@cache
def form_of(model: GarchModel) -> Form:
    process = get_args(Process).index(model.process)
    density = ("normal", "t", "ged").index(model.distribution.removeprefix("skewed-"))
    skewed = int(model.distribution.startswith("skewed-"))
    sides = 2 if process in (GJR, EGARCH) else 1
    omega_at = model.constant + model.ar + model.ma
    beta_at = omega_at if process == EWMA else omega_at + 1 + sides * model.p
    tail_at = beta_at + model.q
    size = tail_at + (density != NORMAL) + skewed
    orders = (model.p, model.q, int(model.constant), model.ar, model.ma)
    return Form(process, *orders, density, skewed, sides, omega_at, beta_at, tail_at, size)
