import numpy as np
import pytest

from volmodels.seasonality import DailyPattern


def learn(bars_a_day, variances, days=250):
    pattern, random = DailyPattern(bars_a_day), np.random.default_rng(0)
    for day in range(days):
        level = np.exp(0.3 * np.sin(day / 10))
        for index, variance in variances.items():
            pattern.learn(day, index, level * np.sqrt(variance) * random.normal())
    return pattern


def test_finds_a_known_pattern():
    truth = 1 + 0.7 * np.cos(np.linspace(0, 2 * np.pi, 96, endpoint=False))
    pattern = learn(96, dict(enumerate(truth)))
    found = np.array([pattern.factor(index) for index in range(96)])
    assert np.abs(np.log(found / truth)).mean() < 0.1
    expected = [found[11], np.roll(found, -11)[:90].mean()]
    assert pattern.factors_ahead(10, np.array([1, 90])) == pytest.approx(expected)


def test_the_bar_after_the_last_of_a_day_is_the_first_of_the_next():
    pattern = learn(24, {9: 4.0, 10: 1.0, 11: 1.0, 12: 1.0})
    assert pattern.factors_ahead(12, np.array([1]))[0] == pattern.factor(9) > 1.5
