import numpy as np
import pytest
import statsmodels.api as sm
from scipy import stats

from volmodels.evaluation.comparisons import (
    diebold_mariano,
    hac_lags,
    model_confidence_set,
    wilcoxon,
)


def overlapping(rng, count, horizon):
    return np.convolve(rng.normal(size=count + horizon - 1), np.ones(horizon), "valid")


@pytest.mark.parametrize("horizon", [1, 5, 22])
def test_diebold_mariano_is_the_corrected_hac_t_statistic_of_statsmodels(horizon):
    rng, n = np.random.default_rng(1), 400
    losses, rival = overlapping(rng, n, horizon), overlapping(rng, n, horizon) + 0.1
    options = {"maxlags": hac_lags(n, horizon), "use_correction": False}
    plain = sm.OLS(losses - rival, np.ones(n)).fit(cov_type="HAC", cov_kwds=options).tvalues[0]
    expected = plain * np.sqrt((n + 1 - 2 * horizon + horizon * (horizon - 1) / n) / n)
    result = diebold_mariano(losses, rival, horizon)
    assert result.statistic == pytest.approx(expected)
    assert result.p_value == pytest.approx(2 * stats.t.sf(abs(expected), n - 1))


@pytest.mark.parametrize("test", [diebold_mariano, wilcoxon])
def test_equal_forecasts_with_overlapping_losses_are_seldom_found_to_differ(test):
    rng = np.random.default_rng(2)
    pairs = [(overlapping(rng, 1500, 22), overlapping(rng, 1500, 22)) for _ in range(400)]
    assert 0.02 < np.mean([test(*pair, 22).rejects() for pair in pairs]) < 0.10


def test_wilcoxon_on_ten_wins_in_ten_is_the_exact_sign_probability():
    result = wilcoxon(np.zeros(10), np.arange(1.0, 11))
    assert (result.statistic, result.p_value) == pytest.approx((-1, 2 / 2**10))


@pytest.mark.parametrize("test", [diebold_mariano, wilcoxon])
def test_equal_losses_and_short_samples_are_undefined_with_a_reason(test):
    losses = np.random.default_rng(3).exponential(size=100)
    assert test(losses, losses).undefined == "the losses do not differ"
    assert test(losses, losses[::-1], 22).undefined == "too few outcomes"
    assert not test(losses[:0], losses[:0]).rejects()


def test_the_confidence_set_keeps_the_best_and_its_copy_and_drops_the_worse():
    noise = np.random.default_rng(4).normal(size=(3000, 3))
    noise -= noise.mean(axis=0)
    losses = np.column_stack([noise[:, 0] + 5.3, noise[:, 1] + 5, noise[:, 2] + 5.01])
    worse, best, close, twin = model_confidence_set(np.column_stack([losses, losses[:, 1]]))
    assert worse < 0.01
    assert best == twin == 1
    # With two left, the p-value is that of a gap of 0.01 with a standard error of √(2/3000).
    assert close == pytest.approx(2 * stats.norm.sf(0.01 / np.sqrt(2 / 3000)), abs=0.06)


def test_the_confidence_set_of_a_short_sample_is_undefined():
    assert model_confidence_set(np.random.default_rng(5).exponential(size=(100, 3)), 22) is None


def test_a_gap_that_never_varies_has_no_standard_error():
    losses = np.random.default_rng(6).exponential(size=100)
    assert diebold_mariano(losses, losses + 1).undefined == "a constant gap"
    assert model_confidence_set(np.column_stack([losses, losses + 1])) is None
