import numpy as np
import pytest
from msgspec.structs import replace

from tests.support.networks import bars_of, need_torch, steady
from volmodels.evaluation.comparisons import diebold_mariano
from volmodels.neural.champion_challenger import (
    HORIZONS,
    compare,
    holdout_start,
    network_forecasts,
    training_part,
)
from volmodels.neural.description import PRESETS
from volmodels.neural.inputs import Inputs
from volmodels.neural.samples import outcomes, pool
from volmodels.neural.serving import ServedNetwork, load
from volmodels.neural.simulation import simulate
from volmodels.neural.weights import encode
from volstream.training.shipped import shipped_artifacts

SMALL = replace(PRESETS["pooled"], members=1)


def table_of(changes, description=SMALL):
    return Inputs(description, "1d").update_many(bars_of(changes))


def train(description, table, steps, seed=0):
    need_torch()
    from volmodels.neural.fitting import fit

    return fit(description, pool([table]), steps, seed)


@pytest.fixture(scope="module")
def garch():
    """Returns of v' = 0.02 + 0.08 y² + 0.9 v, and at each the true variance of the next."""
    changes, truth, variance = np.empty(10_001), np.empty(10_001), 1.0
    for t, shock in enumerate(100 * steady(10_001)):
        changes[t] = shock * variance**0.5
        truth[t] = variance = 0.02 + 0.08 * changes[t] ** 2 + 0.9 * variance
    return changes, truth


def excess_qlike(table, truth, network=None, description=None):
    """Over the true variance's, on the second half; a description is trained on the first."""
    middle = table.times[4999]
    network = network or ServedNetwork(train(description, training_part(table, middle, 22), 100))
    forecasts = network_forecasts(network, table, middle)[:-1, 0]
    truth, squares = truth[5000:-1], table.changes[5001:] ** 2
    return np.mean(np.log(forecasts / truth) + squares / forecasts - squares / truth)


@pytest.mark.parametrize(
    "description",
    [SMALL, PRESETS["belena-cnn-gdn"], PRESETS["alcantar-g-gru"]],
    ids=lambda d: d.cell,
)
@pytest.mark.slow
def test_a_trained_network_comes_near_the_true_variance_and_does_not_beat_it(garch, description):
    changes, truth = garch
    assert -0.002 < excess_qlike(table_of(changes, description), truth, None, description) < 0.02


def test_the_shipped_network_does_not_beat_the_true_variance(garch):
    changes, truth = garch
    shipped = load(shipped_artifacts().vintages[-1].payload)
    assert -0.002 < excess_qlike(table_of(changes), truth, shipped) < 0.03


@pytest.mark.slow
def test_inputs_from_one_bar_ahead_would_be_caught(garch):
    changes, truth = garch
    table = table_of(changes)
    leaking = table._replace(rows=np.roll(table.rows, -1, axis=0))
    assert excess_qlike(leaking, truth, None, SMALL) < -0.1


def test_the_seed_alone_decides_the_weights():
    description = PRESETS["quintero-lstm"]  # which has dropout
    table = table_of(steady(300), description)
    first, again, other = (encode(train(description, table, 3, seed)) for seed in (1, 1, 2))
    assert first == again != other


def test_outcomes_are_the_squares_that_follow():
    found = outcomes(np.array([1.0, 2, 3, 4]), np.array([1, 2, 4]))
    nan = np.nan
    expected = [[4, 13, nan], [9, 25, nan], [16, nan, nan], [nan, nan, nan]]
    assert np.array_equal(found, expected, equal_nan=True)


def test_training_leaves_a_gap_before_the_holdout():
    tables = [table_of(steady(length)) for length in (900, 400, 10)]
    split = holdout_start([table.times for table in tables], 250)
    assert split == tables[0].times[-251]
    assert [len(training_part(table, split, 22).times) for table in tables] == [628, 378, 0]


def test_the_score_is_the_ratio_of_qlike_and_copies_of_a_series_add_no_evidence():
    table = table_of(steady(2000))
    right = np.tile(1e-4 * HORIZONS, (2000, 1))
    score = compare([table], [right], [2 * right])
    ratios = outcomes(table.changes, HORIZONS) / right
    ours, theirs = (np.nan_to_num(x - np.log(x) - 1) for x in (ratios, ratios / 2))
    assert list(score.ratios.values()) == pytest.approx(ours.sum(0) / theirs.sum(0))
    weights = 1 / (ours + theirs).sum(0)
    reference = diebold_mariano(theirs @ weights, ours @ weights, 22).statistic
    assert score.t_statistic == pytest.approx(reference, rel=0.25)
    copies = compare([table] * 9, [right] * 9, [2 * right] * 9)
    assert copies.t_statistic == pytest.approx(score.t_statistic)
    assert compare([table], [right[:25]], [right[:25]]) is None


def test_simulated_markets_cluster_have_fat_tails_and_repeat_with_their_seed():
    markets = np.array([[bar.change for bar in bars] for bars in simulate(12, 2000, seed=3)])
    assert np.median((markets**4).mean(1) / (markets**2).mean(1) ** 2) > 5
    assert np.median([np.corrcoef(abs(x[5:]), abs(x[:-5]))[0, 1] for x in markets]) > 0.05
    assert [bar.change for bar in simulate(1, 2000, seed=3)[0]] == markets[0].tolist()
