"""The live scenarios of rates and currencies, on histories made by a known process."""

import math
from datetime import date

import numpy as np
import pytest

from tests.support.debt import car_of, flat, table, valuation, walk, weekdays
from volmodels.debt import price_processes, rate_process
from volmodels.debt.instruments import RateRule
from volmodels.debt.months import day_of
from volmodels.debt.process import Shocks

DAYS = weekdays("2009-01-01", "2018-12-31")
MONTHS = np.array(DAYS, "datetime64[M]").astype(int) - 468
TENORS = {"3m": 0.25, "2y": 2, "5y": 5, "10y": 10}
HEAD = 'currency = "USD"\nrates_in = "percent"\nwindow = { from = "2019-01", months = 60 }\n'
RATE = 'rates.r = { symbol = "R", quoted_in = "percent" }\n'
CURVE = """[curves.USD]
quoted_in = "percent"
tenors = { 3m = "3m", 2y = "2y", 5y = "5y", 10y = "10y" }
"""


def series(values):
    return dict(zip(DAYS, np.asarray(values).tolist(), strict=True))


def loans(*references, **terms):
    terms |= {"kind": "floating", "amount": 100, "matures": date(2040, 1, 15)}
    return "".join(table("debt", reference=reference, **terms) for reference in references)


def curve_history(level=4.0, seed=0):
    """A level that wanders, and a slope that reverts to two points."""
    generator, slopes = np.random.default_rng(seed), [-2.0]
    levels = np.cumsum(generator.normal(0, 0.04, len(DAYS)))
    for shock in generator.normal(0, 0.03, len(DAYS) - 1):
        slopes.append(slopes[-1] - 0.003 * (slopes[-1] + 2) + shock)
    loadings = {name: -math.expm1(-0.8 * years) / (0.8 * years) for name, years in TENORS.items()}
    return {
        name: series(level + levels - levels[-1] + loading * np.array(slopes))
        for name, loading in loadings.items()
    }


def with_momentum(last_moves, seed=2):
    """Monthly moves that keep 70% of the one before, and end with `last_moves`."""
    moves = [0.0]
    for shock in np.random.default_rng(seed).normal(0, 0.08, 119 - len(last_moves)):
        moves.append(0.7 * moves[-1] + shock)
    levels = np.cumsum([*moves, *last_moves])
    return {"R": series((8 + levels - levels[-1])[MONTHS])}


@pytest.mark.parametrize("direction", [1, -1])
def test_a_rate_with_momentum_goes_on_in_its_direction(direction):
    paths = valuation(HEAD + RATE + loans("r"), with_momentum([direction * 0.25] * 6)).scenarios
    assert 0.004 < direction * (paths.levels["r"][12].mean() - 0.08) < 0.015


def test_a_random_walk_gets_no_momentum_and_a_months_average_a_third_of_its_variance():
    levels = np.cumsum(np.random.default_rng(3).normal(0, 0.2, 120))
    history = {"R": series((30 + levels - levels[-1])[MONTHS])}
    text = HEAD + RATE + "scenarios.paths = 40_000" + loans("r", reset="period", every="1m")
    paths, monthly = valuation(text, history).scenarios, np.std(np.diff(levels)) / 100
    assert paths.levels["r"][1].std() == pytest.approx(monthly / math.sqrt(3), rel=0.04)
    assert paths.ends["r"][13].std() == pytest.approx(monthly * math.sqrt(12), rel=0.15)
    days = np.array([day_of(date(2019, 1, day)) for day in (3, 15, 28)])
    expected = monthly * np.sqrt(np.array([3, 15, 28]) / 31)
    assert paths.fixings("r", days).std(axis=1) == pytest.approx(expected, rel=0.05)


def test_a_monthly_series_has_the_whole_variance_of_a_month():
    levels = 30 + np.cumsum(np.random.default_rng(3).normal(0, 0.2, 120))
    history = {"R": {f"{2009 + n // 12}-{n % 12 + 1:02}-01": x for n, x in enumerate(levels)}}
    january = valuation(HEAD + RATE + loans("r"), history).scenarios.levels["r"][1]
    assert january.std() == pytest.approx(np.std(np.diff(levels)) / 100, rel=0.06)


