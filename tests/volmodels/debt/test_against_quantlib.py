"""Dates, coupons, swap legs, option payoffs and curves, against QuantLib's on the same inputs."""

import random
from collections import Counter
from datetime import date, timedelta

import numpy as np
import pytest
import QuantLib as ql

from tests.support.debt import by_month, car_of, flat, portfolio_from, table, valuation, walk
from volmodels.debt.conventions import year_fractions
from volmodels.debt.curves import ZeroCurve, bootstrap
from volmodels.debt.legs import leg_of
from volmodels.debt.months import day_of, format_date

BRAZIL = ql.Brazil(ql.Brazil.Settlement)
DAY_COUNTS = {
    "ACT/360": ql.Actual360(),
    "Act/365F": ql.Actual365Fixed(),
    "ACT/ACT ISDA": ql.ActualActual(ql.ActualActual.ISDA),
    "30E/360": ql.Thirty360(ql.Thirty360.European),
    "30/360 US": ql.Thirty360(ql.Thirty360.USA),
    "Bond basis": ql.Thirty360(ql.Thirty360.BondBasis),
    "BUS/252": ql.Business252(BRAZIL),
}
ROLLS = {
    "none": ql.Unadjusted,
    "following": ql.Following,
    "Modified Following": ql.ModifiedFollowing,
    "preceding": ql.Preceding,
    "modified preceding": ql.ModifiedPreceding,
}
CALENDARS = {
    "weekends": ql.WeekendsOnly(),
    "TARGET": ql.TARGET(),
    "US": ql.UnitedStates(ql.UnitedStates.FederalReserve),
    "UK": ql.UnitedKingdom(),
    "ANBIMA": BRAZIL,
    "TARGET + UK": ql.JointCalendar(ql.TARGET(), ql.UnitedKingdom()),
}
HEAD = """
currency = "EUR"
rates_in = "percent"
basis = "cash"
window = { from = "2019-01", months = 84 }
scenarios.paths = 200
rates.euribor = { symbol = "E3M", quoted_in = "percent" }
"""
PATH = {day: x - 2 for day, x in walk(4, 0.02, 1, "2018-01-01", "2025-12-31").items()}
LOAN = {
    "name": "loan",
    "kind": "floating",
    "amount": 1e6,
    "reference": "euribor",
    "every": "3m",
    "reset": "period",
    "calendar": "TARGET",
    "roll": "modified following",
    "fixing_days": 2,
    "issued": date(2019, 3, 29),
    "matures": date(2024, 3, 29),
}


def ql_date(when):
    return ql.Date(when.day, when.month, when.year)


def schedule(issued, matures, months, calendar="TARGET", roll="Modified Following"):
    ends_month = (matures + timedelta(1)).day == 1
    tenor, rule = ql.Period(months, ql.Months), ql.DateGeneration.Backward
    unadjusted = ql.Schedule(
        *(ql_date(issued), ql_date(matures), tenor, ql.NullCalendar()),
        *(ql.Unadjusted, ql.Unadjusted, rule, ends_month),
    )
    if ends_month:  # QuantLib would take each month's last business day, whatever the roll
        rolled = [CALENDARS[calendar].adjust(day, ROLLS[roll]) for day in unadjusted]
        regular = [unadjusted.isRegular(n) for n in range(1, len(unadjusted))]
        return ql.Schedule(
            rolled, CALENDARS[calendar], ROLLS[roll], ROLLS[roll], tenor, rule, True, regular
        )
    return ql.Schedule(
        *(ql_date(issued), ql_date(matures), tenor, CALENDARS[calendar]),
        *(ROLLS[roll], ROLLS[roll], rule, False),
    )


def paid(*legs):
    """By month. The first leg is paid, and a second is received."""
    amounts = Counter()
    for sign, leg in zip((1, -1), legs, strict=False):
        for flow in leg:
            amounts[flow.date().ISO()[:7]] += sign * flow.amount()
    return pytest.approx({month: x for month, x in amounts.items() if abs(x) > 1e-9}, abs=1e-4)


