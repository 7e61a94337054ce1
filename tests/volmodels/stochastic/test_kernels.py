"""The compiled building blocks of the filters, each beside a plain reference."""

import numpy as np
import pytest
from scipy import special, stats

from volmodels.stochastic import dynamics
from volmodels.stochastic.fractional import HURST_GRID, fit_factors
from volmodels.stochastic.models import log_variance, published
from volmodels.stochastic.normals import fill_normals, uniform
from volmodels.stochastic.posterior import effective_draws, r_hat, split_in_halves
from volmodels.stochastic.resampling import normalise, systematic

RETURNS = np.array([0.01, -0.02, 0.015])


def test_normals_are_normal_and_independent():
    draws = np.empty(400_001, np.float32)
    following = np.empty_like(draws)
    fill_normals(fill_normals(12345, draws), following)
    assert stats.kstest(draws, "norm").pvalue > 0.01
    assert np.mean(abs(draws) > 3.5) == pytest.approx(2 * stats.norm.sf(3.5), rel=0.25)
    half = len(draws) // 2
    for a, b in ((draws[1:], draws[:-1]), (draws[:half], draws[half:-1]), (draws, following)):
        assert abs(np.corrcoef(a, b)[0, 1]) < 0.008
        assert abs(np.corrcoef(a**2, b**2)[0, 1]) < 0.008
    assert stats.kstest([uniform(at) for at in range(5000)], "uniform").pvalue > 0.01


@pytest.mark.parametrize("count", [1, 7, 100, 1000])
def test_systematic_resampling_takes_the_particles_under_even_points(count):
    weights = np.random.default_rng(count).dirichlet(np.full(100, 0.1)).astype(np.float32)
    parents = np.empty(count, np.uint32)
    systematic(weights, 0.37, parents)
    expected = np.searchsorted(np.cumsum(weights, dtype=float), (np.arange(count) + 0.37) / count)
    np.testing.assert_array_equal(parents, expected)


def test_weights_are_normalised_however_small():
    log_weights = np.random.default_rng(0).normal(-2000, 2, 99).astype(np.float32)
    expected, total = special.softmax(log_weights), special.logsumexp(log_weights)
    weights = np.empty_like(log_weights)
    assert normalise(log_weights, weights) == pytest.approx(
        (total, 1 / (expected @ expected)), 1e-5
    )
    np.testing.assert_allclose(weights, expected, rtol=1e-5)


def test_scores_map_to_the_quantiles_of_the_truncated_normal():
    model, scores = log_variance(RETURNS), np.linspace(-5, 5, 77, dtype=np.float32)
    for row, prior in zip(model.values(np.tile(scores, (6, 1))), model.free.values(), strict=True):
        ends = (np.array([prior.lower, prior.upper]) - prior.mean) / prior.deviation
        expected = stats.truncnorm(*ends, *prior[:2]).ppf(stats.norm.cdf(scores))
        np.testing.assert_allclose(row, expected, atol=1e-4 * prior.deviation)


@pytest.mark.parametrize(("shape", "rate"), [(100, 150), (2, 3), (0.5, 10)])
def test_scores_map_to_the_quantiles_of_the_truncated_gamma(shape, rate):
    model = log_variance(RETURNS).fixed_at().with_gamma_prior("hurst", shape, rate)
    scores, gamma = np.linspace(-5, 5, 77, dtype=np.float32), stats.gamma(shape, scale=1 / rate)
    low, high = gamma.cdf([0.02, 0.98])
    ranks = (gamma.cdf(model.values(scores[None])[0]) - low) / (high - low)
    np.testing.assert_allclose(ranks, stats.norm.cdf(scores), atol=1e-4)


def particles(model, count=50):
    random = np.random.default_rng(0)
    rows = model.values(model.draw_scores(count, random))
    values = dict(zip(model.free, rows.astype(float), strict=True))
    return dynamics.coefficients_of(model.dynamics, rows), values, model.draw_state(count, random)


@pytest.mark.parametrize("build", [log_variance, published])
def test_a_step_follows_the_models_equation(build):
    model, factors = build(RETURNS), fit_factors()
    coefficients, values, state = particles(model)
    state[dynamics.SHOCK], normals = np.random.default_rng(1).normal(size=(2, 50)).astype("f")
    rho = values.get("leverage", 0)
    eta = rho * state[dynamics.SHOCK] + np.sqrt(1 - rho**2) * normals
    y = factors.decays[:, None] * np.vstack([np.zeros(50), state[2:]]) + eta
    weights = np.array([np.interp(values["hurst"], HURST_GRID, of) for of in factors.table.T])
    noise = (weights * y).sum(axis=0)
    x = state[0] + values["reversion"] * (values.get("level", 0) - state[0]) * model.dt
    x += values["vol_of_vol"] * model.dt ** values["hurst"] * noise

    np.testing.assert_allclose(dynamics.predict_x(coefficients, state, normals.copy()), x, 0, 1e-4)
    dynamics.propagate(model.dynamics, coefficients, state, normals)
    np.testing.assert_allclose(state[0], x, atol=1e-4)
    np.testing.assert_allclose(state[2:], y[1:], atol=1e-4)


def weighed(model, observed):
    coefficients, values, state = particles(model)
    found = np.zeros(50, np.float32)
    dynamics.reweight(model.dynamics, coefficients, state[0], observed, found, state[1])
    return found, values, state[0].astype(float)


def test_returns_are_weighted_by_the_models_own_density():
    found, values, x = weighed(log_variance(RETURNS), 0.03)
    nu = values["degrees_of_freedom"]
    expected = stats.t.logpdf(0.03, nu, scale=np.sqrt(np.exp(x) * (nu - 2) / nu))
    np.testing.assert_allclose(found, expected, atol=3e-4)

    found, values, x = weighed(published(RETURNS), 0.03)
    expected = stats.norm.logpdf(0.03, (values["drift"] - x**2 / 2) / 255, x / 255**0.5)
    np.testing.assert_allclose(found, expected, rtol=1e-4, atol=1e-4)


def test_effective_draws_of_an_autoregression_and_chains_that_disagree():
    chains = np.random.default_rng(0).normal(size=(2, 20_000))
    for t in range(1, chains.shape[1]):
        chains[:, t] += 0.9 * chains[:, t - 1]
    assert effective_draws(chains) == pytest.approx(40_000 * 0.1 / 1.9, rel=0.2)
    assert r_hat(split_in_halves(chains)) < 1.01
    assert r_hat(chains + np.array([[0], [3]])) > 1.3
    assert r_hat(split_in_halves(chains + np.linspace(0, 10, 20_000))) > 1.3