def test_the_tenors_of_a_curve_move_together_and_rarely_invert():
    references = [f"USD {tenor}" for tenor in ("3m", "5y", "10y")]
    levels = valuation(HEAD + CURVE + loans(*references), curve_history()).scenarios.levels
    short, middle, long = (levels[name] for name in references)
    assert np.corrcoef(short[12], middle[12])[0, 1] > 0.8
    assert np.mean(short[60] - long[60] > 0.02) < 0.001
    assert np.mean(long[60] - short[60]) == pytest.approx(0.0156, abs=0.005)


@pytest.mark.parametrize(("stated", "bound"), [("lower_bound = 0.1\n", 0.001), ("", None)])
def test_no_rate_or_fixing_is_below_the_lower_bound(stated, bound):
    history = curve_history(level=2.2)
    text = HEAD + CURVE + stated + loans("USD 3m", reset="period", every="3m")
    valued = valuation(text, history)
    if bound is None:
        month_ends = {day[:7]: rate for day, rate in history["3m"].items()}
        bound = min(0, *month_ends.values()) / 100 - 0.0025
    fixings = valued.scenarios.fixings("USD 3m", np.array([day_of(date(2023, 6, 15))]))
    assert valued.scenarios.levels["USD 3m"].min() == fixings.min() == pytest.approx(bound)
    assert valued.message().curves[0].lower_bound == pytest.approx(bound, abs=1e-6)


STILL_CURVE = {name: flat(rate) for name, rate in zip(TENORS, (2.0, 3.0, 4.5, 5.0), strict=True)}


@pytest.mark.parametrize(
    ("reference", "terms", "rate"),
    [
        ("USD 2y", {}, 3.0),
        ("usd 24 months", {}, 3.0),
        ("5y", {}, 4.5),  # a tenor's symbol
        ("USD 3y", {}, 3.5),
        ("USD 30y", {}, 5.0),
        ("USD", {"every": "1y"}, 2 + 0.75 / 1.75),
    ],
)
def test_any_tenor_can_be_a_reference(reference, terms, rate):
    car = car_of(HEAD + CURVE + loans(reference, reset="period", **terms), STILL_CURVE)
    assert car.by_month[0].car == pytest.approx(rate * 31 / 360)
    assert any("the longest tenor" in note for note in car.notes) == (reference == "USD 30y")


def test_new_issues_are_priced_at_their_own_tenor():
    plan = table("plan", kind="fixed", tenor="5y", spread=0.5, share=1)
    text = HEAD + "debt_as_of = 2018-12-31\nborrowing = { 2019-01 = 100 }\n" + CURVE + plan
    assert car_of(text, STILL_CURVE).by_month[0].car == pytest.approx(5.0 * 31 / 360)


def test_a_named_rate_that_is_a_tenor_moves_with_its_curve():
    text = HEAD + RATE.replace('"R"', '"2y"') + CURVE + loans("r", "USD 2y")
    levels = valuation(text, curve_history()).scenarios.levels
    assert np.array_equal(levels["r"], levels["USD 2y"])


def test_a_tenor_that_stops_is_read_from_its_neighbours_and_named():
    history = STILL_CURVE | {"5y": flat(9.0, last="2018-06-29")}
    car = car_of(HEAD + CURVE + loans("USD 5y", reset="period", every="1m"), history)
    assert car.by_factor[0].value == pytest.approx(0.03 + 0.02 * 3 / 8)
    assert (car.status, car.stale) == ("degraded", ["5y"])