def ours(text):
    return by_month(car_of(HEAD + text, {"E3M": PATH}, "2025-12-31"))


@pytest.fixture
def euribor():
    ql.Settings.instance().evaluationDate = ql.Date(31, 12, 2025)
    index = ql.Euribor3M()
    for day, rate in PATH.items():
        if index.isValidFixingDate(when := ql_date(date.fromisoformat(day))):
            index.addFixing(when, rate / 100, True)
    return index


def floating_leg(index, notionals=(1e6,), **terms):
    dates = schedule(LOAN["issued"], LOAN["matures"], 3)
    leg = ql.IborLeg(notionals, dates, index, ql.Actual360(), ql.ModifiedFollowing, **terms)
    volatility = ql.ConstantOptionletVolatility(0, ql.TARGET(), ql.Following, 0.0, ql.Actual360())
    pricer = ql.BlackIborCouponPricer(ql.OptionletVolatilityStructureHandle(volatility))
    ql.setCouponPricer(leg, pricer)
    return leg


@pytest.mark.parametrize("written", DAY_COUNTS)
def test_day_counts(written):
    bond = table("debt", kind="fixed", amount=1, rate=1, matures=date(2030, 1, 1))
    (debt,) = portfolio_from(f'{HEAD}{bond}day_count = "{written}"\ncalendar = "ANBIMA"').debts
    chance = random.Random(1)
    # Half of the days are near the end of a month, where the rules differ.
    days = [date(chance.randint(2019, 2029), n % 12 + 1, 1) for n in range(600)]
    days = [day - timedelta(chance.randint(0, chance.choice([3, 28]))) for day in days]
    pairs = [sorted(chance.sample(days, 2)) for _ in range(400)]
    starts, ends = np.array([list(map(day_of, pair)) for pair in pairs]).T
    expected = [DAY_COUNTS[written].yearFraction(*map(ql_date, pair)) for pair in pairs]
    found = year_fractions(debt.terms.day_count, starts, ends, debt.terms.calendar)
    assert found == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize("name", CALENDARS)
def test_holidays(name):
    bond = table("debt", kind="fixed", amount=1, rate=1, matures=date(2030, 1, 1), calendar=name)
    calendar = portfolio_from(HEAD + bond).debts[0].terms.calendar
    days = [date(2015, 1, 1) + timedelta(n) for n in range(20 * 365)]
    numbers = np.array(list(map(day_of, days)))
    closed = {days[n] for n in np.flatnonzero(calendar.count(numbers, numbers + 1) == 0)}
    assert closed == {day for day in days if CALENDARS[name].isHoliday(ql_date(day))}


@pytest.mark.parametrize("seed", range(60))
def test_schedules_and_fixed_coupons(seed):
    chance = random.Random(seed)
    months, roll = chance.choice([1, 3, 6, 12]), chance.choice(list(ROLLS))
    calendar, written = chance.choice(list(CALENDARS)), chance.choice([*DAY_COUNTS][:-1])
    matures = date(2024, chance.randint(1, 12), 1) - timedelta(chance.choice([1, 2, 3, 9, 17]))
    # On a coupon date, or with a short first period.
    issued = schedule(date(2019, 1, 1), matures, months, roll="none")[2].to_date()
    issued += timedelta(chance.choice([0, 0, 12 * months]))
    dates = schedule(issued, matures, months, calendar, roll)
    day_count = DAY_COUNTS[written]
    if seed % 4 == 0:
        written, day_count = "ACT/ACT ICMA", ql.ActualActual(ql.ActualActual.ISMA)
    is_adjusted = seed % 4 > 1
    accrual = dates if is_adjusted else schedule(issued, matures, months, calendar, "none")
    bond = table(
        "debt",
        kind="fixed",
        amount=1e6,
        rate=4.25,
        issued=issued,
        matures=matures,
        every=f"{months}m",
        day_count=written,
        calendar=calendar,
        roll=roll,
        accrual_dates="adjusted" if is_adjusted else "unadjusted",
    )
    coupons = ql.FixedRateLeg(
        accrual, day_count, [1e6], [0.0425], ROLLS[roll], paymentCalendar=CALENDARS[calendar]
    )
    valued = valuation(HEAD + bond, on="2025-12-31")
    leg = leg_of(valued.portfolio.debts[0], 0, valued.simulation.market)
    assert list(map(format_date, leg.dates.tolist())) == [day.ISO() for day in accrual]
    assert list(map(format_date, leg.paid_on.tolist())) == [x.date().ISO() for x in coupons]
    assert by_month(valued.message()) == paid(coupons)


