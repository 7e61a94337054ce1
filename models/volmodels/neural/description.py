"""One description of a network and its inputs, from which it is both trained and served."""

from typing import Literal

import msgspec
from msgspec.structs import replace

from volmodels.catalog import KINDS
from volmodels.neural.signals import GROUPS

Cell = Literal["linear", "lstm", "gru", "cnn"]

KERNEL_BARS, POOL_BARS = 3, 2  # of a convolution, and of the pooling after it
LEAK = 0.3  # the slope of a leaky rectifier below zero
WARM_UP_BARS = 250  # that a network reads to build its state, before its outputs are used

# The GARCH coefficients that do not depend on the series' units: an estimate's last parameters.
COEFFICIENTS = {
    "ewma": ("decay",),
    "garch": ("alpha", "beta"),
    "gjr": ("alpha of rises", "alpha of falls", "beta"),
    "egarch": ("alpha", "gamma", "beta"),
}


class NetworkDescription(msgspec.Struct, frozen=True, kw_only=True):
    """Inputs -> [GDN] -> stacked layers of one cell -> dense layers -> outputs."""

    cell: Cell = "lstm"
    units: tuple[int, ...] = ()  # of each stacked layer; a linear network has none
    dense: tuple[int, ...] = ()  # hidden layers before the output, each with a leaky rectifier
    dropout: tuple[float, ...] = ()  # after each stacked layer, then each dense one
    window: int = 0  # the bars that each forecast reads; 0 keeps the state between bars instead
    flatten: bool = False  # read a recurrent layer's every step, not only its last
    rectify: bool = False  # a leaky rectifier after the stacked layers
    gdn: bool = False  # generalized divisive normalization of the inputs
    skip: bool = False  # a linear path from the newest inputs to the outputs
    members: int = 1  # networks trained from different seeds, and averaged
    inputs: tuple[str, ...] = ()  # groups of signals
    forecasts: tuple[str, ...] = ()  # kinds of model whose next-bar forecasts are inputs
    coefficients: tuple[str, ...] = ()  # kinds of model whose rolling coefficients are inputs
    features: tuple[str, ...] = ()  # external series

    def __post_init__(self) -> None:
        if (self.cell == "linear") == bool(self.units):
            raise ValueError("units must list each layer's size, and be empty for a linear cell")
        if len(self.units + self.dense) > 8 or not all(
            1 <= size <= 256 for size in self.units + self.dense
        ):
            raise ValueError("a network has at most 8 layers, each of 1 to 256 units")
        if not all(0 <= rate < 1 for rate in self.dropout):
            raise ValueError("each dropout must be at least 0 and below 1")
        if not 1 <= self.members <= 16 or not 0 <= self.window <= 250:
            raise ValueError("members must be from 1 to 16, and window from 0 to 250")
        if self.stateful and (self.flatten or not self.recurrent):
            raise ValueError("window = 0 (stateful) needs an lstm or gru cell, without flatten")
        if self.steps_read < 1:
            raise ValueError(f"a window of {self.window} bars is too short for the convolutions")
        _check_names("inputs", self.inputs, tuple(GROUPS))
        _check_names("forecasts", self.forecasts, tuple(set(KINDS) - {"hybrid"}))
        _check_names("coefficients", self.coefficients, tuple(COEFFICIENTS))
        if not (self.inputs or self.forecasts or self.coefficients or self.features):
            raise ValueError("a network needs at least one input")

    @property
    def stateful(self) -> bool:
        return self.window == 0

    @property
    def recurrent(self) -> bool:
        return self.cell in ("lstm", "gru")

    @property
    def steps_read(self) -> int:
        """How many time steps of the last stacked layer the dense layers see."""
        if self.recurrent and not self.flatten:
            return 1
        steps = self.window
        if self.cell == "cnn":
            for _ in self.units:
                steps = (steps - KERNEL_BARS + 1) // POOL_BARS
        return steps


def _check_names(setting: str, names: tuple[str, ...], known: tuple[str, ...]) -> None:
    for name in names:
        if name not in known:
            raise ValueError(f"{setting} has no {name!r}; choose from {', '.join(sorted(known))}")


_KIND_OF_LETTER = {"g": "garch", "e": "egarch", "w": "ewma"}


def _alcantar() -> dict[str, NetworkDescription]:
    cells: tuple[Cell, ...] = ("lstm", "gru")
    return {
        "-".join(("alcantar", *letters, cell)): NetworkDescription(
            cell=cell,
            units=(6,),
            dropout=(0.3,),
            window=3,
            inputs=("trailing",),
            forecasts=tuple(_KIND_OF_LETTER[letter] for letter in letters),
        )
        for cell in cells
        for letters in ("", "g", "e", "ge")
    }


def _quintero() -> dict[str, NetworkDescription]:
    presets = {}
    for letters in ("", "e", "ge", "gew"):
        name = f"quintero-{letters}-lstm" if letters else "quintero-lstm"
        presets[name] = NetworkDescription(
            units=(10, 4, 2),
            dense=(5,),
            dropout=(0.3, 0.4, 0.4),
            window=22,
            inputs=("returns", "trailing"),
            coefficients=tuple(_KIND_OF_LETTER[letter] for letter in letters),
        )
        presets[f"{name}-stateful"] = replace(presets[name], window=0)
    return presets


def _belena() -> dict[str, NetworkDescription]:
    linear = NetworkDescription(cell="linear", window=10, inputs=("returns", "trailing", "garch"))
    plain = (
        linear,
        replace(linear, cell="gru", units=(32,), rectify=True, dense=(32,), dropout=(0.0, 0.1)),
        replace(linear, cell="lstm", units=(32,), dropout=(0.1,), flatten=True),
        replace(linear, cell="cnn", units=(32,), dropout=(0.1,)),
    )
    # GDN divides out the amplitude, which is the signal in a variance forecast: hence the skip.
    return {f"belena-{network.cell}": network for network in plain} | {
        f"belena-{network.cell}-gdn": replace(network, gdn=True, skip=True) for network in plain
    }


PRESETS = {
    "pooled": NetworkDescription(
        units=(16,),
        skip=True,
        members=4,
        inputs=("averages", "garch", "trends", "persistence", "calendar", "realized"),
    ),
    **_alcantar(),
    **_quintero(),
    **_belena(),
}
