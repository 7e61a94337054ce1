import math

import numpy as np
import pytest
from scipy import stats
from scipy.integrate import quad

from tests.support.debt import car_of, flat, valuation, walk
from volmodels.errors import DataError

YEAR = 'currency = "MXN"\nrates_in = "percent"\nwindow = { from = "2019-01", to = "2019-12" }\n'
PAYMENT = YEAR + 'debt = [{kind="schedule", currency="USD", amounts={2019-12=100}}]\n'
DOLLAR = 'fx.USD = "USDMXN"\n'
LOAN = (
    YEAR
    + """rates.bank = { symbol = "BANK", quoted_in = "percent" }
debt = [{kind="floating", amount=1000, reference="bank", reset="period", every="1m", matures=2030-01-01}]
"""  # noqa: E501
)
MIXED = (
    YEAR
    + """debt_as_of = 2018-12-31
budget = 330
fx = { USD = "USDMXN", EUR = "EURMXN" }
rates.bank = { symbol = "BANK", quoted_in = "percent" }
indices.UDI = "UDI"
debt = [
  {name="dollars", kind="fixed", currency="USD", amount=100, rate=5, matures=2029-01-01},
  {name="euros", kind="fixed", currency="EUR", amount=10, rate=5, matures=2029-01-01},
  {name="linked", kind="linked", index="UDI", amount=100, rate=4, matures=2024-01-01},
  {name="due", kind="fixed", amount=2000, rate=8, matures=2019-07-01},
]
plan = [
  {name="short", kind="bill", tenor="28d", reference="bank", share=0.5},
  {name="long", kind="fixed", tenor="10y", rate=9.5, share=0.5},
]
strategies = { short = { short = 1 }, long = { long = 1 }, same = { short = 0.5, long = 0.5 } }
"""
)
HISTORIES = {
    "USDMXN": walk(20, 0.007, 1),
    "EURMXN": walk(23, 0.007, 2),
    "BANK": walk(8, 0.008, 3),
    "UDI": walk(6, 0.0003, 4),
}


def month_ends(series):
    return np.array(list({day[:7]: level for day, level in series.items()}.values()))


@pytest.mark.parametrize("forecast", [None, 0.3])
def test_one_lognormal_payment_matches_its_closed_form(forecast):
    normal = "scenarios = { paths = 100_000, tail_degrees = inf }"
    car = car_of(PAYMENT + DOLLAR + normal, HISTORIES, forecasts={"USDMXN": forecast})
    returns = np.diff(np.log(month_ends(HISTORIES["USDMXN"])))
    long_run = 12 * np.mean(returns**2)
    gap = forecast**2 - long_run if forecast else 0

    def variance_between(first_month, last_month):
        return quad(lambda t: long_run + gap * 0.5 ** (4 * t), first_month / 12, last_month / 12)[0]

    # Eleven months, December's average, and a drift with the standard error of the mean return.
    variance = variance_between(0, 11) + variance_between(11, 12) / 3
    variance += 11.5**2 * long_run / 12 / len(returns)
    deviation, z = math.sqrt(variance), stats.norm.ppf(0.95)
    errors = car.standard_errors
    mean = 2000 * math.exp(variance / 2)
    assert car.expected_cost == pytest.approx(mean, abs=3 * errors.expected_cost)
    assert car.car == pytest.approx(2000 * math.exp(deviation * z), abs=3 * car.standard_error)
    extreme = stats.norm.cdf(deviation - z) / 0.05
    assert car.extreme_car == pytest.approx(extreme, abs=3 * errors.extreme_car)
    assert car.standard_error < 0.002 * car.car


def test_fat_tails_add_no_drift_and_add_extremes():
    dollar = valuation(PAYMENT + DOLLAR + "scenarios.paths = 50_000", HISTORIES).scenarios
    january, december = dollar.levels["USD"][[1, -1]]
    assert stats.kurtosis(np.log(january)) > 1.5
    assert np.log(december / 20).mean() == pytest.approx(0, abs=0.002)


@pytest.mark.parametrize("model", ["live", "arima"])
def test_with_no_volatility_car_is_the_expected_cost(model):
    still = {symbol: flat(series["2018-12-31"]) for symbol, series in HISTORIES.items()}
    car = car_of(MIXED + f'scenarios.model = "{model}"', still)
    assert car.car == car.expected_cost == car.tail_mean > 0
    assert (car.relative_car, car.extreme_car, car.standard_error) == (1, 1, 0)
    assert {factor.tail_share for factor in car.by_factor} == {0}


