"""What hedges, stated fixings and the three measures do to the cost and to the debt's profile."""

import math
from datetime import date

import numpy as np
import pytest

from tests.support.debt import by_month, car_of, flat, table, valuation, walk
from volmodels.errors import DataError

MEASURES = ["interest", "total", "cash-flow"]
HEAD = """
currency = "MXN"
rates_in = "percent"
window = { from = "2019-01", months = 24 }
scenarios.paths = 400
fx.USD = "USDMXN"
rates.bank = { symbol = "BANK", quoted_in = "percent" }
indices.UDI = "UDI"
"""
CURVES = """
curves.MXN = { quoted_in = "percent", yields = "zero", tenors = { 1y = "MX1Y" } }
curves.USD = { quoted_in = "percent", yields = "zero", tenors = { 1y = "US1Y" } }
"""
MOVING = {
    "USDMXN": walk(20, 0.007, 1),
    "BANK": walk(8, 0.008, 3),
    "MX1Y": walk(8, 0.005, 4),
    "US1Y": walk(3, 0.005, 5),
}
LOAN = {
    "name": "loan",
    "kind": "floating",
    "amount": 3600,
    "reference": "bank",
    "spread": 1,
    "every": "3m",
    "reset": "period",
    "issued": date(2018, 2, 15),
    "matures": date(2023, 2, 15),
}
BOND = {
    "name": "bond",
    "kind": "fixed",
    "currency": "USD",
    "amount": 100,
    "rate": 5,
    "every": "6m",
    "day_count": "30E/360",
    "issued": date(2017, 6, 15),
    "matures": date(2020, 6, 15),
}


def hedged(debt, head="", histories=MOVING, on="2018-12-31", **hedge):
    hedges = table("hedges", name="hedge", debt=debt["name"], **hedge) if hedge else ""
    return car_of(HEAD + head + table("debt", **debt) + hedges, histories, on)


def risk(car):
    return car.tail_mean - car.expected_cost


@pytest.mark.parametrize("stated", [None, {"2020-03-02": 1.13}])
def test_a_coupon_that_is_already_fixed_is_exact(stated):
    """The rate fell to zero within days, so the month's average would give a quarter of this."""
    rates = flat(1.55, last="2020-02-28") | {"2020-03-02": 1.2 if stated else 1.13}
    rates |= flat(0.1, "2020-03-03", "2020-03-31")
    dates = {"issued": date(2020, 3, 2), "matures": date(2021, 3, 2)}
    loan = LOAN | dates | {"amount": 50e6, "spread": 0, "fixings": stated}
    car = hedged(loan, 'basis = "cash"', {"BANK": rates}, "2020-03-31")
    (june,) = [month for month in car.by_month if month.month == "2020-06"]
    assert june.expected_cost == june.car == pytest.approx(144_389, abs=0.5)


def test_a_stated_fixing_needs_no_history_of_its_day():
    short = walk(8, 0.01, 1, "2017-12-01")
    fixed = BOND | {"currency": None, "rate": None, "reference": "bank"}
    with pytest.raises(DataError, match="bank must reach back to 2017-06-15"):
        hedged(fixed, histories={"BANK": short})
    car = hedged(fixed | {"fixings": {"2017-06-13": 6}}, histories={"BANK": short})
    assert by_month(car)["2019-02"] == pytest.approx(0.5)


@pytest.mark.parametrize("measure", MEASURES)
@pytest.mark.parametrize(
    "terms",
    [
        {},
        {"reset": "daily"},
        {"floor": 7.5, "repayment": "linear"},
        {"issued": None, "roll": "following", "fixing_days": 2},
    ],
)
def test_a_loan_fully_swapped_to_fixed_is_a_fixed_loan(measure, terms):
    head = f'measure = "{measure}"'
    swapped = hedged(LOAN | terms, head, kind="swap", rate=7)
    kept = {key: terms[key] for key in terms.keys() & {"repayment", "issued", "roll"}}
    as_fixed = {"kind": "fixed", "rate": 8, "reference": None, "spread": None, "reset": None}
    fixed = hedged(LOAN | kept | as_fixed, head)
    assert risk(hedged(LOAN | terms, head)) > 10
    assert risk(swapped) == pytest.approx(0, abs=1e-6)
    assert by_month(swapped) == pytest.approx(by_month(fixed))
    assert swapped.debt.refixed_share == pytest.approx(fixed.debt.refixed_share)
    assert swapped.debt.average_refixing_years == pytest.approx(fixed.debt.average_refixing_years)


