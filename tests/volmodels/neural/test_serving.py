from dataclasses import replace

import msgspec
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support.networks import need_torch, random_weights
from volmodels.errors import DataError
from volmodels.neural.description import PRESETS, NetworkDescription
from volmodels.neural.layers import KNOTS, fill_variances
from volmodels.neural.serving import load
from volmodels.neural.weights import encode

RETURNS = ("returns",)
NETWORKS = PRESETS | {
    "stacked gru": NetworkDescription(
        cell="gru", units=(5, 3), gdn=True, members=2, inputs=RETURNS
    ),
    "stacked cnn": NetworkDescription(
        cell="cnn", units=(4, 3), window=15, dense=(3, 2), members=3, gdn=True, inputs=RETURNS
    ),
}


@pytest.mark.parametrize("name", NETWORKS)
def test_exported_weights_give_what_torch_gives(name):
    description = NETWORKS[name]
    members, weights = random_weights(description, inputs=4)
    import torch

    rows = np.random.default_rng(0).normal(0, 2, (60, 4))
    inputs = torch.tensor((rows - 0.25) / 2, dtype=torch.float32)
    batch = inputs[None] if description.stateful else inputs.unfold(0, description.window, 1).mT
    with torch.no_grad():
        expected = torch.stack([member(batch) for member in members]).mean(0).reshape(-1, 5)

    network = load(encode(weights))
    memory = network.new_memory()
    served = np.vstack([network.run(row[None], memory) for row in rows])
    assert np.abs(served[-len(expected) :] - expected.numpy()).max() < 1e-5
    assert expected.std(0).min() > 1e-4
    assert np.array_equal(network.run(rows, network.new_memory()), served)


@pytest.fixture(scope="module")
def gdn():
    need_torch()
    import torch

    from volmodels.neural.networks import Gdn

    beta, gamma = [1.0, 1.0], [[0.1, 0.05], [0.02, 0.2]]
    layer = Gdn(*(torch.tensor(values, dtype=torch.float64) for values in (beta, gamma)))
    return layer.requires_grad_(False), torch.tensor([1.0, -2.0], dtype=torch.float64)


def test_gdn_gives_the_worked_example_and_fifty_iterations_invert_it(gdn):
    layer, point = gdn
    guess = image = layer(point)
    assert image.tolist() == pytest.approx([0.877058, -1.482499], abs=1e-6)
    for _ in range(50):
        guess = layer.divisor(guess) * image
    assert guess.tolist() == pytest.approx(point.tolist(), abs=1e-12)


def test_the_jacobian_of_gdn_is_the_closed_form_and_the_finite_difference(gdn):
    import torch

    layer, point = gdn
    z, gamma = point.numpy(), np.array([[0.1, 0.05], [0.02, 0.2]])
    pooled = 1 + gamma @ z**2
    closed_form = np.diag(pooled**-0.5) - gamma * np.outer(z * pooled**-1.5, z)
    steps = 1e-5 * torch.eye(2, dtype=torch.float64)
    differences = (layer(point + steps) - layer(point - steps)).T / 2e-5
    assert np.abs(differences.numpy() - closed_form).max() < 1e-8
    assert np.allclose(torch.autograd.functional.jacobian(layer, point), closed_form, atol=1e-12)


def test_damaged_weights_are_refused_with_the_reason():
    _, weights = random_weights(PRESETS["alcantar-lstm"], inputs=2)
    whole, bias = encode(weights), weights.parameters["output.bias"]

    def with_bias(values):
        return encode(replace(weights, parameters=weights.parameters | {"output.bias": values}))

    for payload, reason in (
        (whole[:-9], "truncated"),
        (whole[:-9] + bytes(9), "checksum"),
        (b"", "cannot be used"),
        (msgspec.msgpack.encode(msgspec.msgpack.decode(whole) | {"format": 2}), "format 2"),
        (with_bias(bias * np.nan), "not finite"),
        (with_bias(bias[:, 1:]), "output.bias"),
        (encode(replace(weights, spread=0 * weights.spread)), "scaler"),
    ):
        with pytest.raises(DataError, match=reason):
            load(payload)


def variances(outputs, scale, horizons):
    result = np.empty(len(horizons))
    fill_variances(outputs, scale, horizons, result)
    return result


def test_horizons_between_knots_are_interpolated_and_those_beyond_held():
    outputs, horizons = np.array([0.3, 0.1, -0.2, 0.0, 0.4]), np.arange(1, 1001)
    expected = 2 * horizons * np.exp(np.interp(np.log(horizons), np.log(KNOTS), outputs))
    assert variances(outputs, 2.0, horizons) == pytest.approx(expected, rel=1e-12)


@given(st.lists(st.floats(-1e6, 1e6), min_size=5, max_size=5), st.integers(1, 1000))
def test_variance_grows_with_the_horizon_whatever_the_network_says(outputs, horizon):
    every = variances(np.array(outputs), 1.0, np.arange(1, 1001))
    assert every[0] > 0 and np.isfinite(every[-1]) and (np.diff(every) > 0).all()
    assert variances(np.array(outputs), 1.0, np.array([horizon]))[0] == every[horizon - 1]
