"""The one interface of a live model: update with a bar, forecast by horizon, save, restore."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Protocol

import msgspec
import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]

# Values: arrays, `Ring`s, Python numbers, text, None, and lists or nested states of these.
State = dict[str, Any]

LONGEST_HORIZON = 1000


class Bar(msgspec.Struct, frozen=True, gc=False):
    """One closed bar as models see it: gaps and the time of day are already divided out."""

    time: int  # when the bar ended, in microseconds since 1970 UTC
    change: float  # the log return, or the difference of quotes; finite, and may be zero
    close: float = math.nan
    realized_variance: float = math.nan  # from within the bar; NaN where there is none
    range_variance: float = math.nan  # Parkinson's (1980) estimate from high and low, or NaN
    features: Mapping[str, float] | None = None  # outside series known when the bar closed


class Artifact(msgspec.Struct, frozen=True):
    """Trained weights, in a format that only the model which serves them reads."""

    version: str
    trained_through: int  # microseconds since 1970 UTC; served only for bars that end later
    payload: bytes


class ArtifactSource(Protocol):
    def serving(self, model: str, bar: str, time: int) -> Artifact | None:
        """The artifact that `model` uses for a bar of this size that ends at `time`."""


class Environment(msgspec.Struct, frozen=True, kw_only=True):
    """What a model may know of the series that it serves."""

    name: str  # the model's name in settings and messages
    seed: int  # 32 bits, from the symbol: seeds random state and staggers refits
    bar: str = "1d"
    artifacts: ArtifactSource | None = None
    # The stored bars before the one being handed to `update`, oldest first. Slow: for warming up.
    history: Callable[[], Sequence[Bar]] = tuple


class VarianceModel(Protocol):
    def update(self, bar: Bar) -> None:
        """Updates the model with the next bar."""

    def forecast(self, horizons: Integers) -> Floats | None:
        """The variance of the return summed over each of the next `horizons` bars.

        `horizons` ascend, from 1 to `LONGEST_HORIZON`. None while the model has too few
        bars. Changes no state, and returns an array that the caller may keep.
        """

    def details(self) -> dict[str, Any] | None:
        """A few finite figures about the model itself, which are published with its forecast."""

    def save(self) -> State:
        """Everything that `restore` needs to continue bit for bit. Need not be a copy."""

    def restore(self, state: State) -> None:
        """Continues from a saved state. The model may keep and change its arrays and rings."""


class ModelSpec(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """A model's settings. Every field has a default; `__post_init__` raises `ValueError`."""

    def build(self, environment: Environment) -> VarianceModel:
        raise NotImplementedError