def test_a_brazilian_bond_compounds_over_business_days():
    issued, matures = date(2019, 1, 1), date(2025, 1, 1)
    bond = table(
        "debt",
        kind="fixed",
        amount=1e6,
        rate=10,
        issued=issued,
        matures=matures,
        every="6m",
        day_count="business/252",
        calendar="BR",
        roll="following",
    )
    dates = schedule(issued, matures, 6, "ANBIMA", "following")
    terms = {"compounding": ql.Compounded, "compoundingFrequency": ql.Annual}
    assert ours(bond) == paid(ql.FixedRateLeg(dates, DAY_COUNTS["BUS/252"], [1e6], [0.1], **terms))


def test_an_annuity():
    issued, matures = date(2019, 1, 15), date(2024, 1, 15)
    loan = table(
        "debt",
        kind="fixed",
        amount=1e6,
        rate=6,
        issued=issued,
        matures=matures,
        every="3m",
        day_count="30E/360",
        repayment="annuity",
    )
    owed = ql.sinkingNotionals(ql.Period(5, ql.Years), ql.Quarterly, 0.06, 1e6)
    dates = schedule(issued, matures, 3, roll="none")
    coupons = ql.FixedRateLeg(dates, DAY_COUNTS["30E/360"], owed[:-1], [0.06], ql.Unadjusted)
    assert ours(loan) == paid(coupons)


def test_floating_coupons_take_the_close_of_their_fixing_day(euribor):
    assert ours(table("debt", **LOAN, spread=1.25)) == paid(floating_leg(euribor, spreads=[0.0125]))


def test_an_amortizing_loan_with_its_own_floor(euribor):
    loan = table("debt", **LOAN, spread=1, floor=1.5, repayment="linear")
    owed = [1e6 * n / 20 for n in range(20, 0, -1)]
    # QuantLib's floor is of the whole coupon, and ours of the reference rate.
    assert ours(loan) == paid(floating_leg(euribor, owed, spreads=[0.01], floors=[0.025]))


@pytest.mark.parametrize("pay", ["fixed", "floating"])
def test_both_legs_of_a_swap(euribor, pay):
    terms = {key: LOAN[key] for key in LOAN.keys() - {"kind", "issued"}}
    swap = table(
        "hedges",
        **terms | {"kind": "swap", "start": LOAN["issued"], "pay": pay, "rate": 1.75},
        spread=0.1,
        fixed_every="1y",
        fixed_day_count="30E/360",
    )
    yearly, quarterly = (schedule(LOAN["issued"], LOAN["matures"], n) for n in (12, 3))
    theirs = ql.VanillaSwap(
        *(ql.Swap.Payer, 1e6, yearly, 0.0175, DAY_COUNTS["30E/360"]),
        *(quarterly, euribor, 0.001, ql.Actual360()),
    )
    legs = [theirs.fixedLeg(), theirs.floatingLeg()][:: 1 if pay == "fixed" else -1]
    assert ours(table("debt", kind="schedule", amounts={"2019-01": 0}) + swap) == paid(*legs)