def test_the_breakdowns_add_up_to_the_whole():
    car = car_of(MIXED, HISTORIES)
    for parts in (car.by_year, car.by_month, car.by_instrument):
        assert sum(part.expected_cost for part in parts) == pytest.approx(car.expected_cost)
    assert sum(part.tail_mean for part in car.by_instrument) == pytest.approx(car.tail_mean)
    shares = {factor.name: factor.tail_share for factor in car.by_factor}
    dollars = next(part for part in car.by_instrument if part.name == "dollars")
    from_dollars = (dollars.tail_mean - dollars.expected_cost) / (car.tail_mean - car.expected_cost)
    assert shares["USD"] == pytest.approx(from_dollars, abs=0.002)
    assert sum(shares.values()) == pytest.approx(1, abs=1e-5)
    assert (car.chance_over_budget > 0.05) == (car.car > 330)


def test_strategies_meet_the_same_scenarios():
    car = car_of(MIXED, HISTORIES)
    plan, short, long, same = car.strategies
    assert plan.car == same.car == car.car
    assert plan.expected_cost == pytest.approx((short.expected_cost + long.expected_cost) / 2, 0.02)
    assert long.car_minus_expected < short.car_minus_expected
    assert long.expected_cost > short.expected_cost
    assert long.debt.refixed_share == 0
    assert short.debt.refixed_share == pytest.approx(2000 / short.debt.outstanding)


def test_the_profile_of_the_debt_by_hand():
    still = {symbol: flat(series["2018-12-31"]) for symbol, series in HISTORIES.items()}
    debt = car_of(MIXED, still).debt
    total = 2000 + 230 + 600 + 2000
    assert (debt.outstanding, debt.refixed_share) == pytest.approx((total, 2000 / total))
    maturity = (2230 * 10 + 600 * 5 + 2000 * 0.5) / total
    assert debt.average_maturity_years == pytest.approx(maturity, abs=0.005)


def test_a_point_on_all_rates_costs_a_percent_a_year_of_what_is_refixed():
    shocks = {shock.name: shock.change for shock in car_of(LOAN, HISTORIES).shocks}
    assert shocks == pytest.approx(
        {"rates +100 bp": 10 * 365 / 360, "rates +300 bp": 30 * 365 / 360}
    )


def test_a_shock_can_name_its_factors():
    shock = 'shocks = [{ name = "euro", fx_percent = 50, only = ["EUR"] }]'
    car = car_of(MIXED + shock, HISTORIES)
    euros = next(part for part in car.by_instrument if part.name == "euros")
    assert car.shocks[0].change == pytest.approx(euros.expected_cost / 2)


@pytest.mark.parametrize("model", ["live", "arima"])
@pytest.mark.parametrize("level", [0.0, -0.5])
def test_zero_and_negative_rates(model, level):
    rates = {day: x - 8 + level for day, x in walk(8, 0.002, 5).items()}
    valued = valuation(LOAN + f'scenarios.model = "{model}"', {"BANK": rates})
    car = valued.message()
    assert car.expected_cost == pytest.approx(10 * level, abs=2.5)
    assert 0.5 < car.car - car.expected_cost < 6
    assert valued.scenarios.levels["bank"].min() < level / 100
    assert (car.relative_car is None) == (car.expected_cost <= 0)


def test_a_higher_forecast_of_a_rates_volatility_raises_the_risk():
    calm, wild = (car_of(LOAN, HISTORIES, forecasts={"BANK": size}) for size in (1.0, 2.5))
    assert wild.car - wild.expected_cost > 1.3 * (calm.car - calm.expected_cost)


def test_inflation_carries_on_at_its_pace():
    days = list(flat(0))
    index = {day: 6 * 1.04 ** ((n + 1 - len(days)) / 261) for n, day in enumerate(days)}
    linked = 'indices.UDI = "UDI"\ndebt = [{kind="schedule", index="UDI", amounts={2019-12=100}}]'
    car = car_of(YEAR + linked, {"UDI": index})
    assert car.expected_cost == pytest.approx(600 * 1.04 ** (11.5 / 12), rel=1e-3)


def test_inverted_and_crossed_quotes_give_the_same_figures():
    dollar, euro = HISTORIES["USDMXN"], HISTORIES["EURMXN"]
    histories = HISTORIES | {
        "MXNUSD": {day: 100 / x for day, x in dollar.items()},
        "EURUSD": {day: euro[day] / x for day, x in dollar.items()},
        "USDEUR": {day: x / euro[day] for day, x in dollar.items()},
    }
    direct = car_of(PAYMENT + DOLLAR, histories)
    for quote in (
        'symbol = "MXNUSD", inverted = true, per = 100',
        'symbol = "EURMXN", divided_by = "EURUSD"',
        'symbol = "USDEUR", times = "EURMXN"',
    ):
        other = car_of(PAYMENT + f"fx.USD = {{ {quote} }}", histories)
        assert (other.expected_cost, other.car) == pytest.approx((direct.expected_cost, direct.car))


