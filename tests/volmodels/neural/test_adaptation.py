import numpy as np
import pytest
from scipy.optimize import minimize

from tests.support.networks import bars_of, steady, stormy
from volmodels.model import Artifact, Environment
from volmodels.neural.adaptation import Adaptation, Observations, observations
from volmodels.neural.champion_challenger import HORIZONS
from volmodels.neural.inputs import Inputs
from volmodels.neural.live import HybridSpec
from volmodels.neural.serving import ServedNetwork, load
from volmodels.neural.weights import encode
from volstream.training.shipped import ShippedArtifacts, shipped_artifacts

VINTAGE = shipped_artifacts().vintages[0]
SHIPPED = load(VINTAGE.payload)
SIZE = len(Adaptation.start(SHIPPED).moments)


def synthetic(bars, effect, seed=0):
    """Outcomes of which the network misses `effect` times the second feature, in logs."""
    random = np.random.default_rng(seed)
    features = np.zeros((bars, SIZE), np.float32)
    features[:, 0], features[:, 1:4] = 1, random.standard_normal((bars, 3))
    noise = random.gamma(HORIZONS / 2, 2 / HORIZONS, (bars, 3))
    ratios = noise * np.exp(effect * features[:, 1])[:, None]
    return Observations(np.arange(1, bars + 1), features, ratios)


def walk(*series):
    """The adaptation after every block of 100 bars, and the horizons in use after each."""
    learned, in_use = Adaptation.start(SHIPPED), [()]
    for block in series[0].times.reshape(-1, 100):
        learned.learn(series, block[0] - 1, block)
        in_use.append(learned.proven_horizons(in_use[-1], 0.002))
    return learned, in_use[1:]


def test_the_running_sums_reach_the_minimum_of_penalized_qlike():
    series = synthetic(6000, 0.3)
    features, ratios = series.features[:, :4].astype(float), series.ratios[:, 0]

    def loss(at):
        return np.sum(ratios * np.exp(-features @ at) + features @ at) + 5e3 * at @ at / 2

    expected = minimize(loss, np.zeros(4)).x
    assert expected[1] > 0.1
    np.testing.assert_allclose(walk(series)[0].coefficients[0, :4, 0], expected, atol=0.01)


def test_longer_horizons_wait_for_a_long_record_and_a_reversal_is_rolled_back():
    in_use = walk(synthetic(7000, np.r_[np.full(6000, 0.3), np.full(1000, -0.3)]))[1]
    assert (in_use[1], in_use[20], in_use[49], in_use[59]) == ((), (1,), (1,), (1, 5, 22))
    assert in_use[-1] == ()


@pytest.mark.parametrize("seed", range(4))
def test_noise_is_not_promoted(seed):
    assert not any(walk(synthetic(3000, 0.0, seed))[1])


def test_copies_of_a_series_add_no_evidence():
    series = synthetic(1000, 0.3)
    one, nine = walk(series)[0], walk(*[series] * 9)[0]
    np.testing.assert_allclose(nine.record, one.record)
    np.testing.assert_allclose(nine.coefficients, one.coefficients, atol=1e-12)


def test_overlapping_outcomes_are_not_scored_by_what_was_learned_from_them():
    series = synthetic(400, 0.0)
    series.features[:, 4] = (abs(series.times - 300) <= 22) * 30  # marks one event
    series.ratios[series.features[:, 4] > 0] *= 20
    assert walk(series)[0].score(1).ratios[22] > 0.995


@pytest.fixture(scope="module")
def adapted():
    table = Inputs(SHIPPED.description, "1d").update_many(bars_of(stormy(300)))
    learned = Adaptation.start(SHIPPED)
    learned.coefficients[0] = steady(SIZE, 3)
    return table, learned


def test_the_stored_weights_add_the_correction_at_the_proven_horizons_only(adapted):
    table, learned = adapted
    corrections = observations(SHIPPED, table, 0).features @ learned.coefficients[0]
    network = ServedNetwork(learned.applied_to(SHIPPED.weights, (1, 22)))
    new, old = (each.run(table.rows, each.new_memory())[60:-22] for each in (network, SHIPPED))
    expected = corrections[:, [0, 1, 2, 2, 2]] * [1, 0, 1, 22 / 66, 22 / 250]
    np.testing.assert_allclose(new - old, expected, atol=1e-5)


def test_a_series_switches_to_adapted_weights_without_warming_up_again(adapted):
    bars, reads = bars_of(stormy(300)), []
    payload = encode(adapted[1].applied_to(SHIPPED.weights, (1, 5, 22)))

    def last_forecast(cutoff):
        source = ShippedArtifacts([VINTAGE, Artifact("v1", cutoff, payload)])
        environment = Environment(
            name="hybrid", seed=0, artifacts=source, history=lambda: reads.append(cutoff) or ()
        )
        model = HybridSpec().build(environment)
        for bar in bars:
            model.update(bar)
        return model.details()["version"], model.forecast(HORIZONS).tolist()

    assert last_forecast(bars[-2].time) == last_forecast(bars[0].time - 1)
    assert len(reads) == 2  # at the first bar of each
