"""The search for a strategy, against a search of every share on a grid."""

from itertools import product

import pytest

from tests.support.debt import car_of, valuation, walk
from volmodels.errors import DataError
from volstream.portfolios.frontier import optimize
from volstream.reports.car_words import strategy_line

BOOK = """
currency = "MXN"
rates_in = "percent"
window = { from = "2019-01", months = 36 }
debt_as_of = 2018-12-31
scenarios.paths = 2000
fx.USD = "USDMXN"
rates.bank = { symbol = "BANK", quoted_in = "percent" }
borrowing = { 2019-01 = 1000, 2020 = 600 }
plan = [
  {name="bills", kind="bill", tenor="3m", reference="bank", share=0.5},
  {name="bonds", kind="fixed", tenor="10y", rate=9.5, share=0.3},
  {name="dollars", kind="fixed", tenor="2y", currency="USD", rate=8.3, share=0.2},
]
"""
HISTORIES = {"USDMXN": walk(20, 0.009, 1), "BANK": walk(8, 0.012, 3)}


def search(more="", bound=None, head=""):
    return optimize(valuation(head + BOOK + more, HISTORIES), bound)


@pytest.mark.parametrize("measure", ["interest", "total"])
def test_no_shares_on_a_grid_are_cheaper_for_their_risk(measure):
    head = f'measure = "{measure}"'
    grid = [(a, b, 10 - a - b) for a, b in product(range(11), repeat=2) if a + b <= 10]
    lines = [f"s{a}-{b} = {{bills={a / 10}, bonds={b / 10}, dollars={c / 10}}}" for a, b, c in grid]
    found = search("[strategies]\n" + "\n".join(lines), head=head)
    assert len(found.frontier) == 7
    for point in (found.best, *found.frontier):
        as_safe = [each for each in found.given if each.tail_mean <= point.tail_mean]
        assert all(point.expected_cost < 1.002 * each.expected_cost for each in as_safe)
    assert found.frontier[0].tail_mean < 1.002 * min(each.tail_mean for each in found.given)
    assert found.frontier[-1].expected_cost < 1.002 * min(x.expected_cost for x in found.given)


def test_the_bound_is_met_and_the_result_is_judged_on_new_paths():
    ends = search().frontier
    bound = (ends[0].tail_mean + ends[-1].tail_mean) / 2
    found = search(bound=bound)
    assert found.is_feasible
    assert found.best.search_tail_mean == pytest.approx(bound, rel=1e-4)
    assert found.best.tail_mean == pytest.approx(bound, rel=0.03)
    line = f"[strategies]\n{strategy_line(found.best)}"
    same, new = (
        car_of(BOOK.replace("2000", f"2000\nscenarios.seed = {seed}") + line, HISTORIES)
        for seed in (0, 1)
    )
    assert same.strategies[1].tail_mean == pytest.approx(bound, rel=1e-3)
    assert new.strategies[1].tail_mean == found.best.tail_mean != same.strategies[1].tail_mean


def test_a_bound_that_cannot_be_met_gives_the_safest_strategy():
    found = search(bound=1.0)
    assert not found.is_feasible
    assert found.best.shares == found.frontier[0].shares


@pytest.mark.parametrize("by_year", ["false", "true"])
def test_limits_on_shares_and_maturity_hold_all_along_the_frontier(by_year):
    limits = "min_share = { dollars = 0.1 }\nmax_share = 0.85\n"
    limits += f"min_maturity_years = 3\nmax_maturity_years = 6\nby_year = {by_year}"
    found = search(f"[optimize]\n{limits}")
    for point in (found.best, *found.frontier):
        assert 2.98 < point.debt.average_maturity_years < 6.02
        for issue, share in point.shares.items():
            shares = list(share.values()) if by_year == "true" else [share]
            assert len(shares) == (3 if by_year == "true" else 1)
            assert (issue == "dollars") * 0.0999 <= min(shares) <= max(shares) <= 0.8501


def test_shares_by_year_are_no_dearer_than_constant_ones():
    constant, yearly = search(), search("[optimize]\nby_year = true")
    assert yearly.best.search_tail_mean <= 1.0001 * yearly.max_tail_mean
    assert yearly.best.expected_cost < constant.best.expected_cost
    again = car_of(f"{BOOK}[strategies]\n{strategy_line(yearly.best)}", HISTORIES).strategies[1]
    assert again.tail_mean == pytest.approx(yearly.best.search_tail_mean, rel=1e-3)


def test_a_maturity_out_of_reach_is_explained():
    with pytest.raises(DataError, match="average maturity of 20 years: the closest is 7"):
        search("[optimize]\nmin_maturity_years = 20")
