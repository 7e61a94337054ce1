import math

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.datasets import macrodata
from statsmodels.tsa.ar_model import AutoReg

from volmodels.debt.arima import Season, differences_needed, fit_arima, rank_orders
from volmodels.debt.cir import Cir, drift_warning, fit_cir
from volmodels.debt.correlation import shrunk_correlation
from volmodels.debt.risk_measures import risk_measures
from volmodels.errors import DataError

MODEL = Cir(a=0.03, b=-0.6, sigma=0.08)


def exact_transition(model, rate, years):
    """The scaled non-central χ² of Cox, Ingersoll and Ross."""
    scale = model.sigma**2 * math.expm1(model.b * years) / (4 * model.b)
    centre = rate * math.exp(model.b * years) / scale
    return 4 * model.a / model.sigma**2, centre, 0, scale


def test_simulated_cir_has_the_moments_of_the_exact_transition():
    generator, rates = np.random.default_rng(1), np.full(100_000, 0.08)
    for _ in range(24):
        rates = MODEL.step(rates, 1 / 12, generator.standard_normal(len(rates)))
    exact = stats.ncx2(*exact_transition(MODEL, 0.08, 2.0))
    assert MODEL.moments(np.array(0.08), 2.0) == pytest.approx((exact.mean(), exact.var()))
    assert rates.mean() == pytest.approx(exact.mean(), rel=0.003)
    assert rates.var() == pytest.approx(exact.var(), rel=0.015)


def test_the_cir_estimator_recovers_the_parameters_of_exact_draws():
    generator, rates = np.random.default_rng(2), [0.05]
    for _ in range(20_000):
        degrees, centre, _, scale = exact_transition(MODEL, rates[-1], 1 / 12)
        rates.append(scale * generator.noncentral_chisquare(degrees, centre))
    fit = fit_cir(np.array(rates), 1 / 12)
    for name in ("a", "b", "sigma"):
        assert getattr(fit.model, name) == pytest.approx(
            getattr(MODEL, name), abs=3 * fit.errors[name]
        )
        assert fit.errors[name] < 0.06 * abs(getattr(MODEL, name))
    assert fit.sigma_least_squares == pytest.approx(MODEL.sigma, rel=0.02)


def test_cir_on_cetes_gives_the_reference_values(test_data):
    curve = pd.read_csv(test_data / "data/mx_auction_curve_monthly.csv", index_col="date")
    rates = curve["cetes28"][:"2018-11-30"] / 100
    fit = fit_cir(rates.to_numpy(), 1 / 12)
    found = (fit.model.a, fit.model.b, fit.model.sigma, fit.sigma_least_squares)
    assert found == pytest.approx((0.002172, -0.02983, 0.02987, 0.03087), rel=3e-4)
    recent = rates["2015":].to_numpy()
    assert "long-run mean of 29" in drift_warning(fit_cir(recent, 1 / 12).model, recent)


def test_cir_on_treasury_bills_has_the_drift_of_a_regression_by_statsmodels():
    rates = macrodata.load().data["tbilrate"].to_numpy() / 100
    intercept, slope = AutoReg(rates, lags=1).fit().params
    model = fit_cir(rates, 1 / 4).model
    assert model.b == pytest.approx(4 * math.log(slope))
    assert model.long_run_mean == pytest.approx(intercept / (1 - slope))


def test_an_explosive_fit_gets_a_warning():
    rates = 0.01 * 1.03 ** np.arange(60) + np.random.default_rng(3).normal(0, 1e-4, 60)
    model = fit_cir(rates, 1 / 12).model
    assert model.b > 0
    assert model.long_run_mean is None
    assert "no mean reversion" in drift_warning(model, rates)


def test_negative_rates_need_a_shift_and_stay_above_it():
    rates = np.random.default_rng(4).normal(0, 0.002, 60)
    with pytest.raises(DataError, match="shift"):
        fit_cir(rates, 1 / 12)
    model = fit_cir(rates, 1 / 12, shift=0.02).model
    assert model.long_run_mean == pytest.approx(rates.mean(), abs=2e-3)
    assert model.step(rates, 1 / 12, np.full(60, -100.0)).tolist() == [-0.02] * 60


def test_arima_on_the_dollar_gives_the_reference_values(test_data):
    daily = pd.read_csv(test_data / "data/mxn_crosses.csv", index_col="date", parse_dates=True)
    dollar = daily["USDMXN"].resample("MS").mean()["2011-11":].to_numpy()[:92]
    found = [value for value, _ in fit_arima(dollar, (2, 2, 1)).parameters().values()]
    assert found == pytest.approx([0.2027, -0.1880, -0.9993, 0.2036], abs=1e-3)


