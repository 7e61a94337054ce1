import math

import numpy as np
import pytest
from scipy import stats

from volmodels.evaluation.coverage import (
    conditional_coverage,
    independence,
    kupiec,
    shortfall,
    traffic_light,
)


def record(hits, count):
    return np.arange(count) < hits


@pytest.mark.parametrize(
    ("count", "level", "accepted"),
    [(1000, 0.99, range(5, 17)), (1000, 0.95, range(38, 65)), (510, 0.99, range(2, 11))],
)
def test_kupiec_accepts_the_published_regions(count, level, accepted):
    passed = [hits for hits in range(100) if not kupiec(record(hits, count), level).rejects()]
    assert passed == list(accepted)


def test_independence_is_the_g_test_of_the_table_of_transitions():
    breaches = np.random.default_rng(1).random(2000) < 0.05
    breaches[500:506] = True
    table = stats.contingency.crosstab(breaches[:-1], breaches[1:]).count
    expected = stats.chi2_contingency(table, correction=False, lambda_="log-likelihood")
    result = independence(breaches)
    assert (result.statistic, result.p_value) == pytest.approx(expected[:2])
    joint = result.statistic + kupiec(breaches, 0.95).statistic
    assert conditional_coverage(breaches, 0.95).p_value == pytest.approx(math.exp(-joint / 2))


@pytest.mark.parametrize("count", [0, 1, 2, 250, 100_000])
@pytest.mark.parametrize("pattern", ["none", "first", "last", "all", "one in 100"])
def test_extreme_samples_give_a_finite_result_or_say_why_not(count, pattern):
    day = np.arange(count)
    breaches = {
        "none": day < 0,
        "first": day == 0,
        "last": day == count - 1,
        "all": day >= 0,
        "one in 100": day % 100 == 50,
    }[pattern]
    for result in (
        kupiec(breaches, 0.99),
        independence(breaches),
        conditional_coverage(breaches, 0.99),
        shortfall(2.0 * breaches, np.ones(count), np.full(count, 1.5)),
    ):
        if result.undefined:
            assert result.statistic is result.p_value is None
        else:
            assert math.isfinite(result.statistic)
            assert 0 <= result.p_value <= 1


def test_kupiec_with_no_breach_or_nothing_else_has_its_closed_form():
    assert kupiec(record(0, 250), 0.99).statistic == pytest.approx(-500 * math.log(0.99))
    assert kupiec(record(10**5, 10**5), 0.99).statistic == pytest.approx(-2e5 * math.log(0.01))
    assert kupiec(record(1000, 10**5), 0.99).p_value == pytest.approx(1, abs=1e-4)


def test_the_traffic_light_has_basels_zones():
    zones = [traffic_light(record(hits, 250), 0.99) for hits in range(12)]
    assert zones == ["green"] * 5 + ["yellow"] * 5 + ["red"] * 2
    assert traffic_light(record(0, 3), 0.99) == "green"


def test_shortfall_accepts_the_true_es_and_rejects_a_normal_one_for_fat_tails():
    losses = stats.t.rvs(4, size=20_000, random_state=2)
    var = np.full(len(losses), stats.t.ppf(0.975, 4))
    true = stats.t.pdf(var, 4) / 0.025 * (4 + var**2) / 3
    result = shortfall(losses, var, true)
    expected = stats.ttest_1samp((losses / true)[losses > var], 1, alternative="greater")
    assert result.p_value == pytest.approx(expected.pvalue)
    assert not result.rejects()
    assert shortfall(losses, var, var * 2.3378 / 1.96).rejects(0.001)
