import numpy as np
import pytest

from volmodels.combination import _FADE, _LARGEST_SURPRISE, _RATE, Combination

HORIZONS = np.array([1, 5])


def run(returns, variances, priors):
    combination = Combination([f"m{n}" for n in range(len(priors))], priors, HORIZONS)
    steps = []
    for change, row in zip(returns, variances, strict=True):
        combination.update(change, np.outer(row, HORIZONS))
        figures = (combination.standardized, combination.volatilities, combination.weights)
        steps.append([each.copy() for each in figures])
    return combination, *map(np.array, zip(*steps, strict=True))


def plain_combination(returns, variances, priors, horizon):
    scores, combined = np.zeros(len(priors)), []
    for t in range(len(returns)):
        if t >= horizon:
            outcome = np.sum(returns[t - horizon + 1 : t + 1] ** 2)
            made = combined[t - horizon]
            surprise = min(outcome / made, _LARGEST_SURPRISE) - 1
            scores = _FADE * scores + surprise * (horizon * variances[t - horizon] / made - 1)
        weights = priors * np.exp(_RATE / np.sqrt(horizon) * scores)
        combined.append(horizon * weights @ variances[t] / weights.sum())
    return np.array(combined)


def test_matches_a_plain_version():
    random = np.random.default_rng(0)
    returns, variances = random.normal(size=300), random.uniform(0.7, 1.4, (300, 3))
    priors = np.array([1.0, 2.0, 0.5])
    _, standardized, volatilities, _ = run(returns, variances, priors)
    for row, horizon in enumerate(HORIZONS):
        expected = plain_combination(returns, variances, priors, horizon)
        np.testing.assert_allclose(volatilities[:, -1, row] ** 2, expected, rtol=1e-5)
        sums = np.convolve(returns, np.ones(horizon), "valid")[1:]
        np.testing.assert_allclose(
            standardized[horizon:, row], sums / np.sqrt(expected[:-horizon]), rtol=1e-5
        )
        assert np.isnan(standardized[:horizon, row]).all()


def test_weight_and_the_lower_loss_go_to_the_model_that_knows():
    random = np.random.default_rng(1)
    truth = np.exp(random.normal(size=3001))
    returns = np.sqrt(truth[:-1]) * random.normal(size=3000)
    variances = np.c_[truth[1:], np.full(3000, truth.mean())]
    combination, _, _, weights = run(returns, variances, [1.0, 1.0])
    assert weights[0] == pytest.approx([0.5, 0.5])
    assert weights[-500:, 0].mean() > 0.7
    assert combination.losses()["m0"] < combination.losses()["m1"]


@pytest.mark.parametrize("nonsense", [np.nan, np.inf, 0.0, -1.0])
def test_a_variance_that_is_no_variance_is_left_out(nonsense):
    _, _, volatilities, weights = run([0.1], [[4.0, nonsense]], [1.0, 1.0])
    assert volatilities[0, -1, 0] == 2
    assert weights[0].tolist() == [1, 0]