@pytest.fixture(scope="module")
def integrated_ar():
    changes = [0.0]
    for shock in np.random.default_rng(5).standard_normal(200):
        changes.append(0.7 * changes[-1] + shock)
    return 100 + np.cumsum(changes)


def test_order_selection_finds_an_integrated_autoregression(integrated_ar):
    assert differences_needed(integrated_ar) == 1
    fits = {fit.order: fit for fit in rank_orders(integrated_ar, 1)}
    best = next(iter(fits.values()))
    assert best.order[0] >= 1
    assert best.aic == min(fit.aic for fit in fits.values())
    assert fits[1, 1, 0].aic < fits[0, 1, 0].aic - 50
    assert fits[1, 1, 0].residual_tests()[0].p_value > 0.05
    assert fits[0, 1, 0].residual_tests()[0].p_value < 1e-6


@pytest.mark.parametrize("unit", [1.0, 1e-4])
def test_an_arima_forecast_matches_its_closed_form_in_any_unit(integrated_ar, unit):
    series = unit * integrated_ar
    fit = fit_arima(series, (1, 1, 0))
    phi = fit.parameters()["ar.L1"][0]
    means, impulse = fit.forecast(3)
    assert (phi, fit.sigma / unit) == pytest.approx((0.7, 1.0), abs=0.1)
    assert means[0] == pytest.approx(series[-1] + phi * (series[-1] - series[-2]))
    assert impulse / fit.sigma == pytest.approx([1, 1 + phi, 1 + phi + phi**2])


def test_a_seasonal_arima_carries_the_season_forward():
    months = np.arange(84)
    season = 5 * np.sin(2 * np.pi * months / 12)
    series = 100 + season[:72] + np.random.default_rng(6).normal(0, 0.2, 72)
    means, _ = fit_arima(series, (0, 0, 0), Season((0, 1, 0))).forecast(12)
    assert means == pytest.approx(100 + season[72:], abs=0.7)


def test_shrinkage_keeps_a_strong_correlation_and_drops_noise():
    generator = np.random.default_rng(7)
    linked = generator.standard_normal(120) + 0.5 * generator.standard_normal((4, 120))
    linked[0, :10] = np.nan
    assert shrunk_correlation(linked)[1, 2] == pytest.approx(0.8, abs=0.08)
    noise = shrunk_correlation(generator.standard_normal((30, 12)))
    assert np.abs(noise - np.eye(30)).max() < 0.3
    assert np.linalg.eigvalsh(noise).min() > 0


def test_figures_of_the_costs_one_to_a_hundred():
    found = risk_measures(np.arange(100.0, 0, -1), 0.95)
    assert (found.expected, found.car, found.tail_mean) == (50.5, 95, 98)
    assert (found.relative, found.extreme) == (95 / 50.5, 98 / 50.5)
    assert risk_measures(-np.arange(100.0), 0.95).relative is None


@pytest.mark.parametrize("figure", ["expected", "car", "relative", "extreme"])
def test_a_standard_error_is_the_spread_over_new_samples(figure):
    samples = np.random.default_rng(8).lognormal(0, 0.3, (300, 2000))
    found = [risk_measures(sample, 0.95) for sample in samples]
    spread = np.std([getattr(each, figure) for each in found])
    assert np.mean([getattr(each, f"{figure}_error") for each in found]) == pytest.approx(
        spread, rel=0.12
    )


@pytest.mark.parametrize("is_normal", [True, False])
def test_three_tests_of_normality_tell_normal_errors_from_skewed_ones(is_normal):
    generator = np.random.default_rng(4)
    errors = generator.standard_normal(400) if is_normal else generator.exponential(size=400) - 1
    fit = fit_arima(100 + np.cumsum(errors), (0, 1, 0))
    kolmogorov, lilliefors, anderson = fit.distribution_tests()
    assert [test.p_value > 0.05 for test in (kolmogorov, lilliefors, anderson)] == [is_normal] * 3
    steps = errors[1:]
    expected = stats.kstest(steps / np.sqrt(np.mean(steps**2)), "norm").statistic
    assert kolmogorov.statistic == pytest.approx(expected, abs=1e-3)
    expected = stats.kstest(stats.zscore(steps, ddof=1), "norm").statistic
    assert lilliefors.statistic == pytest.approx(expected, abs=1e-3)
