"""Runs exported weights without torch. `networks.py` is the same network in torch."""

import zlib
from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from volmodels.elementary import Singles, single
from volmodels.errors import DataError
from volmodels.model import Floats
from volmodels.neural import layers
from volmodels.neural.description import KERNEL_BARS, LEAK, POOL_BARS
from volmodels.neural.layers import KNOTS
from volmodels.neural.weights import Weights, decode

GDN_FLOOR = 1e-6
BATCH_NORM_FLOOR = 1e-5

# A series' state: each layer's state if the network is stateful, else its last inputs.
Memory = list[Singles]


class ServedNetwork:
    """Holds no series' state, so one instance serves them all."""

    def __init__(self, weights: Weights) -> None:
        """Checks every shape, as the compiled layers do not."""
        self.weights = weights
        self.description = description = weights.description
        self._scaler = np.array([weights.center, weights.spread], float)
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
        self._skip = np.zeros((1, self.inputs + 1, len(KNOTS)), single)
        if description.skip:  # it is linear, so the members' paths can be averaged in advance
            self._skip[0] = self._linear("skip", self.inputs, len(KNOTS)).mean(axis=0)
        self._stateful, self._steps_read = description.stateful, description.steps_read
        self._cell = {"lstm": layers.lstm, "gru": layers.gru}.get(description.cell)
        self._is_one_lstm = (description.cell, len(description.units)) == ("lstm", 1) and not (
            description.window or description.dense or description.gdn or description.rectify
        )
        read_out = ("dense.", "output.", "skip.")
        inner = [of for name, of in weights.parameters.items() if not name.startswith(read_out)]
        # Networks that differ only in their last layers have the same key, and the same memory.
        self.memory_key = zlib.crc32(b"".join(of.tobytes() for of in [self._scaler, *inner]))

    def new_memory(self) -> Memory:
        if self._stateful:
            return self._blank_states()
        return [np.zeros((1, self.description.window, self.inputs), single)]

    def run(self, rows: Floats, memory: Memory) -> Floats:
        """Inputs (bar, input) to outputs (bar, knot), updating `memory`."""
        if self._is_one_lstm:
            (of_inputs, of_hidden), out = self._stack[0], np.empty((len(rows), len(KNOTS)))
            layers.lstm_with_skip(
                rows, self._scaler, of_inputs, of_hidden, self._output, self._skip, memory[0], out
            )
            return out
        values = layers.standardize(rows, self._scaler)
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

    def trace(self, rows: Floats) -> tuple[Singles, Singles, Floats]:
        """By bar, for a stateful network: standardized inputs, every member's units, outputs."""
        values = layers.standardize(rows, self._scaler)
        units = self._stacked(values, self.new_memory())
        return values[0], np.hstack(list(units)), self._read_out(units, values)

    def _blank_states(self) -> Memory:
        members = self.description.members
        return [np.zeros((members, 2, units), single) for units in self.description.units]

    def _stacked(self, values: Singles, states: Memory) -> Singles:
        if self._gdn is not None:
            values = np.divide(values, np.sqrt(layers.affine(values * values, self._gdn)))
        for weights, state in zip(self._stack, states, strict=True):
            if self._cell is None:
                values = _convolved(values, weights[0])
            else:
                values = self._cell(layers.affine(values, weights[0]), weights[1], state)
        return _rectified(values) if self.description.rectify else values

    def _read_out(self, values: Singles, newest_inputs: Singles) -> Floats:
        for weights in self._dense:
            values = _rectified(layers.affine(values, weights))
        outputs = layers.affine(values, self._output)
        out = np.empty(outputs.shape[1:])
        layers.read_out(outputs, layers.affine(newest_inputs, self._skip), out)
        return out

    def _take(self, name: str, *shape: int) -> Singles:
        values = self.weights.parameters.get(name)
        if values is None or values.shape != (self.description.members, *shape):
            raise DataError(f"The weights cannot be used: {name} does not fit their network.")
        return values.astype(single)

    def _linear(self, name: str, inputs: int, outputs: int, suffix: str = "") -> Singles:
        matrix = self._take(f"{name}.weight{suffix}", outputs, inputs)
        return _with_bias(matrix, self._take(f"{name}.bias{suffix}", outputs))

    def _recurrent(self, depth: int, inputs: int, units: int) -> tuple[Singles, ...]:
        gates = units * (4 if self.description.cell == "lstm" else 3)
        return (
            self._linear(f"stack.{depth}", inputs, gates, "_ih_l0"),
            self._linear(f"stack.{depth}", units, gates, "_hh_l0"),
        )

    def _convolution(self, depth: int, inputs: int, units: int) -> tuple[Singles, ...]:
        """With its batch normalization folded in."""
        gain, shift, mean, variance = (
            self._take(f"stack.{depth}.1.{name}", units)
            for name in ("weight", "bias", "running_mean", "running_var")
        )
        gain /= np.sqrt(np.abs(variance) + BATCH_NORM_FLOOR)
        kernel = self._take(f"stack.{depth}.0.weight", units, inputs, KERNEL_BARS)
        bias = (self._take(f"stack.{depth}.0.bias", units) - mean) * gain + shift
        return (_with_bias(kernel.reshape(*gain.shape, -1) * gain[..., None], bias),)

    def _gdn_pool(self) -> Singles:
        gamma = np.logaddexp(0, self._take("gdn.raw_gamma", self.inputs, self.inputs))
        beta = np.logaddexp(0, self._take("gdn.raw_beta", self.inputs)) + GDN_FLOOR
        return _with_bias(gamma, beta.astype(single))


@lru_cache(maxsize=32)
def load(payload: bytes) -> ServedNetwork:
    """Every symbol that is served the same bytes shares one copy. Raises `DataError`."""
    return ServedNetwork(decode(payload))


def _with_bias(matrix: Singles, bias: Singles) -> Singles:
    """From torch's (member, output, input) to what `layers.affine` takes."""
    return np.ascontiguousarray(np.concatenate([matrix.swapaxes(1, 2), bias[:, None]], axis=1))


def _rectified(values: Singles) -> Singles:
    rectified: Singles = np.maximum(values, LEAK * values)
    return rectified


def _convolved(values: Singles, weights: Singles) -> Singles:
    patches = sliding_window_view(values, KERNEL_BARS, axis=1)
    filtered = layers.affine(patches.copy().reshape(*patches.shape[:2], -1), weights)
    members, steps, units = filtered.shape
    pools = filtered[:, : steps - steps % POOL_BARS].reshape(members, -1, POOL_BARS, units)
    pooled: Singles = np.maximum(pools.max(axis=2), 0)
    return pooled
