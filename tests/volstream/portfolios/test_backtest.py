import numpy as np
import pytest
from scipy import stats

from tests.support.debt import flat, valuation, walk, weekdays
from volmodels.debt.coverage import exceedance_range
from volmodels.errors import DataError
from volstream.portfolios.backtest import backtest
from volstream.reports.car_words import backtest_sentence

BOOK = """
currency = "MXN"
window = { from = "2019-01", months = 12 }
scenarios.paths = 500
fx.USD = "USDMXN"
debt = [{kind="schedule", currency="USD", amounts={2019-03=100, 2019-12=50}}]
"""
DOLLAR = walk(20, 0.007, 1, "2013-01-01")


def backtested(text=BOOK, on="2018-12-31", **histories):
    valued = valuation(text, {"USDMXN": DOLLAR} | histories, on)
    return backtest(valued.portfolio, valued.closes, valued.day)


def average(month):
    return np.mean([level for day, level in DOLLAR.items() if day.startswith(month)])


def test_each_past_valuation_is_compared_with_the_cost_that_followed():
    found = backtested()
    first, *_, last = found.by_month
    assert (first.time, last.time) == ("2016-01-31", "2017-12-31")
    assert (found.valuations, found.separate_windows) == (24, 2)
    assert first.realized == pytest.approx(100 * average("2016-04") + 50 * average("2017-01"))
    assert last.realized == pytest.approx(100 * average("2018-03") + 50 * average("2018-12"))
    then = valuation(BOOK.replace("2019", "2018"), {"USDMXN": DOLLAR}, "2017-12-31").message()
    assert (last.expected_cost, last.car) == pytest.approx((then.expected_cost, then.car))


def test_a_later_crash_changes_no_earlier_car_and_is_counted():
    crashed = DOLLAR | {day: 3 * DOLLAR[day] for day in weekdays("2018-01-01", "2018-12-31")}
    calm, found = backtested(), backtested(USDMXN=crashed)
    assert [row.car for row in found.by_month] == [row.car for row in calm.by_month]
    assert [row.is_exceeded for row in found.by_month[-12:]] == [True] * 12
    assert "more often than a correct model" in backtest_sentence(found)


def test_closes_after_the_valuation_are_not_used():
    assert backtested(USDMXN=DOLLAR | flat(90.0, "2019-01-01", "2019-12-31")) == backtested()


def test_hedges_and_plans_move_back_with_the_debt():
    text = BOOK.partition("debt =")[0]
    text += """debt_as_of = 2018-12-31
    rates_in = "percent"
    debt = [{name="bond", kind="fixed", currency="USD", amount=100, rate=5, matures=2019-06-15}]
    hedges = [{kind="cross-currency swap", debt="bond", rate=9, fx_rate=20}]
    plan = [{kind="fixed", tenor="5y", rate=9, share=1}]
    """
    found = backtested(text)
    assert found.exceeded == 0
    assert [row.realized for row in found.by_month] == pytest.approx([182.5] * 24, abs=0.6)


def test_too_short_a_history_is_explained():
    with pytest.raises(DataError, match="it needs 49 months of history"):
        backtested(USDMXN=walk(20, 0.007, 1))


def test_the_range_of_a_correct_model_is_binomial_without_overlap_and_wider_with_it():
    binomial = stats.binom.ppf([0.05, 0.95], 240, 0.05) / 240
    assert exceedance_range(240, np.ones(1), 0.95) == pytest.approx(binomial, abs=1.01 / 240)
    low, high = exceedance_range(240, np.arange(12, 0, -1) - 0.5, 0.95)
    assert low < 0.015 < 0.095 < high < 0.13