@pytest.mark.parametrize("measure", MEASURES)
@pytest.mark.parametrize("repayment", ["bullet", "linear"])
@pytest.mark.parametrize(
    "hedge",
    [
        {"kind": "cross-currency swap", "rate": 9, "fx_rate": 19},
        {"kind": "cross-currency swap"},
        {"kind": "forward", "fx_rate": 21},
        {"kind": "forward"},
    ],
)
def test_a_fully_hedged_foreign_bond_has_no_risk(measure, repayment, hedge):
    head, bond = f'measure = "{measure}"{CURVES}', BOND | {"repayment": repayment}
    assert risk(hedged(bond, head)) > 3
    car = hedged(bond, head, on="2018-12-12", **hedge)
    assert risk(car) == pytest.approx(0, abs=1e-6)
    assert [shock.change for shock in car.shocks] == pytest.approx([0, 0], abs=1e-6)
    assert (car.debt.by_currency, car.debt.by_currency_after_hedges) == ({"USD": 1}, {"MXN": 1})


def test_hedged_payments_are_those_of_the_contract():
    head = 'measure = "cash-flow"'
    swap = hedged(BOND, head, kind="cross-currency swap", rate=9, fx_rate=19)
    coupon = 1900 * 0.09 / 2
    assert by_month(swap) == pytest.approx(
        {"2019-06": coupon, "2019-12": coupon, "2020-06": 1900 + coupon}
    )
    forward = hedged(BOND, head, kind="forward", fx_rate=21)
    assert by_month(forward) == pytest.approx({"2019-06": 52.5, "2019-12": 52.5, "2020-06": 2152.5})


def test_a_forward_without_a_rate_follows_covered_interest_parity():
    car = hedged(BOND, f'measure = "cash-flow"{CURVES}', kind="forward")
    years = (BOND["matures"] - date(2018, 12, 31)).days / 365.25
    rate = 20 * math.exp((0.08 - 0.03) * years)
    assert by_month(car)["2020-06"] == pytest.approx(102.5 * rate)
    assert any(f"a forward rate of {rate:.6g}" in note for note in car.notes)


def test_a_forward_on_its_own_fixes_the_price_of_one_payment():
    due = table("debt", kind="schedule", currency="USD", amounts={"2019-09": 10})
    terms = {"currency": "USD", "amount": 10, "matures": date(2019, 9, 20), "fx_rate": 21}
    car = car_of(HEAD + due + table("hedges", kind="forward", covers="interest", **terms), MOVING)
    assert (car.expected_cost, car.car) == pytest.approx((210, 210))


@pytest.mark.parametrize(
    ("hedge", "refixed"),
    [
        ({"kind": "swap", "rate": 7, "ratio": 0.25}, 0.75),
        ({"kind": "swap", "rate": 7, "matures": date(2019, 8, 15)}, 1),
        ({"kind": "cap", "cap": 9, "premium": 10}, 1),
    ],
)
def test_hedges_change_the_refixing_and_not_the_debt(hedge, refixed):
    plain, car = hedged(LOAN), hedged(LOAN, **hedge)
    assert (car.debt.outstanding, car.debt.by_kind) == (3600, {"floating": 1})
    assert car.debt.average_maturity_years == plain.debt.average_maturity_years
    assert car.redemptions == plain.redemptions
    assert car.debt.refixed_share == pytest.approx(refixed)
    assert risk(car) < 0.95 * risk(plain)


