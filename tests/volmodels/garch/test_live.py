import math

import msgspec
import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

from tests.support.garch import fed, feed, simulate
from volmodels.garch import estimate
from volmodels.garch.estimate import Estimate, fit
from volmodels.garch.ewma import EwmaSpec
from volmodels.garch.forecast import SHOCK_LIMIT, forecast
from volmodels.garch.live import EgarchSpec, GarchSpec, GjrSpec
from volmodels.har.live import HarSpec
from volmodels.model import Environment

RETURNS, VARIANCES = simulate(1500)
REALIZED = 0.6 * VARIANCES * np.random.default_rng(1).gamma(10, 0.1, 1500)
HORIZONS = np.array([1, 22, 250])
QUINTERO = EgarchSpec(ma=1, distribution="skewed-ged", window=521, refit_every=1, prior=False)
DEFAULTS = [EwmaSpec(), GarchSpec(), GjrSpec(), EgarchSpec(), HarSpec()]
OTHERS = [EwmaSpec(decay="estimated"), GjrSpec(p=2, q=2, ar=2, constant=True), QUINTERO]


def name(spec):
    return type(spec).__name__


@pytest.mark.parametrize("spec", DEFAULTS + OTHERS[:2], ids=name)
@pytest.mark.parametrize("scale", [1e-4, 100])
def test_forecasts_scale_with_the_returns(spec, scale):
    plain = fed(spec, RETURNS[:400], REALIZED).forecast(HORIZONS)
    scaled = fed(spec, scale * RETURNS[:400], scale**2 * REALIZED).forecast(HORIZONS)
    assert scaled / scale**2 == pytest.approx(plain, rel=1e-4)


@pytest.mark.parametrize("spec", DEFAULTS + OTHERS, ids=name)
def test_horizons_alone_or_together_are_the_same(spec):
    model, horizons = fed(spec, RETURNS[:150]), np.array([1, 2, 5, 13, 22, 67, 250, 1000])
    together = model.forecast(horizons)
    assert together.tolist() == [model.forecast(np.array([h]))[0] for h in horizons]
    assert (np.diff(together) > 0).all()


@pytest.mark.parametrize("spec", DEFAULTS + OTHERS, ids=name)
def test_a_restored_model_continues_bit_for_bit(spec):
    whole, first = fed(spec, RETURNS[:160], REALIZED), fed(spec, RETURNS[:101], REALIZED)
    second = spec.build(Environment(name="model", seed=0))
    second.restore(first.save())
    feed(second, RETURNS[101:160], REALIZED[101:])
    assert second.forecast(HORIZONS).tolist() == whole.forecast(HORIZONS).tolist()
    assert second.details() == whole.details()


@pytest.mark.parametrize("spec", DEFAULTS, ids=name)
@pytest.mark.parametrize("before", [0, 300])
def test_forecasts_start_early_and_recover_from_a_flat_price(spec, before):
    model = fed(spec, np.r_[RETURNS[:before], np.zeros(500)])
    assert (model.forecast(HORIZONS) is None) == (before == 0)
    life = np.random.default_rng(0).normal(size=30)
    feed(model, life)
    assert 0.4 < model.forecast(HORIZONS)[0] / life.var() < 2


@pytest.mark.parametrize("spec", DEFAULTS[1:], ids=name)
def test_mostly_zero_returns_keep_their_variance(spec):
    random = np.random.default_rng(0)
    model = fed(spec, random.normal(0, 2, 1200) * (random.random(1200) < 0.25))
    assert model.forecast(HORIZONS) / HORIZONS == pytest.approx(1, rel=0.4)
    assert model.details()["refit_failures"] == 0


@pytest.mark.parametrize("spec", DEFAULTS[1:], ids=name)
def test_realized_variance_brings_the_forecast_nearer_the_truth(spec):
    random = np.random.default_rng(2)
    truth = np.exp(lfilter([0.15], [1, -0.97], random.normal(size=1500)))
    returns = np.sqrt(truth) * random.normal(size=1500)

    def error(realized):
        model, logs = fed(spec, returns[:500], realized), []
        for t in range(500, 1499):
            feed(model, returns[t : t + 1], realized[t:])
            logs.append(math.log(model.forecast(HORIZONS[:1])[0] / truth[t + 1]))
        return np.mean(np.square(logs))

    assert error(0.6 * truth * random.gamma(10, 0.1, 1500)) < 0.6 * error(np.full(1500, np.nan))


