import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

from tests.support.garch import fed, simulate
from volmodels.errors import DataError
from volmodels.har.estimate import fit_har
from volmodels.har.live import HORIZONS, HarSpec
from volmodels.har.regression import FIRST_BAR, design

RETURNS, VARIANCES = simulate(1500)
REALIZED = VARIANCES * np.random.default_rng(1).gamma(6, 1 / 6, 1500)


def plain_terms(returns, variances, shares):
    means, longer = {}, 1.0
    for span, share in zip((66, 22, 5, 1), shares, strict=True):
        mean = pd.Series(variances).rolling(span, min_periods=1).mean()
        means[span] = longer = (1 - share) * mean + share * longer
    trend = pd.Series(returns).rolling(5, min_periods=1).sum() / np.sqrt(5 * means[22])
    logs = [np.log(means[span]) for span in (1, 5, 22, 66)]
    return np.array([np.ones(len(returns)), *logs, trend.clip(-3, 3)])


@pytest.mark.parametrize("measured", [True, False])
def test_terms_are_logarithms_of_rolling_means(measured):
    sample = design(RETURNS, REALIZED if measured else np.full(1500, np.nan))
    variances = (REALIZED if measured else RETURNS**2) / sample.level
    shares = (0.02,) * 4 if measured else (0.02, 0.02, 0.15, 0.3)
    expected = plain_terms(RETURNS / sample.level**0.5, variances, shares)
    assert sample.terms == pytest.approx(expected[:, FIRST_BAR:], abs=1e-9)
    assert sample.outcomes(5)[0] == pytest.approx(variances[FIRST_BAR + 1 :][:5].mean())


@pytest.mark.parametrize(("horizon", "lags"), [(1, 7), (22, 49)])
def test_the_fit_is_a_gamma_regression_as_in_statsmodels(horizon, lags):
    sample = design(RETURNS, REALIZED)
    observed = sample.outcomes(horizon)
    terms = sample.terms[:, : len(observed)].T
    peer = sm.GLM(observed, terms, sm.families.Gamma(sm.families.links.Log())).fit()
    found = fit_har(sample, horizon)
    assert list(found.coefficients.values()) == pytest.approx(peer.params, abs=1e-4)
    assert list(found.errors.values()) == pytest.approx(peer.bse, rel=1e-3)
    working = sm.OLS(observed / peer.mu - 1, terms).fit(cov_type="HAC", cov_kwds={"maxlags": lags})
    assert list(found.robust_errors.values()) == pytest.approx(working.bse, rel=0.01)
    unbiased = observed * sample.level * horizon / found.variances[: len(observed)]
    assert unbiased.mean() == pytest.approx(1, abs=1e-4)


def test_the_live_forecast_applies_its_coefficients_to_the_latest_terms():
    model = fed(HarSpec(window=300), RETURNS[:777])
    level, coefficients = model.save()["level"], model.save()["coefficients"]
    returns = RETURNS[:777] / level**0.5
    terms = plain_terms(returns, returns**2, (0.02, 0.02, 0.15, 0.3))[:, -1]
    expected = level * np.exp(coefficients @ terms) * HORIZONS
    assert model.forecast(np.array(HORIZONS)) == pytest.approx(expected, rel=1e-5)


def test_a_broken_peg_is_not_extrapolated():
    life = np.random.default_rng(0).normal(size=1230)
    model = fed(HarSpec(), np.r_[1e-4 * life[:1200], life[1200:]])
    assert 0.3 < model.forecast(np.array([1]))[0] < 5


def test_a_short_sample_is_refused():
    with pytest.raises(DataError, match="at least 92 returns"):
        fit_har(design(RETURNS[:91], REALIZED[:91]), 22)
