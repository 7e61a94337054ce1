import json

import pytest

from tests.support.debt import EXAMPLES, walk, write_prices

BOOK = """
currency = "MXN"
budget = 10
debt_as_of = 2018-12-31
scenarios.paths = 500
fx.USD = "USDMXN"
rates.bank = { symbol = "BANK", quoted_in = "percent" }
debt = [
  {name="<img src=x>", kind="fixed", currency="USD", amount=1000, rate="5%", matures=2019-06-01},
]
plan = [{name="loan", kind="floating", tenor="3y", reference="bank", share=1}]
strategies = { "</script><i>" = { loan = 1 } }
"""
QUICK = ("--models", "ewma")


@pytest.fixture
def files(tmp_path):
    (tmp_path / "book.toml").write_text(BOOK)
    span = ("2017-06-01", "2018-12-12")
    rates = {day: x - 8 for day, x in walk(8, 0.005, 2, *span).items()}  # on both sides of zero
    prices = write_prices(tmp_path / "prices.csv", USDMXN=walk(20, 0.007, 1, *span), BANK=rates)
    return tmp_path / "book.toml", prices


def test_mexicos_external_debt(volstream, test_data):
    portfolio, prices = (
        test_data / "data" / n for n in ("mx_external_2019.toml", "mxn_crosses.csv")
    )
    car = json.loads(volstream("car", portfolio, prices, "--as-of", "2018-11-30", "--json").stdout)
    assert car["expected_cost"] == pytest.approx(82.6e9, abs=0.5e9)
    assert car["car"] == pytest.approx(89.8e9, abs=0.7e9)
    assert (car["type"], car["time"], car["currency"]) == ("car", "2018-11-30", "MXN")


def test_car_prints_the_message_that_run_does(volstream, files, tmp_path):
    (tmp_path / "settings.toml").write_text('portfolios = ["book.toml"]')
    streamed = volstream("run", files[1], "--config", tmp_path / "settings.toml", *QUICK).stdout
    cars = {
        json.loads(line)["time"]: line for line in streamed.splitlines() if '"type":"car"' in line
    }
    assert volstream("car", *files, *QUICK, "--json").stdout.strip() == cars["2018-12-12"]
    earlier = volstream("car", *files, *QUICK, "--json", "--as-of", "2018-10-31")
    assert earlier.stdout.strip() == cars["2018-10-31"]
    assert streamed.count('"kind":"car_budget"') == 1


def test_the_table_and_the_report_keep_names_as_text(volstream, files, tmp_path):
    printed = volstream("car", *files, *QUICK, "--report", tmp_path / "car.html").stdout
    assert all(text in printed for text in ("CaR at 95%", "<img src=x>", "rates +100 bp"))
    page = (tmp_path / "car.html").read_text().partition("<h1>")[2]
    assert "&lt;img src=x&gt;" in page
    assert "<img" not in page
    assert "<i>" not in page
    for chart in ("The cost over the window", "The cost of each month", "Cost against risk"):
        assert chart in page


def test_fixed_debt_at_home_needs_no_prices(volstream, tmp_path):
    (tmp_path / "book.toml").write_text(
        'currency = "EUR"\n'
        'debt = [{kind="fixed", amount=1000, rate="5%", day_count="30/360", matures=2099-01-01}]'
    )
    done = volstream("car", tmp_path / "book.toml", *QUICK, "--report", tmp_path / "car.html")
    assert "is 50.00 EUR; none of it is uncertain" in done.stdout


def test_mistakes_are_one_sentence(volstream, files):
    external = EXAMPLES / "mx_external_2019.toml"
    missing = volstream("car", external, files[1], code=2).stderr
    assert "needs the history of EURMXN, JPYMXN, CADMXN, GBPMXN" in missing
    assert "--as-of takes a date" in volstream("car", *files, "--as-of", "May", code=2).stderr
    early = volstream("car", *files, *QUICK, "--as-of", "2017-09-29", code=2).stderr
    assert "cannot be valued on 2017-09-29: USD has 4 whole months" in early
