"""The filters and samplers, against answers that are known exactly."""

import os
from dataclasses import replace

import numpy as np
import pytest
from scipy import special, stats

from studies.sv_simulation import autocovariance, exact_noise, simulate_log_variance
from tests.support.stochastic import simulate_published
from volmodels.errors import DataError
from volmodels.stochastic.bootstrap import bootstrap, log_likelihood
from volmodels.stochastic.dynamics import NOISY_STATE
from volmodels.stochastic.estimate import METHODS, SamplerConfig, estimate, observations_of
from volmodels.stochastic.liu_west import liu_west
from volmodels.stochastic.models import Prior, SvModel, log_variance, one_factor, published
from volmodels.stochastic.pmmh import choose_particles, pmmh
from volmodels.stochastic.run import Job

STANDARD = Prior(0.0, 1.0, -20.0, 20.0)


def job(model, observations, particles, iterations=0, seed=0):
    return Job(model, observations, particles, np.random.default_rng(seed), iterations)


def linear(**priors):
    """x is seen through standard normal noise."""
    fixed = {"reversion": Prior(0.1, 0, 0, 1), "vol_of_vol": Prior(0.5, 0, 0, 3)}
    return SvModel(NOISY_STATE, fixed | priors, STANDARD)


def covariance_of_x(bars, hurst, size=0.5):
    lags = np.subtract.outer(np.arange(bars), np.arange(bars))
    response = np.tril(0.9 ** np.abs(lags))
    shocks = np.eye(bars)
    shocks[1:, 1:] = size**2 * autocovariance(hurst, bars)[np.abs(lags)[1:, 1:]]
    return response @ shocks @ response.T


def linear_observations(bars, hurst):
    covariance = covariance_of_x(bars, hurst) + np.eye(bars)
    return np.linalg.cholesky(covariance) @ np.random.default_rng(3).standard_normal(bars)


def kalman(observations):
    mean, variance, likelihood, means = 0.0, 1.0, 0.0, []
    for observed in observations:
        if not np.isnan(observed):
            likelihood += stats.norm.logpdf(observed, mean, np.sqrt(variance + 1))
            gain = variance / (variance + 1)
            mean, variance = mean + gain * (observed - mean), (1 - gain) * variance
        means.append(mean)
        mean, variance = 0.9 * mean, 0.81 * variance + 0.25
    return likelihood, means


def assert_agrees(run, likelihood, means):
    assert run.log_likelihood == pytest.approx(likelihood, abs=0.3)
    # The path is 250 draws, whose mean has an error of about 0.035.
    errors = run.path.mean(axis=1) - means
    assert np.sqrt(np.mean(errors**2)) < 0.05
    assert abs(errors.mean()) < 0.01


@pytest.mark.parametrize("algorithm", [bootstrap, liu_west])
def test_filters_agree_with_kalmans_across_a_gap(algorithm):
    observations = linear_observations(200, 0.5)
    observations[60:65] = np.nan
    assert_agrees(algorithm(job(linear(), observations, 20_000)), *kalman(observations))


@pytest.mark.parametrize("algorithm", [bootstrap, liu_west])
@pytest.mark.parametrize("hurst", [0.15, 0.8])
def test_filters_agree_with_the_exact_gaussian_distribution_of_fractional_noise(algorithm, hurst):
    observations = linear_observations(150, hurst)
    covariance = covariance_of_x(150, hurst)
    root = np.linalg.cholesky(covariance + np.eye(150))
    means = np.tril(np.linalg.solve(root, covariance).T) @ np.linalg.solve(root, observations)
    likelihood = stats.multivariate_normal(cov=root @ root.T).logpdf(observations)
    model = linear(hurst=Prior(hurst, 0, 0, 1))
    assert_agrees(algorithm(job(model, observations, 20_000)), likelihood, means)


@pytest.mark.parametrize("algorithm", [bootstrap, liu_west])
def test_filters_agree_with_quadrature_on_the_one_factor_model(algorithm):
    values = {"level": 0.0, "reversion": 0.05, "vol_of_vol": 0.25}
    returns = simulate_log_variance(
        200, np.random.default_rng(0), hurst=0.5, degrees_of_freedom=1e6, **values
    ).returns
    grid, step = np.linspace(-6, 6, 401, retstep=True)
    transition = step * stats.norm.pdf(grid[:, None], 0.95 * grid, 0.25)
    distribution, likelihood, means = step * stats.norm.pdf(grid), 0.0, []
    for observed in returns:
        distribution = distribution * stats.norm.pdf(observed, 0, np.exp(grid / 2))
        likelihood += np.log(distribution.sum())
        means.append(distribution @ grid / distribution.sum())
        distribution = transition @ distribution / distribution.sum()
    model = replace(one_factor(returns).fixed_at(**values), start=STANDARD)
    assert_agrees(algorithm(job(model, returns, 20_000)), likelihood, means)


def test_the_likelihood_estimate_is_unbiased_with_few_particles():
    observations = linear_observations(30, 0.5)
    few = job(linear(), observations, 20)
    estimates = [log_likelihood(few, seed) for seed in range(3000)]
    assert np.mean(np.exp(np.array(estimates) - kalman(observations)[0])) == pytest.approx(1, 0.08)