@pytest.mark.parametrize(
    ("kind", "cap", "floor"), [("cap", 1.0, None), ("floor", None, 0.5), ("collar", 1.0, 0.5)]
)
def test_the_payoffs_of_options(euribor, kind, cap, floor):
    option = table("hedges", kind=kind, debt="loan", cap=cap, floor=floor, premium=0)
    loan, hedged = (Counter(ours(table("debt", **LOAN) + more)) for more in ("", option))
    hedged.subtract(loan)
    strikes = {"caps": [cap / 100] if cap else [], "floors": [floor / 100] if floor else []}
    legs = [floating_leg(euribor, **strikes), floating_leg(euribor)]
    payoffs = {month: x for month, x in hedged.items() if abs(x) > 1e-5}
    assert 2 < len(payoffs) < 20
    assert payoffs == paid(*legs[:: -1 if kind == "floor" else 1])


def test_par_yields_bootstrap_to_a_curve_that_prices_their_bonds_at_par():
    maturities, yields = np.array([0.25, 1, 2, 5, 10, 30]), np.array([5.4, 5, 4.4, 4, 4.1, 4.4])
    zero = bootstrap(maturities, yields / 100)
    today = ql.Settings.instance().evaluationDate = ql.Date(15, 1, 2024)
    dates = [today + ql.Period(3 * n, ql.Months) for n in range(121)]
    curve = ql.DiscountCurve(dates, zero.discount(np.arange(121) / 4), DAY_COUNTS["30E/360"])
    for years, percent in zip(maturities[1:], yields[1:], strict=True):
        coupons = schedule(date(2024, 1, 15), date(2024 + int(years), 1, 15), 6, roll="none")
        terms = [percent / 100], DAY_COUNTS["30E/360"], ql.Unadjusted
        price = ql.BondFunctions.cleanPrice(ql.FixedRateBond(0, 100, coupons, *terms), curve)
        assert price == pytest.approx(100, abs=1e-9)
    forward = curve.forwardRate(dates[4], dates[12], DAY_COUNTS["30E/360"], ql.Continuous).rate()
    assert zero.forward_yield(1, 2, "zero") == pytest.approx(forward)


def test_a_swap_without_a_rate_is_priced_at_par():
    rates, today = {"1y": 2.0, "3y": 3.0, "10y": 3.5}, date(2019, 3, 29)
    curve = 'curves.EUR = { quoted_in = "percent", yields = "zero", tenors = {1y="A", 3y="B", 10y="C"} }'  # noqa: E501
    histories = {s: flat(x, last=str(today)) for s, x in zip("ABC", rates.values(), strict=True)}
    swap = table("hedges", kind="swap", debt="loan", start=today)
    loan = table("debt", **LOAN | {"reference": "EUR", "fixing_days": 0})
    (note,) = [
        note
        for note in car_of(HEAD + curve + loan + swap, histories, str(today)).notes
        if "priced" in note
    ]

    ql.Settings.instance().evaluationDate = ql_date(today)
    dates = schedule(today, LOAN["matures"], 3)
    years = np.array([day - dates[0] for day in dates]) / 365.25
    factors = ZeroCurve(np.array([1, 3, 10]), np.array([0.02, 0.03, 0.035])).discount(years)
    handle = ql.YieldTermStructureHandle(ql.DiscountCurve(list(dates), factors, ql.Actual360()))
    index = ql.IborIndex(
        *("spot", ql.Period("3m"), 0, ql.EURCurrency(), ql.TARGET(), ql.ModifiedFollowing),
        *(False, ql.Actual360(), handle),
    )
    theirs = ql.VanillaSwap(
        ql.Swap.Payer, 1e6, dates, 0.0, ql.Actual360(), dates, index, 0.0, ql.Actual360()
    )
    theirs.setPricingEngine(ql.DiscountingSwapEngine(handle))
    assert f"a fixed rate of {theirs.fairRate():.3%}" in note
