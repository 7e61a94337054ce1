import numpy as np
import pytest
from arch import arch_model
from arch.data import sp500

from studies import garch_published, garch_windows
from tests.support.garch import simulate
from volmodels.errors import DataError
from volmodels.garch.estimate import estimate_with_arch, fit
from volmodels.garch.forecast import forecast
from volmodels.garch.form import GarchModel, form_of
from volmodels.garch.inference import coefficients, persistence, rank, standard_errors
from volmodels.garch.parameter_space import starts_of
from volmodels.garch.rows import STANDARD

RETURNS = simulate(2000)[0]


def test_fiorentini_benchmark(test_data):
    ours = garch_published.fiorentini(test_data / "data/bench_dem2gbp.csv")
    for name, published in garch_published.FIORENTINI.items():
        assert ours[name] == pytest.approx(published, rel=2e-5)


@pytest.mark.parametrize(("process", "relative"), [("garch", 0.05), ("egarch", 0.005)])
def test_alcantar_estimates(test_data, process, relative):
    ours = garch_published.alcantar(test_data / "data/usdmxn_investing_ohlc.csv", process)
    published = garch_published.ALCANTAR[process]
    assert ours.pop("AIC/n") == pytest.approx(published["AIC/n"], abs=6e-4)
    for name, value in ours.items():
        loose = (process, name) == ("garch", "omega")  # it trades off against β on a flat ridge
        assert value == pytest.approx(published[name], rel=0.2 if loose else relative)


@pytest.mark.parametrize("length", garch_windows.LENGTHS)
@pytest.mark.parametrize("model", garch_windows.MODELS, ids=str)
@pytest.mark.slow
def test_rolling_fits_are_as_good_as_those_of_arch(model, length):
    returns = np.diff(np.log(sp500.load()["Close"].to_numpy()))
    counts = garch_windows.compare(model, [returns], length, windows=10)
    assert (counts["windows"], counts["behind a converged fit"], counts["unusable"]) == (10, 0, 0)
    # Where arch runs out of iterations, its last point depends on the number of BLAS threads.
    assert min(counts["cold"], counts["warm"]) >= 9


def test_estimates_errors_and_forecasts_match_arch():
    found = fit(GarchModel("gjr", "t", constant=True), RETURNS, presample=1.0, tolerance=1e-12)
    peer = arch_model(RETURNS, o=1, dist="t")
    options = {"disp": "off", "backcast": 1.0, "tol": 1e-12}
    plain, robust = peer.fit(cov_type="classic", **options), peer.fit(**options)
    errors = standard_errors(found)
    assert list(coefficients(found).values()) == pytest.approx(list(plain.params), rel=2e-3)
    assert list(errors.plain.values()) == pytest.approx(list(plain.std_err), rel=0.02)
    assert list(errors.robust.values()) == pytest.approx(list(robust.std_err), rel=0.03)
    path = plain.forecast(horizon=22).variance.to_numpy()[-1]
    assert forecast(found, np.arange(1, 23)) == pytest.approx(path.cumsum(), rel=1e-3)


def test_higher_orders_forecast_as_arch_does():
    found = fit(GarchModel("gjr", p=2, q=2), RETURNS)
    peer = arch_model(RETURNS, mean="Zero", p=2, o=2, q=2).fix(list(coefficients(found).values()))
    path = peer.forecast(horizon=9).variance.to_numpy()[-1]
    assert forecast(found, np.arange(1, 10)) == pytest.approx(path.cumsum())


def test_an_arma_mean_scales_the_variance_of_a_sum():
    returns = np.convolve(RETURNS, [1, 0.5])[:-1]
    found = fit(GarchModel("ewma", ar=1, ma=1, decay=0.94), returns)
    named, (one, three) = coefficients(found), forecast(found, np.array([1, 3]))
    first = named["ar1"] + named["ma1"]
    assert first == pytest.approx(0.5, abs=0.06)
    assert three / one == pytest.approx(
        1 + (1 + first) ** 2 + (1 + first * (1 + named["ar1"])) ** 2
    )
    assert named["decay"] == 0.94


def test_egarch_forecasts_as_a_bootstrap_of_its_residuals_does():
    found = fit(GarchModel("egarch"), RETURNS)
    omega, alpha, gamma, beta = coefficients(found).values()
    expected, random = forecast(found, np.arange(1, 61)), np.random.default_rng(0)
    levels, path = np.full(40_000, np.log(expected[0])), []
    for _ in range(60):
        path.append(np.exp(levels).mean())
        z = random.choice(found.table[STANDARD], len(levels))
        levels = omega + alpha * (np.abs(z) - np.sqrt(2 / np.pi)) + gamma * z + beta * levels
    assert expected == pytest.approx(np.cumsum(path), rel=0.01)


@pytest.mark.parametrize(
    "model", [GarchModel(constant=True), GarchModel("egarch", "skewed-t")], ids=str
)
@pytest.mark.parametrize("scale", [1e-4, 100])
def test_the_scale_of_returns_changes_only_the_scale_of_the_answer(model, scale):
    found, scaled = fit(model, RETURNS), fit(model, scale * RETURNS)
    for name in ("alpha", "beta"):
        assert coefficients(scaled)[name] == pytest.approx(coefficients(found)[name], rel=1e-6)
    assert scaled.variances == pytest.approx(found.variances * scale**2, rel=1e-6)
    assert np.abs(scaled.estimate.parameters - starts_of(form_of(model))[0]).max() > 0.01


def test_an_ever_growing_variance_ends_at_the_limit_of_persistence():
    found = fit(GarchModel(), RETURNS[:600] * np.geomspace(1, 100, 600), tolerance=1e-9)
    assert found.usable
    assert 0.9999 < persistence(found) < 1
    errors = standard_errors(found).plain
    assert errors["alpha"] == pytest.approx(errors["beta"])


def test_a_coefficient_at_its_limit_has_no_standard_error():
    returns = simulate(2000, seed=3, alpha=-0.02, gamma=0.2)[0]
    found = fit(GarchModel("gjr", "t"), returns)
    errors = standard_errors(found).robust
    assert (coefficients(found)["alpha"], errors["alpha"]) == (pytest.approx(0), None)
    assert errors["gamma"] > 0


def test_bic_finds_the_true_model():
    models = [
        GarchModel(process, distribution, ma=ma)
        for process in ("garch", "gjr")
        for distribution in ("normal", "t", "skewed-t")
        for ma in (0, 1)
    ]
    assert rank(models, simulate(6000)[0], "bic")[0].model == GarchModel("gjr", "t")


@pytest.mark.parametrize(
    "model",
    [GarchModel("gjr", "t"), GarchModel("egarch"), GarchModel("ewma"), GarchModel("garch", "ged")],
    ids=str,
)
def test_the_fallback_translates_the_estimate_of_arch(model):
    returns = 0.01 * RETURNS
    theirs = fit(model, returns, start=estimate_with_arch(model, returns), tolerance=np.inf)
    assert theirs.log_likelihood == pytest.approx(fit(model, returns).log_likelihood, abs=0.2)


@pytest.mark.parametrize("returns", [np.zeros(100), np.ones(5), np.r_[np.ones(99), np.nan]])
def test_returns_that_allow_no_fit_are_refused(returns):
    with pytest.raises(DataError, match="A fit needs"):
        fit(GarchModel(), returns)