@pytest.mark.parametrize(
    "plan", [SamplerConfig("pmmh", 100, 4000, 2), SamplerConfig("liu-west", 5000, 0, 4)]
)
@pytest.mark.slow
def test_the_posterior_of_a_parameter_is_the_exact_one(plan):
    observations, prior = linear_observations(100, 0.5), Prior(1.0, 0.5, 0, 3)
    sizes = prior.sample(200)
    laws = [
        stats.multivariate_normal(cov=covariance_of_x(100, 0.5, s) + np.eye(100)) for s in sizes
    ]
    weights = special.softmax([distribution.logpdf(observations) for distribution in laws])
    mean = weights @ sizes
    posterior = estimate(linear(vol_of_vol=prior), observations, plan)
    found = posterior.parameters["vol_of_vol"]
    assert found.posterior.mean == pytest.approx(mean, abs=0.025)
    assert found.posterior.deviation == pytest.approx(np.sqrt(weights @ (sizes - mean) ** 2), 0.15)
    assert posterior.converged
    assert not found.left_at_prior


def test_pmmh_paths_are_those_of_the_exact_smoother():
    observations, covariance = linear_observations(60, 0.5), covariance_of_x(60, 0.5)
    smoothed = covariance @ np.linalg.solve(covariance + np.eye(60), observations)
    run = pmmh(job(linear(vol_of_vol=Prior(0.5, 0.01, 0, 3)), observations, 200, 2000))
    assert np.sqrt(np.mean((run.path.mean(axis=1) - smoothed) ** 2)) < 0.07


def test_the_rule_asks_for_more_particles_as_the_series_grows():
    model = linear(vol_of_vol=Prior(0.5, 0.1, 0, 3))
    observations = exact_noise(0.8, 600, np.random.default_rng(0)) * 2
    short, long = (choose_particles(job(model, observations[:n], 0)) for n in (30, 600))
    assert short <= 20 < 80 <= long


@pytest.fixture(scope="module")
def year():
    values = {"start": 0.35, "reversion": 0.027, "vol_of_vol": 0.076, "hurst": 0.6, "drift": 0.001}
    return simulate_published(255, np.random.default_rng(5), **values)


@pytest.mark.parametrize(
    ("method", "iterations", "most"),
    [("liu-west", 0, 0.07), ("pmmh", 600, 0.07), ("samcmc-resampling", 50, 0.141)],
)
def test_methods_find_the_volatility_of_the_published_model(year, method, iterations, most):
    run = METHODS[method].run(job(published(year.returns), year.returns, 130, iterations))
    assert np.sqrt(((run.path - year.x[:, None]) ** 2).mean(axis=1)).mean() < most


def test_samcmc_chains_reach_the_normal_times_the_likelihood():
    # x1 = level exactly and y1 = x1 + noise: a prior of N(0, 1) and y1 = 2 give N(1, ½).
    model = linear(level=STANDARD, reversion=Prior(1, 0, 0, 1), vol_of_vol=Prior(0, 0, 0, 1))
    found = estimate(model, np.array([0.0, 2.0]), SamplerConfig("samcmc", 4000, 100, 1)).parameters[
        "level"
    ]
    assert found.posterior[:2] == pytest.approx((1, 0.5**0.5), abs=0.05)


def test_one_year_leaves_the_published_parameters_at_their_priors(year):
    posterior = estimate(
        published(year.returns), year.returns, SamplerConfig("liu-west", 5000, 0, 2)
    )
    assert all(posterior.parameters[name].left_at_prior for name in ("reversion", "drift"))


@pytest.mark.parametrize("build", [log_variance, published, one_factor])
@pytest.mark.parametrize("method", METHODS)
def test_every_method_survives_missing_days_and_fifty_sigmas(year, build, method):
    returns = year.returns[:150] / 2
    returns[40:45], returns[70] = 0, 50 * returns.std()
    observations = observations_of(returns)
    posterior = estimate(build(observations), observations, SamplerConfig(method, 100, 20, 2))
    assert np.isfinite(posterior.volatility).all()
    assert (posterior.volatility > 0).all()
    assert all(np.isfinite(each.posterior).all() for each in posterior.parameters.values())


def test_the_result_follows_the_seed_and_not_the_cores(year, monkeypatch):
    def volatility(seed, cores):
        monkeypatch.setattr(os, "cpu_count", lambda: cores)
        plan = SamplerConfig("liu-west", 200, 0, 3, seed)
        return estimate(log_variance(year.returns), year.returns, plan).volatility

    np.testing.assert_array_equal(volatility(1, 1), volatility(1, 3))
    assert not np.array_equal(volatility(1, 1), volatility(2, 1))


def test_too_few_moves_and_nothing_to_estimate_are_refused(year):
    with pytest.raises(DataError, match="20 returns other than zero"):
        observations_of(np.r_[np.zeros(100), year.returns[:5]])
    with pytest.raises(DataError, match="nothing to estimate"):
        estimate(
            one_factor(year.returns).fixed_at(), year.returns, SamplerConfig("pmmh", 100, 100, 1)
        )


def test_the_pound_has_the_persistence_that_the_literature_finds(test_data):
    returns = np.loadtxt(
        test_data / "data/bench_gbpusd_sv.csv", delimiter=",", skiprows=1, usecols=1
    )
    found = estimate(one_factor(returns), returns, SamplerConfig("pmmh", 200, 2000, 1)).parameters
    assert 1 - found["reversion"].posterior.mean == pytest.approx(0.975, abs=0.01)
    assert found["vol_of_vol"].posterior.mean == pytest.approx(0.16, abs=0.035)