def test_a_cross_of_pegged_currencies_has_no_risk_whatever_its_legs_do():
    pegged = HISTORIES | {"EURUSD": {day: x / 20 for day, x in HISTORIES["EURMXN"].items()}}
    cross = 'fx.USD = { symbol = "EURMXN", divided_by = "EURUSD" }'
    car = car_of(PAYMENT + cross, pegged, forecasts={"EURMXN": 0.2, "EURUSD": 0.2})
    assert car.car == pytest.approx(2000)


def test_forwards_set_the_expected_path():
    forwards = 'fx.USD = { symbol = "USDMXN", forwards = { 2019-12 = 22 } }'
    assert car_of(PAYMENT + forwards, HISTORIES).expected_cost == pytest.approx(2200, rel=0.004)
    curve = LOAN.replace('"percent" }', '"percent", forwards = { 2019-06 = 10 } }')
    assert car_of(curve, HISTORIES).by_month[8].expected_cost == pytest.approx(100 * 30 / 360)


def test_currencies_that_move_together_are_riskier_than_unrelated_ones():
    two = PAYMENT.replace("}}]", '}}, {kind="schedule", currency="EUR", amounts={2019-12=100}}]')
    two += 'fx = { USD = "USDMXN", EUR = "EURMXN" }'
    alike = car_of(two, HISTORIES | {"EURMXN": HISTORIES["USDMXN"]})
    alone = car_of(PAYMENT + DOLLAR, HISTORIES)
    assert alike.relative_car == pytest.approx(alone.relative_car, abs=0.01)
    assert car_of(two, HISTORIES).relative_car < alike.relative_car - 0.02


def test_a_change_of_car_is_news_and_not_noise():
    """With the price standing still, the figure glides, into a new month too."""
    dollar = {"USDMXN": HISTORIES["USDMXN"] | flat(20.0, "2019-01-01", "2019-02-28")}
    days = ["2019-01-31", "2019-02-01", "2019-02-04", "2019-02-05"]
    cars = [car_of(PAYMENT + DOLLAR + "scenarios.paths = 1000", dollar, day) for day in days]
    # New random numbers each day would move it by 1.4 standard errors.
    assert np.abs(np.diff([car.car for car in cars])).max() < 0.4 * cars[0].standard_error


def test_paid_interest_becomes_fact():
    schedule = PAYMENT.replace("2019-12=100", "2019-01=10, 2019-12=100") + DOLLAR
    later = walk(25, 0.007, 6, "2019-01-01", "2019-12-31")
    dollar = {"USDMXN": HISTORIES["USDMXN"] | later}
    january, december = (
        np.mean([x for day, x in later.items() if day.startswith(month)])
        for month in ("2019-01", "2019-12")
    )
    midway = car_of(schedule, dollar, "2019-06-14")
    assert midway.paid == midway.by_month[0].car == pytest.approx(10 * january)
    assert midway.shocks[0].change == pytest.approx(0.1 * (midway.expected_cost - midway.paid))
    over = car_of(schedule, dollar, "2019-12-31")
    assert over.car == over.paid == pytest.approx(10 * january + 100 * december)


def test_later_closes_change_nothing():
    later = {s: x | walk(50, 0.02, 7, "2019-01-01", "2019-06-28") for s, x in HISTORIES.items()}
    assert car_of(MIXED, later) == car_of(MIXED, HISTORIES)


def test_a_change_of_unit_in_the_history_degrades_the_result():
    rebased = {day: x * (10 if day < "2017-03" else 1) for day, x in HISTORIES["UDI"].items()}
    car = car_of(MIXED, HISTORIES | {"UDI": rebased})
    assert (car.status, car.suspect) == ("degraded", ["UDI"])


def test_a_rolling_window_starts_with_the_next_month():
    rolling = LOAN.replace('{ from = "2019-01", to = "2019-12" }', "{ months = 18 }")
    car = car_of(rolling, HISTORIES, "2018-09-12")
    assert (car.window.first, car.window.last) == ("2018-10", "2020-03")
    assert [(year.year, year.months) for year in car.by_year] == [(2018, 3), (2019, 12), (2020, 3)]


@pytest.mark.parametrize(
    ("history", "day", "complaint"),
    [
        (flat(20.0, "2018-08-01"), "2018-12-31", "USD has 5 whole months of history"),
        (flat(20.0), "2015-12-31", "USDMXN, the symbol for USD, has had no close yet"),
        (flat(20.0, "2019-03-01", "2020-12-31"), "2020-12-31", "must reach back to 2019-01"),
    ],
)
def test_too_little_history_is_explained(history, day, complaint):
    with pytest.raises(DataError, match=complaint):
        car_of(PAYMENT + DOLLAR, {"USDMXN": history}, day)


def test_a_bill_whose_price_would_be_infinite_is_explained():
    bill = '{kind="bill", amount=1, rate=-20, issued=2019-01-01, matures=2023-12-06}'  # 1,800 days
    with pytest.raises(DataError, match="check the units"):
        car_of(YEAR + f"debt = [{bill}]")
