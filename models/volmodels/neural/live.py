"""The live model: runs the trained version that its environment's artifact source selects."""

from difflib import get_close_matches
from typing import Any

import numpy as np
from msgspec.structs import asdict

from volmodels.errors import DataError
from volmodels.model import Artifact, Bar, Environment, Floats, Integers, ModelSpec, State
from volmodels.neural.description import PRESETS, WARM_UP_BARS, Cell, NetworkDescription
from volmodels.neural.inputs import Inputs, input_names
from volmodels.neural.layers import fill_variances
from volmodels.neural.serving import Memory, ServedNetwork, load
from volmodels.one_step import OneStepModel


class HybridSpec(ModelSpec, frozen=True, kw_only=True):
    """A preset, and any field of `NetworkDescription` to override."""

    preset: str = "pooled"
    cell: Cell | None = None
    units: tuple[int, ...] | None = None
    dense: tuple[int, ...] | None = None
    dropout: tuple[float, ...] | None = None
    window: int | None = None
    flatten: bool | None = None
    rectify: bool | None = None
    gdn: bool | None = None
    skip: bool | None = None
    members: int | None = None
    inputs: tuple[str, ...] | None = None
    forecasts: tuple[str, ...] | None = None
    coefficients: tuple[str, ...] | None = None
    features: tuple[str, ...] | None = None

    def __post_init__(self) -> None:
        if self.preset not in PRESETS:
            (nearest,) = get_close_matches(self.preset, PRESETS, n=1, cutoff=0)
            raise ValueError(f"there is no preset {self.preset!r} (the nearest is {nearest!r})")
        self.describe()

    def describe(self) -> NetworkDescription:
        changes = {name: value for name, value in asdict(self).items() if value is not None}
        preset = PRESETS[changes.pop("preset")]
        if self.cell == "linear":
            changes.setdefault("units", ())
        return NetworkDescription(**(asdict(preset) | changes))

    def build(self, environment: Environment) -> "Hybrid":
        return Hybrid(self.describe(), environment)


def network_for(description: NetworkDescription, artifact: Artifact) -> ServedNetwork | None:
    """None for an artifact that is damaged, or was trained for another description."""
    try:
        network = load(artifact.payload)
    except DataError:
        return None
    fits = network.description == description and network.inputs == len(input_names(description))
    return network if fits else None


def format_cutoff(trained_through: int) -> str:
    """The last second before this time, in ISO 8601: for a year's end, 31 December 23:59:59."""
    return f"{np.datetime64((trained_through - 1) // 1_000_000, 's')}Z"


class Hybrid(OneStepModel):
    def __init__(self, description: NetworkDescription, environment: Environment) -> None:
        self._description, self._environment = description, environment
        self._inputs = Inputs(description, environment.bar, environment.seed)
        self._network: ServedNetwork | None = None  # not state: found again by its version
        self._version: str | None = None
        self._trained_through = ""
        self._refused: str | None = None
        self._memory: Memory = []
        self._memory_key: int | None = None
        self._outputs: Floats | None = None
        self._scale = 0.0

    def step(self, bar: Bar | None, horizons: Integers, totals: Floats) -> bool:
        if bar is not None:
            self._select_version(bar.time)
            row, self._scale = self._inputs.update(bar)
            if self._network is not None:
                self._outputs = self._network.run(row, self._memory)[0]
        if self._outputs is None or self._scale == 0:
            return False
        fill_variances(self._outputs, self._scale, horizons, totals)
        return True

    def details(self) -> dict[str, Any] | None:
        if self._version is None:
            return None
        details = {"version": self._version, "trained_through": self._trained_through}
        return details if self._refused is None else details | {"refused": self._refused}

    def save(self) -> State:
        return {
            "inputs": self._inputs.save(),
            "version": self._version,
            "trained_through": self._trained_through,
            "refused": self._refused,
            "memory": self._memory,
            "memory_key": self._memory_key,
            "outputs": self._outputs,
            "scale": self._scale,
        }

    def restore(self, state: State) -> None:
        self._inputs.restore(state["inputs"])
        self._version, self._trained_through = state["version"], state["trained_through"]
        self._refused, self._memory = state["refused"], list(state["memory"])
        self._memory_key = state.get("memory_key")  # format 1 has none
        self._outputs, self._scale, self._network = state["outputs"], state["scale"], None

    def _select_version(self, time: int) -> None:
        environment, source = self._environment, self._environment.artifacts
        artifact = source.serving(environment.name, environment.bar, time) if source else None
        self._refused = None
        if artifact is None or time <= artifact.trained_through:
            self._network = None
        elif self._network is None or artifact.version != self._version:
            network = network_for(self._description, artifact)
            if network is None:
                self._refused = artifact.version
            else:
                self._switch(network, artifact)
        if self._network is None:
            self._version, self._outputs, self._memory = None, None, []

    def _switch(self, network: ServedNetwork, artifact: Artifact) -> None:
        self._network, blank = network, network.new_memory()
        shapes_fit = [part.shape for part in blank] == [part.shape for part in self._memory]
        is_known = artifact.version == self._version or network.memory_key == self._memory_key
        self._version, self._memory_key = artifact.version, network.memory_key
        self._trained_through = format_cutoff(artifact.trained_through)
        if is_known and shapes_fit:  # after a restore, or where only the output layer is new
            return
        self._memory = blank
        if history := self._environment.history():
            inputs = Inputs(self._description, self._environment.bar, self._environment.seed)
            network.run(inputs.update_many(history).rows[-WARM_UP_BARS:], self._memory)
