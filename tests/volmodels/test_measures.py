import math

import numpy as np
import pytest

from volmodels.measures import VarianceMeasure, parkinson_variance
from volmodels.model import Bar
from volmodels.window import RollingWindow


def test_parkinson_variance_is_unbiased_for_brownian_motion():
    steps = 2500
    paths = np.random.default_rng(0).normal(0, 2 / math.sqrt(steps), (2000, steps)).cumsum(axis=1)
    estimates = [parkinson_variance(width) for width in np.ptp(paths, axis=1).tolist()]
    assert np.mean(estimates) == pytest.approx(4, rel=0.06)  # discrete steps miss about 3%


@pytest.mark.parametrize(
    ("realized", "ranged", "source"),
    [
        (4.0, 4.0, "realized"),
        (math.nan, 4.0, "range"),
        (0.0, 4.0, "range"),
        (math.inf, 0.0, "squared"),
        (-1.0, math.nan, "squared"),
    ],
)
def test_a_missing_or_flat_measure_falls_back_to_the_next(realized, ranged, source):
    measure = VarianceMeasure()
    value = measure.update(Bar(0, 2.0, realized_variance=realized, range_variance=ranged))
    assert (value, measure.source) == (pytest.approx(4), source)


def test_a_measure_that_misses_overnight_moves_is_scaled_to_close_to_close_variance():
    measure, random = VarianceMeasure(), np.random.default_rng(0)
    bars = [Bar(0, random.normal(), range_variance=random.gamma(5, 0.1)) for _ in range(4000)]
    values = np.array([measure.update(bar) for bar in bars])[1000:]
    assert values.mean() == pytest.approx(1, abs=0.06)
    assert values.std() < 0.55  # against 1.41 for the squared return


def test_one_huge_gap_shows_at_once_and_hardly_moves_the_scale():
    measure = VarianceMeasure()
    for _ in range(1000):
        measure.update(Bar(0, 1.0, realized_variance=1.0))
    assert measure.update(Bar(0, 50.0, realized_variance=1.0)) > 250
    assert measure.update(Bar(0, 1.0, realized_variance=1.0)) < 1.15


def test_a_window_holds_the_last_bars_and_cuts_flat_stretches_short():
    window = RollingWindow(30, refit_every=22, seed=0, use_measures=True)
    for change in [0.0] * 5 + list(range(1, 21)) + [0.0] * 100 + [7.0]:
        window.push(Bar(0, float(change)))
    returns, measures = window.contents()
    assert returns.tolist() == [*range(12, 21), *[0] * 20, 7]
    assert window.count == 41
    assert np.isnan(measures).all()