def test_a_currency_drifts_by_the_carry_of_two_curves():
    text = (
        HEAD
        + """fx.MXN = "MXNUSD"
    curves.USD = { quoted_in = "percent", yields = "zero", tenors = { 1y = "US" } }
    curves.MXN = { quoted_in = "percent", yields = "zero", tenors = { 1y = "MX" } }
    debt = [{kind="schedule", currency="MXN", amounts={2019-12=100}}]
    """
    )
    histories = {"MXNUSD": walk(0.05, 0.007, 1), "US": flat(2.0), "MX": flat(8.0)}
    peso = valuation(text, histories).scenarios.levels["MXN"][12]
    assert np.log(peso / 0.05).mean() == pytest.approx(-0.06 * 11.5 / 12, abs=0.004)
    alone = car_of(text.replace("curves.MXN", "#"), histories)
    assert alone.notes == ["No carry for MXN: it needs a curve for both currencies."]


def test_a_currency_that_has_crashed_one_way_is_skewed_that_way():
    returns = np.random.default_rng(5).normal(0, 0.02, 120)
    returns[[20, 70]] = 0.2
    text = HEAD + 'fx.X = "X"\ndebt = [{kind="schedule", currency="X", amounts={2019-12=1}}]'
    for sign in (1, -1):
        history = {"X": series(np.exp(sign * np.cumsum(returns))[MONTHS])}
        logs = sign * np.log(valuation(text, history).scenarios.levels["X"][12])
        low, middle, high = np.quantile(logs, [0.05, 0.5, 0.95])
        assert high - middle > 1.3 * (middle - low)


def test_the_compiled_step_of_rates_equals_plain_numpy():
    normal = np.random.default_rng(6).standard_normal
    change, trend, gain, end = normal((3, 50)), normal(50), normal(50), normal((2, 50))
    shocks = Shocks(normal((3, 50)), normal((3, 50)))
    shapes = {"drift": 3, "reversion": (3, 3), "betas": 3, "root": (3, 3), "short": (1, 3)}
    arrays = {name: normal(shape) for name, shape in shapes.items()}
    step = rate_process._RateStep(
        **arrays, damping=0.9, loadings=normal((2, 3)), today=normal(2), lower_bound=-1.0
    )
    moves = step.root @ shocks.ends
    pull = step.drift[:, None] + step.reversion @ change + np.outer(step.betas, trend)
    rates = np.maximum(step.today[:, None] + step.loadings @ (change + pull + moves), -1)
    averages = np.maximum((end + rates) / 2 + step.loadings @ step.root @ shocks.bridges, -1)
    trends, average = 0.9 * trend + gain * (step.short @ moves)[0], np.empty_like(end)
    rate_process._step_rates(
        rate_process._RatePaths(change, trend, gain), step, shocks, average, end
    )
    for found, expected in ((end, rates), (average, averages), (trend, trends)):
        assert found == pytest.approx(expected)


def test_the_compiled_step_of_a_currency_equals_plain_numpy():
    drift, change, volatility, shocks, bridges = np.random.default_rng(7).standard_normal((5, 50))
    deviation = 0.1 * np.exp(volatility)
    move = deviation * shocks + 0.02 + 0.5 * drift
    expected = 20 * np.exp([change + move / 2 + deviation * bridges, change + move])
    next_volatility, found = np.minimum(0.9 * volatility + 0.2 * shocks, 1.5), np.empty((2, 50))
    paths = price_processes._CurrencyPaths(drift, change, volatility)
    step = price_processes._CurrencyStep(20.0, 0.5, 0.02, 0.1, 0.9, 0.2)
    price_processes._step_currency(paths, step, shocks, bridges, *found)
    assert found == pytest.approx(expected)
    assert volatility == pytest.approx(next_volatility)


@pytest.mark.parametrize(("compounding", "times"), [("daily", 360), ("annual", 1)])
def test_compiled_compounding_equals_its_formula(compounding, times):
    rates = np.linspace(-0.05, 1.5, 32).reshape(4, 8)
    expected = ((1 + rates / times) ** (times * 0.25) - 1) / 0.25
    found = RateRule("r", compounding, years=0.25).simple_rate(rates)
    assert found == pytest.approx(expected, abs=1e-11)
