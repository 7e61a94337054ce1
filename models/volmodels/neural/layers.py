"""Compiled layers, in single precision as they were trained.

Values are (member, step, channel); values for a single member are broadcast to all.
The outputs are ln(variance / (horizon · scale)) at the horizons in `KNOTS`.
"""

import math
from typing import Any

import numpy as np

from volmodels.compiled import brief, compiled, inner
from volmodels.elementary import Singles, exp, single
from volmodels.model import Floats, Integers

INPUT_LIMIT = 8.0  # standard deviations: a network says nothing useful far from its training data
_ONE, _TWO = single(1), single(2)
KNOTS = np.array([1, 5, 22, 66, 250])
OUTPUT_LIMIT = 5.0


@brief(allocates=True)
def lstm_with_skip(
    rows: Floats,
    scaler: Floats,
    of_inputs: Singles,
    of_hidden: Singles,
    output: Singles,
    skip: Singles,
    state: Singles,
    out: Floats,
) -> None:
    """The whole default network in one call, since a call's overhead equals a layer's work."""
    values = standardize(rows, scaler)
    hidden = lstm(affine(values, of_inputs), of_hidden, state)
    read_out(affine(hidden, output), affine(values, skip), out)


@compiled()
def standardize(rows: Floats, scaler: Floats) -> Singles:
    """(1, bar, input), by the centres and spreads in `scaler`. A missing input becomes zero."""
    out = np.empty((1, *rows.shape), single)
    for bar in range(len(rows)):
        for column in range(rows.shape[1]):
            value = (rows[bar, column] - scaler[0, column]) / scaler[1, column]
            limited = min(max(value, -INPUT_LIMIT), INPUT_LIMIT)
            out[0, bar, column] = 0.0 if np.isnan(value) else limited
    return out


@brief()
def read_out(outputs: Singles, skipped: Singles, out: Floats) -> None:
    """Fills (bar, knot) with the members' mean, plus what the skip path gives for them all."""
    members, bars, knots = outputs.shape
    for bar in range(bars):
        for knot in range(knots):
            total = 0.0
            for member in range(members):
                total += outputs[member, bar, knot]
            out[bar, knot] = total / members + skipped[0, bar, knot]


@compiled()
def affine(values: Singles, weights: Singles) -> Singles:
    """`weights` is (member, input, output), with the bias as one more input at the end."""
    members, _, outputs = weights.shape
    out = np.empty((members, values.shape[1], outputs), single)
    for member in range(members):
        for step in range(values.shape[1]):
            _project(values[member % len(values), step], weights[member], out[member, step])
    return out


@compiled()
def lstm(gates: Singles, weights: Singles, state: Singles) -> Singles:
    """Step through `gates`, the inputs' share of torch's input, forget, cell and output gates.

    `weights` gives the hidden state's share. `state` is (member, hidden or cell, unit).
    """
    members, _, units = state.shape
    out, sums = np.empty((members, gates.shape[1], units), single), np.empty(4 * units, single)
    input_gate, forget_gate = sums, sums[units:]
    candidate, output_gate = sums[2 * units :], sums[3 * units :]
    for member in range(members):
        hidden, cell = state[member, 0], state[member, 1]
        for step in range(gates.shape[1]):
            _project(hidden, weights[member], sums)
            for gate in range(4 * units):
                sums[gate] += gates[member, step, gate]
            # tanh x = 2 sigmoid(2x) - 1, so one long loop serves all four gates.
            for unit in range(units):
                candidate[unit] *= _TWO
            for gate in range(4 * units):
                sums[gate] = _sigmoid(sums[gate])
            for unit in range(units):
                written = input_gate[unit] * (_TWO * candidate[unit] - _ONE)
                cell[unit] = forget_gate[unit] * cell[unit] + written
            for unit in range(units):
                hidden[unit] = out[member, step, unit] = output_gate[unit] * _tanh(cell[unit])
    return out


@compiled()
def gru(gates: Singles, weights: Singles, state: Singles) -> Singles:
    """As `lstm`, for torch's reset, update and new gates."""
    members, _, units = state.shape
    out, sums = np.empty((members, gates.shape[1], units), single), np.empty(3 * units, single)
    for member in range(members):
        hidden = state[member, 0]
        for step in range(gates.shape[1]):
            _project(hidden, weights[member], sums)
            given = gates[member, step]
            for unit in range(units):
                reset = _sigmoid(given[unit] + sums[unit])
                update = _sigmoid(given[units + unit] + sums[units + unit])
                new = _tanh(given[2 * units + unit] + reset * sums[2 * units + unit])
                hidden[unit] = (_ONE - update) * new + update * hidden[unit]
                out[member, step, unit] = hidden[unit]
    return out


@inner()
def _project(values: Singles, weights: Singles, out: Singles) -> None:
    channels = len(values)
    for output in range(len(out)):
        out[output] = weights[channels, output]
    for block in range(channels // 4):  # four at a time, for a quarter of the writes to `out`
        at = 4 * block
        a, b, c, d = values[at], values[at + 1], values[at + 2], values[at + 3]
        for output in range(len(out)):
            pair = a * weights[at, output] + b * weights[at + 1, output]
            out[output] += pair + (c * weights[at + 2, output] + d * weights[at + 3, output])
    for channel in range(channels // 4 * 4, channels):
        value = values[channel]
        for output in range(len(out)):
            out[output] += value * weights[channel, output]


@inner(forceinline=True)
def _sigmoid(value: Any) -> Any:
    return _ONE / (_ONE + exp(-value))


@inner(forceinline=True)
def _tanh(value: Any) -> Any:
    return _TWO * _sigmoid(_TWO * value) - _ONE


@brief()
def fill_variances(outputs: Floats, scale: float, horizons: Integers, result: Floats) -> None:
    """Log-log interpolation between knots; beyond the last, its variance per bar."""
    knot = 0
    lower = upper = _limited(outputs[0])
    for position, horizon in enumerate(horizons):
        while horizon > KNOTS[knot] and knot < len(KNOTS) - 1:
            knot += 1
            # Variance must grow with the horizon, whatever the network says.
            floor = upper - 0.75 * math.log(KNOTS[knot] / KNOTS[knot - 1])
            lower, upper = upper, max(_limited(outputs[knot]), floor)
        output = upper
        if horizon < KNOTS[knot]:
            span = math.log(KNOTS[knot] / KNOTS[knot - 1])
            output += (lower - upper) * math.log(KNOTS[knot] / horizon) / span
        result[position] = horizon * scale * math.exp(output)


@inner()
def _limited(output: float) -> float:
    return min(max(output, -OUTPUT_LIMIT), OUTPUT_LIMIT)