def test_a_swap_can_start_later_and_end_sooner():
    still = {"BANK": flat(8.0)}
    dates = {"start": date(2019, 5, 15), "matures": date(2019, 11, 15)}
    costs = by_month(hedged(LOAN, histories=still, kind="swap", rate=5, **dates))
    assert [costs[f"2019-{month}"] for month in ("04", "05", "06", "11", "12")] == pytest.approx(
        [0.9 * 30, 0.9 * 14 + 0.6 * 17, 0.6 * 30, 0.6 * 14 + 0.9 * 16, 0.9 * 31]
    )


def test_a_swap_that_has_ended_needs_no_price():
    ended = hedged(LOAN, CURVES, kind="swap", matures=date(2018, 8, 15))
    assert ended.expected_cost == pytest.approx(hedged(LOAN).expected_cost, rel=0.01)
    assert not any("priced" in note for note in ended.notes)


def test_a_fixed_bond_swapped_to_floating_is_a_floating_loan():
    bond = LOAN | {"kind": "fixed", "rate": 8, "reference": None, "spread": None, "reset": None}
    swapped = hedged(bond, kind="swap", rate=7, reference="bank")
    assert by_month(swapped) == pytest.approx(by_month(hedged(LOAN)))
    assert swapped.debt.refixed_share == 1


def test_a_collar_keeps_every_path_between_its_strikes():
    collar = table("hedges", kind="collar", debt="loan", floor=7.9, cap=8.1, premium=0)
    costs = valuation(HEAD + table("debt", **LOAN) + collar, MOVING).costs_by_month[-1]
    assert (costs.min(), costs.max()) == pytest.approx((31 * 0.89, 31 * 0.91))


@pytest.mark.parametrize("premium", [36, "1%"])
def test_a_premium_is_paid_at_the_start_and_accrued_until_the_end(premium):
    dates = {"start": date(2019, 2, 15), "matures": date(2020, 2, 15)}
    extra = {}
    for basis in ("cash", "accrual"):
        head, still = f'basis = "{basis}"', {"BANK": flat(8.0)}
        capped = hedged(LOAN, head, still, kind="cap", cap=20, premium=premium, **dates)
        plain = by_month(hedged(LOAN, head, still))
        extra[basis] = {month: x - plain[month] for month, x in by_month(capped).items()}
        assert sum(extra[basis].values()) == pytest.approx(36)
    assert extra["cash"]["2019-02"] == pytest.approx(36)
    assert extra["accrual"]["2019-03"] == pytest.approx(36 * 31 / 365)


def test_strategies_vary_the_hedge_ratio():
    head = "strategies = { none = { hedge = 0 }, all = { hedge = 1 } }"
    half, none, full = hedged(LOAN, head, kind="swap", rate=7, ratio=0.5).strategies
    assert none.car == hedged(LOAN).car
    assert half.car_minus_expected == pytest.approx(none.car_minus_expected / 2)
    assert full.car_minus_expected == pytest.approx(0, abs=1e-6)
    assert [each.debt.refixed_share for each in (none, half, full)] == [1, 0.5, 0]


def after_the_window(debt, measure, more="", **histories):
    text = f'measure = "{measure}"{HEAD}{more}{table("debt", **debt) if debt else ""}'
    return car_of(text, histories, "2020-12-31")


DEVALUED = flat(20.0, last="2019-03-29") | flat(25.0, "2019-04-01", "2020-12-31")


@pytest.mark.parametrize(
    ("terms", "histories"),
    [
        ({}, {"USDMXN": DEVALUED}),
        ({"kind": "linked", "currency": None, "index": "UDI"}, {"UDI": DEVALUED}),
    ],
)
def test_the_three_measures_of_a_bond_that_matures_after_a_devaluation(terms, histories):
    interest, total, cash = (after_the_window(BOND | terms, m, **histories) for m in MEASURES)
    assert interest.car == pytest.approx(5 * (20 * 3 + 25 * (14 + 14 / 30)) / 12)
    assert total.car == pytest.approx(interest.car + 100 * 5)
    assert by_month(total)["2019-04"] == pytest.approx(by_month(interest)["2019-04"] + 500)
    assert cash.car == pytest.approx(25 * (3 * 2.5 + 100))
    assert (cash.measure, cash.basis) == ("cash-flow", "cash")


