"""What every model in the catalog must do. A new entry there inherits all of it."""

import json

import numpy as np
import pytest

from tests.support.engine import garch_returns
from volmodels.catalog import KINDS, spec_class
from volmodels.model import Bar, Environment
from volstream.codecs.json import encode
from volstream.engine.records import deserialize, serialize
from volstream.replay.bundled import bundled_prices
from volstream.times import DAY, parse_time
from volstream.training.shipped import shipped_artifacts

HORIZONS = np.array([1, 5, 22, 250])
START = parse_time("2012-06-01")


@pytest.fixture(params=KINDS)
def kind(request):
    return request.param


class Driver:
    def __init__(self, kind, measures=False):
        self.kind, self.measures, self.past = kind, measures, []
        self.model = self.build()

    def build(self):
        environment = Environment(
            name=self.kind, seed=7, artifacts=shipped_artifacts(), history=lambda: self.past
        )
        return spec_class(self.kind)().build(environment)

    def run(self, returns):
        """The forecasts after each bar; NaN where the model gave none."""
        rows = []
        for change in map(float, returns):
            inside = 0.8 * change**2 if self.measures else np.nan
            bar = Bar(START + len(self.past) * DAY, change, 100.0, inside, inside)
            self.model.update(bar)
            self.past.append(bar)
            forecast = self.model.forecast(HORIZONS)
            rows.append(np.full(len(HORIZONS), np.nan) if forecast is None else forecast)
        return np.array(rows)

    def restart(self):
        record = serialize(self.model.save())
        self.model = self.build()
        self.model.restore(deserialize(record, dict))


def test_later_returns_change_no_earlier_forecast(kind):
    returns = garch_returns(700)
    changed = np.r_[returns[:600], 3 * returns[600:]]
    first, second = Driver(kind).run(returns), Driver(kind).run(changed)
    np.testing.assert_array_equal(first[:600], second[:600])
    assert (first[600:] != second[600:]).any()


@pytest.mark.parametrize("measures", [False, True])
def test_continues_bit_for_bit_however_often_it_is_restored(kind, measures):
    returns, driver, parts = garch_returns(1300), Driver(kind, measures), []
    for part in np.split(returns, [1, 2, 19, 60, 61, 500, 1100]):
        driver.restart()
        parts.append(driver.run(part))
    np.testing.assert_array_equal(np.vstack(parts), Driver(kind, measures).run(returns))


@pytest.mark.parametrize("scale", [1e-4, 100])
def test_volatility_scales_with_the_returns(kind, scale):
    returns = garch_returns(600)
    plain, scaled = Driver(kind).run(returns), Driver(kind).run(scale * returns)
    np.testing.assert_allclose(np.sqrt(scaled) / scale, np.sqrt(plain), rtol=2e-3)


def test_forecasts_are_finite_positive_and_grow_with_the_horizon(kind):
    returns = 0.01 * np.random.default_rng(1).standard_t(3, 1500)
    variances = Driver(kind).run(returns)[100:]
    assert np.isfinite(variances).all()
    assert (variances > 0).all()
    assert (np.diff(variances, axis=1) > 0).all()


def test_forecasts_the_true_variance_of_steady_returns(kind):
    variances = Driver(kind).run(np.random.default_rng(2).normal(0, 0.02, 2000))[500:]
    np.testing.assert_allclose(np.sqrt(variances / HORIZONS).mean(axis=0)[:3], 0.02, rtol=0.1)


@pytest.mark.parametrize("symbol", ["EURJPY", "EURBRL"])
def test_a_years_forecast_stays_within_reason_through_the_crisis_of_2008(kind, symbol):
    returns = np.diff(np.log([p.close for p in bundled_prices() if p.symbol == symbol][:1000]))
    volatility = np.sqrt(Driver(kind).run(returns)[60:, -1] / HORIZONS[-1])
    assert volatility.max() < 5 * returns.std()


def test_horizons_alone_and_together_agree_and_change_no_state(kind):
    driver = Driver(kind)
    together = driver.run(garch_returns(400))[-1]
    before = serialize(driver.model.save())
    alone = [driver.model.forecast(np.array([horizon]))[0] for horizon in HORIZONS]
    np.testing.assert_array_equal(alone, together)
    assert serialize(driver.model.save()) == before


def test_state_stops_growing(kind):
    driver = Driver(kind, measures=True)
    driver.run(garch_returns(2600))
    size = len(serialize(driver.model.save()))
    driver.run(garch_returns(2600, seed=1))
    assert len(serialize(driver.model.save())) <= size + 100 < 50_000


def test_recovers_after_flat_prices(kind):
    returns = np.r_[np.zeros(500), np.random.default_rng(3).normal(0, 0.01, 400)]
    variances = Driver(kind).run(returns)
    assert not (variances <= 0).any() and not np.isinf(variances).any()
    assert np.sqrt(variances[-100:, 0]).mean() == pytest.approx(0.01, rel=0.25)


def test_recovers_after_a_fifty_sigma_return(kind):
    returns = np.random.default_rng(4).normal(0, 0.01, 1000)
    returns[600] = -0.5
    volatility = np.sqrt(Driver(kind).run(returns)[100:, 0])
    assert np.isfinite(volatility).all()
    assert 0.006 < volatility[-100:].mean() < 0.025


def test_details_are_plain_finite_json(kind):
    driver = Driver(kind)
    driver.run(garch_returns(200))
    details = driver.model.details()
    assert json.loads(encode(details)) == json.loads(json.dumps(details, allow_nan=False))
