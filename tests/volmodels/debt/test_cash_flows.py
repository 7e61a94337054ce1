"""Each instrument's interest against a calculation by hand, on factors that never move."""

from datetime import date, timedelta

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support.debt import car_of, flat

HEAD = """
currency = "MXN"
rates_in = "percent"
scenarios.paths = 200
fx.USD = "USDMXN"
rates.overnight = { symbol = "ON", quoted_in = "percent" }
indices.UDI = "UDI"
"""
STILL = {"USDMXN": flat(20.0), "ON": flat(8.0), "UDI": flat(6.0)}


def costs(debt, basis="cash", more="", months=12, histories=STILL, on="2018-12-31"):
    window = f'window = {{ from = "2019-01", months = {months} }}'
    car = car_of(f'{HEAD}{window}\nbasis = "{basis}"\ndebt = [{debt}]\n{more}', histories, on)
    assert car.car == pytest.approx(car.expected_cost, rel=1e-12)
    assert car.standard_error == 0
    return {month.month: month.expected_cost for month in car.by_month if month.expected_cost}


def test_a_bill_costs_its_discount_when_it_matures():
    bill = '{kind="bill", amount=1000, rate=8, issued=2019-01-10, matures=2019-04-11}'
    discount = 1000 - 1000 / (1 + 0.08 * 91 / 360)
    assert costs(bill) == pytest.approx({"2019-04": discount})
    days = {"2019-01": 22, "2019-02": 28, "2019-03": 31, "2019-04": 10}
    assert costs(bill, "accrual") == pytest.approx({m: discount * n / 91 for m, n in days.items()})


def test_a_bill_still_to_be_sold_takes_the_rate_of_its_month():
    bill = """{kind="bill", amount=1000, reference="overnight", spread=0.5,
        issued=2019-03-07, matures=2019-04-04}""".replace("\n", "")
    assert costs(bill) == pytest.approx({"2019-04": 1000 - 1000 / (1 + 0.085 * 28 / 360)})


def test_a_fixed_bond_pays_every_182_days():
    coupon = 1000 * 0.075 * 182 / 360
    bond = '{kind="fixed", amount=1000, rate=7.5, matures=2027-06-03}'
    assert costs(bond) == pytest.approx({"2019-06": coupon, "2019-12": coupon})
    assert sum(costs(bond, "accrual").values()) == pytest.approx(75 * 365 / 360)


def test_a_bond_issued_in_august_accrues_five_sixths_of_a_coupon():
    bond = """{kind="fixed", amount=1200, rate=10, every="6m", day_count="30/360",
        issued=2019-08-01, matures=2029-08-01}""".replace("\n", "")
    assert sum(costs(bond, "accrual").values()) == pytest.approx(60 * 5 / 6)
    assert costs(bond) == {}


def test_a_floater_compounds_the_overnight_rate_and_adds_its_spread():
    note = """{kind="floating", amount=1000, reference="overnight", spread=0.2,
        issued=2019-01-03, matures=2019-03-28}""".replace("\n", "")
    coupon = 1000 * ((1 + 0.08 / 360) ** 28 - 1 + 0.002 * 28 / 360)
    assert costs(note) == pytest.approx(dict.fromkeys(["2019-01", "2019-02", "2019-03"], coupon))


@pytest.mark.parametrize(
    ("terms", "first_rate", "second_rate"),
    [("", -0.005, 0.03), (", floor=0", 0.0, 0.03), (", cap=2", -0.005, 0.02)],
)
def test_a_term_loan_is_set_as_each_period_starts(terms, first_rate, second_rate):
    rates = flat(-0.5, last="2019-01-31") | flat(3.0, "2019-02-01", "2019-12-31")
    loan = f"""{{kind="floating", amount=1000, reference="overnight", spread=1, every="3m",
        reset="period", issued=2019-01-15, matures=2019-07-15{terms}}}""".replace("\n", "")
    assert costs(loan, histories={"ON": rates}, on="2019-12-31") == pytest.approx(
        {
            "2019-04": 1000 * (first_rate + 0.01) * 90 / 360,
            "2019-07": 1000 * (second_rate + 0.01) * 91 / 360,
        }
    )


@pytest.mark.parametrize(
    ("terms", "worth"),
    [
        ('kind="linked", index="UDI"', 6),
        ('kind="fixed", currency="USD"', 20),
        ('kind="linked", index="UDI", index_base=4, currency="USD"', 20 * 6 / 4),
    ],
)
def test_a_coupon_is_worth_its_index_and_its_currency(terms, worth):
    coupon = 1000 * 0.04 * 182 / 360 * worth
    bond = f"{{{terms}, amount=1000, rate=4, matures=2019-06-13}}"
    assert costs(bond) == pytest.approx({"2019-06": coupon})


def test_a_schedule_is_converted_and_cut_to_the_window():
    schedule = '{kind="schedule", currency="USD", amounts={2019-03=10, 2020-03=99}}'
    assert costs(schedule) == costs(schedule, "accrual") == {"2019-03": 200}