@pytest.mark.parametrize(
    "spec",
    [
        GjrSpec(p=2, q=2, ar=2, ma=1, constant=True, refit_every=500),
        EgarchSpec(ma=1, refit_every=500),
    ],
    ids=name,
)
def test_stepping_bar_by_bar_equals_filtering_the_sample(spec):
    returns = RETURNS[:700].copy()
    returns[695] = -40
    realized = np.where(np.arange(700) % 2, REALIZED[:700], np.nan)
    model = fed(spec, returns, realized)
    saved = model.save()
    start = Estimate(saved["refits"]["parameters"], saved["refits"]["scale"])
    measures = model._estimator.window.contents()[1]
    options = {"measures": measures, "shock_limit": SHOCK_LIMIT, "tolerance": math.inf}
    whole = fit(spec.model(), returns, start=start, **options)
    assert model.details()["parameter_age"] == 200
    assert model.forecast(HORIZONS[:1]) == pytest.approx(forecast(whole, HORIZONS[:1]), rel=1e-4)


def test_without_a_prior_the_live_model_is_the_windows_maximum_likelihood():
    model = fed(QUINTERO, RETURNS[:600])
    expected = forecast(fit(QUINTERO.model(), RETURNS[79:600]), HORIZONS)
    assert model.forecast(HORIZONS) == pytest.approx(expected, rel=0.03)
    assert model.details() == {"refit_failures": 0, "parameter_age": 0}


@pytest.mark.parametrize(
    "spec", [EgarchSpec(), EgarchSpec(window=250, prior=False)], ids=["", "ml"]
)
def test_egarch_stays_finite_and_stable_far_ahead_under_fat_tails(spec):
    returns, model = simulate(1200, shape=3)[0], fed(spec, [])
    for t in range(1200):
        feed(model, returns[t : t + 1])
        if t >= 250:
            ratios = np.sqrt(model.forecast(HORIZONS) / HORIZONS) / returns[t - 250 : t + 1].std()
            assert ((ratios > 0.2) & (ratios < 6)).all()


def test_ewma_is_the_weighted_mean_that_pandas_gives():
    expected = pd.Series(RETURNS[:50] ** 2).ewm(alpha=0.03).mean().iloc[-1]
    model = fed(EwmaSpec(decay=0.97), RETURNS[:50])
    assert model.forecast(HORIZONS) == pytest.approx(expected * HORIZONS)


def test_ewma_estimates_its_decay():
    returns = simulate(1000, omega=1e-5, alpha=0.1, gamma=0, beta=0.9)[0]
    assert fed(EwmaSpec(decay="estimated"), returns).details()["decay"] == pytest.approx(0.9, 0.03)


def test_refits_are_staggered_by_the_seed():
    ages = {fed(GarchSpec(), RETURNS[:100], seed=s).details()["parameter_age"] for s in range(22)}
    assert ages == set(range(22))


def fails_to_converge(*arguments):
    return 0.0, 0.0, False, 0.0


def converges_below_a_constant_variance(*arguments):
    return -1e6, -1e6, True, 100.0


@pytest.mark.parametrize("search", [fails_to_converge, converges_below_a_constant_variance])
def test_the_last_good_parameters_serve_through_failed_refits(monkeypatch, search):
    model = fed(GarchSpec(refit_every=100), RETURNS[:300])
    never_refitted = GarchSpec(refit_every=10_000).build(Environment(name="model", seed=0))
    never_refitted.restore(fed(GarchSpec(refit_every=100), RETURNS[:300]).save())
    monkeypatch.setattr(estimate, "maximize", search)
    feed(model, RETURNS[300:510])
    feed(never_refitted, RETURNS[300:510])
    assert model.details() == {"refit_failures": 2, "parameter_age": 210}
    assert model.forecast(HORIZONS).tolist() == never_refitted.forecast(HORIZONS).tolist()


def test_a_failed_search_restarts_from_the_estimate_of_arch(monkeypatch):
    def failing_from_cold(model, returns, start, **options):
        found = fit(model, returns, start=start, tolerance=math.inf)
        return found if start else msgspec.structs.replace(found, usable=False)

    monkeypatch.setattr(estimate, "fit", failing_from_cold)
    model = GjrSpec().model()
    rescued = estimate.fit_with_fallback(model, RETURNS)
    assert rescued.log_likelihood == pytest.approx(fit(model, RETURNS).log_likelihood, abs=0.2)


@pytest.mark.parametrize(
    ("spec", "settings", "complaint"),
    [
        (GarchSpec, {"p": 0}, "p must be from 1 to 5"),
        (GjrSpec, {"window": 10}, "window must be from 50"),
        (EgarchSpec, {"distribution": "cauchy"}, "cauchy"),
        (EgarchSpec, {"p": 2}, "unknown field"),
        (EwmaSpec, {"decay": 1.0}, "decay must be from 0.5"),
        (HarSpec, {"refit_every": 0}, "refit_every must be at least 1"),
    ],
)
def test_bad_settings_are_named(spec, settings, complaint):
    with pytest.raises(msgspec.ValidationError, match=complaint):
        msgspec.convert(settings, spec)
