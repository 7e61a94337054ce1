"""Runs exported weights without torch. `networks.py` is the same network in torch."""

from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from volmodels.compiled import compiled
from volmodels.errors import DataError
from volmodels.model import Floats
from volmodels.neural import layers
from volmodels.neural.description import KERNEL_BARS, LEAK, POOL_BARS
from volmodels.neural.horizons import KNOTS
from volmodels.neural.weights import Weights, decode

INPUT_LIMIT = 8.0  # standard deviations: a network says nothing useful far from its training data
GDN_FLOOR = 1e-6
BATCH_NORM_FLOOR = 1e-5

# What a series remembers: each layer's state if the network is stateful, else its last inputs.
Memory = list[Floats]


class ServedNetwork:
    """Holds no series' state, so one instance serves them all."""

    def __init__(self, weights: Weights) -> None:
        """Checks every shape, as the compiled layers do not."""
        self.weights = weights
        self.description = description = weights.description
        self._center, self._spread = weights.center.astype(float), weights.spread.astype(float)
        self.inputs = width = len(weights.center)
        self._gdn = self._gdn_pool() if description.gdn else None
        self._stack = []
        for depth, units in enumerate(description.units):
            read = self._recurrent if description.recurrent else self._convolution
            self._stack.append(read(depth, width, units))
            width = units
        width *= description.steps_read
        self._dense = []
        for depth, units in enumerate(description.dense):
            self._dense.append(self._linear(f"dense.{depth}", width, units))
            width = units
        self._output = self._linear("output", width, len(KNOTS))
        self._skip = self._linear("skip", self.inputs, len(KNOTS)) if description.skip else None
        self._stateful, self._steps_read = description.stateful, description.steps_read
        self._cell = {"lstm": layers.lstm, "gru": layers.gru}.get(description.cell)

    def new_memory(self) -> Memory:
        if self._stateful:
            return self._blank_states()
        return [np.zeros((1, self.description.window, self.inputs))]

    def run(self, rows: Floats, memory: Memory) -> Floats:
        """Inputs (bar, input) to outputs (bar, knot), moving `memory` on."""
        values = standardize(rows, self._center, self._spread)
        if self._stateful:
            return self._read_out(self._stacked(values, memory), values)
        (window,) = memory
        outputs = np.empty((len(rows), len(KNOTS)))
        for bar in range(len(rows)):
            window[0, :-1] = window[0, 1:]
            window[0, -1] = values[0, bar]
            steps = self._stacked(window, self._blank_states())[:, -self._steps_read :]
            flat = np.ascontiguousarray(steps).reshape(len(steps), 1, -1)
            outputs[bar] = self._read_out(flat, values[:, bar : bar + 1])[0]
        return outputs

    def _blank_states(self) -> Memory:
        return [np.zeros((self.description.members, 2, units)) for units in self.description.units]

    def _stacked(self, values: Floats, states: Memory) -> Floats:
        if self._gdn is not None:
            values = values / np.sqrt(layers.affine(values * values, self._gdn))
        for weights, state in zip(self._stack, states, strict=True):
            if self._cell is None:
                values = _convolved(values, weights[0])
            else:
                values = self._cell(layers.affine(values, weights[0]), weights[1], state)
        return _rectified(values) if self.description.rectify else values

    def _read_out(self, values: Floats, newest_inputs: Floats) -> Floats:
        for weights in self._dense:
            values = _rectified(layers.affine(values, weights))
        outputs = layers.affine(values, self._output)
        if self._skip is not None:
            outputs += layers.affine(newest_inputs, self._skip)
        return _mean_of_members(outputs)

    def _take(self, name: str, *shape: int) -> Floats:
        values = self.weights.parameters.get(name)
        if values is None or values.shape != (self.description.members, *shape):
            raise DataError(f"The weights cannot be used: {name} does not fit their network.")
        return values.astype(float)

    def _linear(self, name: str, inputs: int, outputs: int, suffix: str = "") -> Floats:
        matrix = self._take(f"{name}.weight{suffix}", outputs, inputs)
        return _with_bias(matrix, self._take(f"{name}.bias{suffix}", outputs))

    def _recurrent(self, depth: int, inputs: int, units: int) -> tuple[Floats, ...]:
        gates = units * (4 if self.description.cell == "lstm" else 3)
        return (
            self._linear(f"stack.{depth}", inputs, gates, "_ih_l0"),
            self._linear(f"stack.{depth}", units, gates, "_hh_l0"),
        )

    def _convolution(self, depth: int, inputs: int, units: int) -> tuple[Floats, ...]:
        """With its batch normalization folded in."""
        gain, shift, mean, variance = (
            self._take(f"stack.{depth}.1.{name}", units)
            for name in ("weight", "bias", "running_mean", "running_var")
        )
        gain /= np.sqrt(np.abs(variance) + BATCH_NORM_FLOOR)
        kernel = self._take(f"stack.{depth}.0.weight", units, inputs, KERNEL_BARS)
        bias = (self._take(f"stack.{depth}.0.bias", units) - mean) * gain + shift
        return (_with_bias(kernel.reshape(*gain.shape, -1) * gain[..., None], bias),)

    def _gdn_pool(self) -> Floats:
        gamma = np.logaddexp(0, self._take("gdn.raw_gamma", self.inputs, self.inputs))
        beta = np.logaddexp(0, self._take("gdn.raw_beta", self.inputs)) + GDN_FLOOR
        return _with_bias(gamma, beta)


@lru_cache(maxsize=32)
def load(payload: bytes) -> ServedNetwork:
    """Every symbol that is served the same bytes shares one copy. Raises `DataError`."""
    return ServedNetwork(decode(payload))


@compiled()
def standardize(rows: Floats, center: Floats, spread: Floats) -> Floats:
    """(1, bar, input). An input that is missing stands at its mean."""
    out = np.zeros((1, len(rows), len(center)))
    for bar in range(len(rows)):
        for column in range(len(center)):
            value = (rows[bar, column] - center[column]) / spread[column]
            if not np.isnan(value):
                out[0, bar, column] = min(max(value, -INPUT_LIMIT), INPUT_LIMIT)
    return out


@compiled()
def _mean_of_members(outputs: Floats) -> Floats:
    members, bars, knots = outputs.shape
    mean = np.zeros((bars, knots))
    for member in range(members):
        for bar in range(bars):
            for knot in range(knots):
                mean[bar, knot] += outputs[member, bar, knot] / members
    return mean


def _with_bias(matrix: Floats, bias: Floats) -> Floats:
    """From torch's (member, output, input) to what `layers.affine` takes."""
    return np.ascontiguousarray(np.concatenate([matrix.swapaxes(1, 2), bias[:, None]], axis=1))


def _rectified(values: Floats) -> Floats:
    return np.maximum(values, LEAK * values)


def _convolved(values: Floats, weights: Floats) -> Floats:
    patches = sliding_window_view(values, KERNEL_BARS, axis=1)
    filtered = layers.affine(patches.copy().reshape(*patches.shape[:2], -1), weights)
    members, steps, units = filtered.shape
    pools = filtered[:, : steps - steps % POOL_BARS].reshape(members, -1, POOL_BARS, units)
    pooled: Floats = np.maximum(pools.max(axis=2), 0)
    return pooled