def test_a_loan_repaid_in_equal_parts():
    loan = """{kind="fixed", amount=1200, rate=10, every="3m", day_count="30/360",
        issued=2018-12-15, matures=2019-12-15, repayment="linear"}""".replace("\n", "")
    due = {"2019-03": 30, "2019-06": 22.5, "2019-09": 15, "2019-12": 7.5}
    assert costs(loan) == pytest.approx(due)


def test_an_annuity_costs_its_instalments_less_its_principal():
    loan = """{kind="fixed", amount=1000, rate=12, every="1m", day_count="30/360",
        issued=2018-12-01, matures=2019-12-01, repayment="annuity"}""".replace("\n", "")
    instalment = 1000 * 0.01 / (1 - 1.01**-12)
    paid = costs(loan)
    assert paid["2019-02"] == pytest.approx(0.01 * (1010 - instalment))
    assert sum(paid.values()) == pytest.approx(12 * instalment - 1000)


@given(
    start=st.integers(0, 400),
    life=st.integers(1, 900),
    every=st.sampled_from(["1d", "28d", "182d", "1m", "3m", "1y"]),
    basis=st.sampled_from(["cash", "accrual"]),
)
def test_over_its_life_a_bond_pays_for_every_day_once(start, life, every, basis):
    issued = date(2019, 1, 1) + timedelta(start)
    bond = f"""{{kind="fixed", amount=365, rate=10, every="{every}", day_count="actual/365",
        issued={issued}, matures={issued + timedelta(life)}}}""".replace("\n", "")
    assert sum(costs(bond, basis, months=48).values()) == pytest.approx(0.1 * life)


def plan(issue, more=""):
    return f"debt_as_of = 2018-12-31\nplan = [{{{issue}, share=1}}]\n{more}"


@pytest.mark.parametrize("tenor", ["28d", "3m", "5y"])
@pytest.mark.parametrize("matures", ["2019-03-01", "2019-03-17", "2019-12-31"])
def test_refinancing_at_the_same_rate_leaves_no_gap_and_no_overlap(tenor, matures):
    bond = f'{{kind="fixed", amount=360, rate=8, matures={matures}}}'
    again = plan(f'kind="fixed", reference="overnight", tenor="{tenor}"')
    assert sum(costs(bond, "accrual", again, months=24).values()) == pytest.approx(0.08 * 731)


@pytest.mark.parametrize(
    ("issue", "paid"),
    [
        ('kind="fixed", every="6m"', {"2019-08": 0.08 * 181 / 360}),
        ('kind="linked", index="UDI", currency="USD"', {"2019-08": 0.08 * 181 / 360}),
        ('kind="floating", every="6m", reset="period", spread=1', {"2019-08": 0.09 * 181 / 360}),
    ],
)
def test_new_borrowing_pays_its_first_coupon_six_months_on(issue, paid):
    new = plan(f'{issue}, reference="overnight", tenor="5y"', "borrowing = {2019-02 = 1000}")
    assert costs("", more=new) == pytest.approx({m: 1000 * x for m, x in paid.items()})


def test_planned_bills_are_rolled_over():
    bills = plan('kind="bill", reference="overnight", tenor="91d"', "borrowing = {2019-04 = 1000}")
    discount = 1000 - 1000 / (1 + 0.08 * 91 / 360)
    assert costs("", more=bills) == pytest.approx(
        {"2019-07": discount, "2019-10": discount * 92 / 91}
    )


def test_a_new_bond_keeps_the_rate_of_its_month_and_a_floater_does_not():
    rates = {"ON": flat(2.0, last="2019-01-31") | flat(6.0, "2019-02-01", "2019-12-31")}
    for kind, later in (('"fixed"', 0.02), ('"floating", every="1m", reset="period"', 0.06)):
        new = plan(f'kind={kind}, reference="overnight", tenor="5y"', "borrowing = {2019-01 = 360}")
        accrued = costs("", "accrual", new, histories=rates, on="2019-12-31")
        assert (accrued["2019-01"], accrued["2019-06"]) == pytest.approx((0.02 * 31, later * 30))


def test_foreign_principal_is_refinanced_at_the_exchange_rate_of_its_day():
    dollar = flat(20.0, last="2019-01-31") | flat(30.0, "2019-02-01", "2019-06-28")
    dollar |= flat(10.0, "2019-07-01", "2019-12-31")
    bond = '{kind="fixed", currency="USD", amount=360, rate=0, matures=2019-06-01}'
    pesos = plan('kind="fixed", rate=10, tenor="5y"')
    accrued = costs(bond, "accrual", pesos, histories={"USDMXN": dollar}, on="2019-12-31")
    assert accrued["2019-11"] == pytest.approx(360 * 30 * 0.10 * 30 / 360)


def test_money_to_repay_with_waits_for_debt_to_mature():
    bond = '{kind="fixed", amount=360, rate=0, matures=2019-06-01}'
    repaying = plan('kind="fixed", rate=10, tenor="5y"', "borrowing = {2019-02 = -180}")
    assert costs(bond, "accrual", repaying)["2019-06"] == pytest.approx(180 * 0.1 * 30 / 360)
    assert costs(bond.replace("}", ", refinance=false}"), "accrual", repaying) == {}
