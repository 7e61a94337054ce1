"""Compiled layers. Values are (member, step, channel); one member's may stand for all."""

import math

import numpy as np

from volmodels.compiled import compiled
from volmodels.model import Floats


@compiled()
def affine(values: Floats, weights: Floats) -> Floats:
    """`weights` is (member, input, output), with the bias as one more input at the end."""
    members, _, outputs = weights.shape
    out = np.empty((members, values.shape[1], outputs))
    for member in range(members):
        for step in range(values.shape[1]):
            _project(values[member % len(values), step], weights[member], out[member, step])
    return out


@compiled()
def lstm(gates: Floats, weights: Floats, state: Floats) -> Floats:
    """Step through `gates`, the inputs' share of torch's input, forget, cell and output gates.

    `weights` gives the hidden state's share. `state` is (member, hidden or cell, unit).
    """
    members, _, units = state.shape
    out, own = np.empty((members, gates.shape[1], units)), np.empty(4 * units)
    for member in range(members):
        hidden, cell = state[member, 0], state[member, 1]
        for step in range(gates.shape[1]):
            _project(hidden, weights[member], own)
            for gate in range(4 * units):
                own[gate] += gates[member, step, gate]
            for unit in range(units):
                written = _sigmoid(own[unit]) * _tanh(own[2 * units + unit])
                cell[unit] = _sigmoid(own[units + unit]) * cell[unit] + written
                hidden[unit] = _sigmoid(own[3 * units + unit]) * _tanh(cell[unit])
                out[member, step, unit] = hidden[unit]
    return out


@compiled()
def gru(gates: Floats, weights: Floats, state: Floats) -> Floats:
    """As `lstm`, for torch's reset, update and new gates."""
    members, _, units = state.shape
    out, own = np.empty((members, gates.shape[1], units)), np.empty(3 * units)
    for member in range(members):
        hidden = state[member, 0]
        for step in range(gates.shape[1]):
            _project(hidden, weights[member], own)
            given = gates[member, step]
            for unit in range(units):
                reset = _sigmoid(given[unit] + own[unit])
                kept = _sigmoid(given[units + unit] + own[units + unit])
                new = _tanh(given[2 * units + unit] + reset * own[2 * units + unit])
                hidden[unit] = (1 - kept) * new + kept * hidden[unit]
                out[member, step, unit] = hidden[unit]
    return out


@compiled()
def _project(values: Floats, weights: Floats, out: Floats) -> None:
    for output in range(len(out)):
        out[output] = weights[len(values), output]
    for channel in range(len(values)):
        value = values[channel]
        for output in range(len(out)):
            out[output] += value * weights[channel, output]


@compiled()
def _sigmoid(value: float) -> float:
    return 1 / (1 + math.exp(-value))


@compiled()
def _tanh(value: float) -> float:
    """Through `exp`, which is several times faster than the C library's `tanh`."""
    return 2 * _sigmoid(2 * value) - 1
