import numpy as np
import pytest

from volmodels.seasonality import DailyPattern

MONDAY, FRIDAY, SUNDAY = 4, 8, 10  # in days from 1970-01-01


def learn(bars_a_day, variances_of):
    pattern, random = DailyPattern(bars_a_day), np.random.default_rng(0)
    for day in range(MONDAY, MONDAY + 280):
        level = np.exp(0.6 * np.sin(day / 10))
        for index, variance in variances_of((day - MONDAY) % 7).items():
            square = level * variance * random.normal() ** 2
            pattern.learn(day, index, square / pattern.factor(day, index))
    return pattern


def factors(pattern, day, count):
    return np.array([pattern.factor(day, index) for index in range(count)])


def test_finds_a_known_pattern():
    truth = 1 + 0.7 * np.cos(np.linspace(0, 2 * np.pi, 96, endpoint=False))
    pattern = learn(96, lambda _: dict(enumerate(truth)))
    found = np.r_[factors(pattern, MONDAY, 96), factors(pattern, MONDAY + 1, 96)]
    assert np.abs(np.log(found / np.tile(truth, 2))).mean() < 0.12
    expected = [found[11], found[11:101].mean()]
    assert pattern.factors_ahead(MONDAY, 10, np.array([1, 90])) == pytest.approx(expected)


def test_a_quiet_weekend_has_its_own_level():
    pattern = learn(96, lambda weekday: dict.fromkeys(range(96), 1.0 if weekday < 5 else 0.4))
    ratio = factors(pattern, SUNDAY, 96).mean() / factors(pattern, MONDAY + 2, 96).mean()
    assert ratio == pytest.approx(0.4, abs=0.12)


def test_the_bar_after_fridays_last_is_mondays_first():
    pattern = learn(24, lambda weekday: {9: 4.0, 10: 1.0, 11: 1.0, 12: 1.0} if weekday < 5 else {})
    assert pattern.factors_ahead(FRIDAY, 12, np.array([1]))[0] == pattern.factor(MONDAY, 9) > 1.5