def test_new_foreign_issues_are_revalued_and_repaid_too():
    plan = """debt_as_of = 2018-12-31
    borrowing = { 2019-02 = 2000 }
    plan = [{kind="fixed", currency="USD", rate=0, tenor="1y", share=1}]
    """
    total, cash = (after_the_window(None, m, plan, USDMXN=DEVALUED) for m in MEASURES[1:])
    assert by_month(total) == pytest.approx({"2019-04": 500})
    assert by_month(cash) == pytest.approx({"2020-02": 2500})


def test_a_bills_cash_flow_is_its_face_value():
    dates = {"issued": date(2019, 1, 10), "matures": date(2019, 4, 11)}
    bill = {"kind": "bill", "amount": 1000, "rate": 8} | dates
    assert by_month(after_the_window(bill, "cash-flow")) == {"2019-04": 1000}


def test_the_total_cost_shows_the_risk_of_foreign_principal():
    interest, total = (hedged(BOND, f'measure = "{measure}"') for measure in MEASURES[:2])
    assert risk(total) > 10 * risk(interest)
    assert total.shocks[0].change == pytest.approx(0.1 * (2000 + total.expected_cost))
    assert sum(each.expected_cost for each in total.by_instrument) == pytest.approx(
        total.expected_cost
    )


def test_a_floating_annuity_sets_its_instalment_again_at_each_reset():
    rates = walk(8, 0.02, 9, last="2020-12-31")
    dates = {"issued": date(2019, 1, 2), "matures": date(2020, 1, 2), "day_count": "30E/360"}
    loan = LOAN | dates | {"repayment": "annuity"}
    balance, expected = 3600, []
    for left, month in zip((4, 3, 2, 1), (1, 4, 7, 10), strict=True):
        rate = (rates[f"2019-{month:02}-02"] + 1) / 400
        expected.append(balance * rate / (1 - (1 + rate) ** -left))
        balance += balance * rate - expected[-1]
    cash = after_the_window(loan, "cash-flow", BANK=rates)
    assert list(by_month(cash).values()) == pytest.approx(expected)
    assert np.ptp(expected) > 1


def test_what_a_debt_office_reports():
    head = "gdp = { 2019 = 56_000, 2020 = 112_000 }\nrevenue = 11_200"
    text = HEAD + head + table("debt", **LOAN) + table("debt", **BOND)
    car = car_of(text, {"USDMXN": flat(20.0), "BANK": flat(8.0)})
    today, debt = date(2019, 1, 1), car.debt
    days = 3600 * (date(2019, 2, 15) - today).days + 2000 * (BOND["matures"] - today).days
    assert debt.average_refixing_years == pytest.approx(days / 5600 / 365.25, abs=1e-6)
    assert debt.by_currency == pytest.approx({"MXN": 36 / 56, "USD": 20 / 56}, abs=1e-6)
    assert debt.by_kind == pytest.approx({"floating": 36 / 56, "fixed": 20 / 56}, abs=1e-6)
    assert [(each.year, each.amount) for each in car.redemptions] == [(2020, 2000), (2023, 3600)]
    gdp, revenue = car.ratios
    assert (gdp.debt, revenue.debt) == (0.1, 0.5)
    assert gdp.car == pytest.approx(car.car / 168_000, abs=1e-6)
    last = car.by_year[1]
    assert last.ratios[0].expected_cost == pytest.approx(last.expected_cost / 112_000, abs=1e-6)
    assert car.by_year[0].debt.maturing_share == pytest.approx(20 / 56, abs=1e-6)
