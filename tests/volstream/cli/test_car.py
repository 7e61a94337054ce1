import json

import pandas as pd
import pytest

from tests.support.debt import EXAMPLES, walk, write_prices
from tests.support.markets import peso_rates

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


@pytest.fixture(params=["ECB", "Federal Reserve"])
def pesos(request, tmp_path):
    if request.param != "ECB":
        return request.getfixturevalue("test_data") / "data/mxn_crosses.csv"
    peso_rates().to_csv(tmp_path / "pesos.csv")
    return tmp_path / "pesos.csv"


def test_mexicos_external_debt(volstream, pesos):
    portfolio = EXAMPLES / "mx_external_2019.toml"
    car = json.loads(volstream("car", portfolio, pesos, "--as-of", "2018-11-30", "--json").stdout)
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


def test_car_uses_an_implied_volatility_as_run_does(volstream, files, tmp_path):
    (tmp_path / "settings.toml").write_text('portfolios = ["book.toml"]')
    closes = pd.Series(walk(20, 0.007, 1, "2017-06-01", "2018-12-12"))
    implied = 16 * closes.pct_change().ewm(span=10).std().dropna()
    joined = ("--implied-volatility", write_prices(tmp_path / "iv.csv", IV=implied.to_dict()))
    config = ("--config", tmp_path / "settings.toml")

    line = volstream("car", *files, *QUICK, "--json", *joined).stdout

    assert line in volstream("run", files[1], *config, *QUICK, *joined).stdout
    assert line != volstream("car", *files, *QUICK, "--json").stdout


def test_a_wrong_close_degrades_the_car_until_it_is_corrected(volstream, tmp_path):
    book = BOOK.partition("plan =")[0] + 'stream.backfill = "every-day"'
    (tmp_path / "book.toml").write_text(book.replace("budget = 10", ""))
    (tmp_path / "settings.toml").write_text('portfolios = ["book.toml"]')
    closes = walk(20, 0.007, 1, "2017-12-01", "2018-12-05")
    right = [{"symbol": "USDMXN", "time": day, "close": x} for day, x in closes.items()]
    wrong = right[-4] | {"close": 2 * right[-4]["close"]}

    def cars(name, *runs):
        options, sent = ("--config", tmp_path / "settings.toml", "--state", tmp_path / name), ""
        for prices in runs:
            lines = "\n".join(map(json.dumps, prices))
            sent += volstream("run", "-", *options, *QUICK, stdin=lines).stdout
        return {x["time"]: x for x in map(json.loads, sent.splitlines()) if x["type"] == "car"}

    clean = cars("clean", right)
    found = cars("found", [*right[:-4], wrong], [right[-4] | {"correction": True}, *right[-3:]])
    degraded = found.pop("2018-11-30")
    assert (degraded["status"], degraded["suspect"]) == ("degraded", ["USDMXN"])
    assert found == {day: car for day, car in clean.items() if day != "2018-11-30"}
    assert "2018-12-05" in found


@pytest.mark.quick
def test_the_table_and_the_report_keep_names_as_text(volstream, files, tmp_path):
    printed = volstream("car", *files, *QUICK, "--report", tmp_path / "car.html").stdout
    assert all(text in printed for text in ("CaR at 95%", "<img src=x>", "rates +100 bp"))
    page = (tmp_path / "car.html").read_text().partition("<h1>")[2]
    assert "&lt;img src=x&gt;" in page
    assert "<img" not in page
    assert "<i>" not in page
    assert "there is no backtest, because it needs 49 months of history" in page
    for chart in ("The cost over the window", "The cost of each month", "Cost against risk"):
        assert chart in page


def test_the_example_with_a_curve_stays_current_in_the_stream(volstream, tmp_path):
    """The second run has one new day, on which every yield is 10 basis points higher."""
    example, state = EXAMPLES / "exporter.toml", ("--state", tmp_path / "state", *QUICK)
    (tmp_path / "settings.toml").write_text(f"portfolios = [{json.dumps(str(example))}]")
    files = []
    for name in ("us_curve.csv", "ecb_rates.csv"):
        heading, *rows = (EXAMPLES / name).read_text().splitlines()
        files.append(tmp_path / name)
        files[-1].write_text("\n".join([heading, *(x for x in rows if "2024" < x < "2026-02-21")]))

    def last_car():
        sent = volstream("run", *files, "--config", tmp_path / "settings.toml", *state).stdout
        return json.loads([line for line in sent.splitlines() if '"type":"car"' in line][-1])

    before = last_car()
    with files[0].open("a") as curve, files[1].open("a") as rates:
        curve.write("\n2026-02-23,3.79,3.61,3.58,3.75,4.18,4.82")
        rates.write("\n2026-02-23,1.1767,,,,,,,")
    after = last_car()
    assert [(car["time"], car["status"]) for car in (before, after)] == [
        ("2026-02-20", "ok"),
        ("2026-02-23", "ok"),
    ]
    assert [car["curves"][0]["tenors"][4]["rate"] for car in (before, after)] == [0.0408, 0.0418]
    a_point = before["shocks"][0]["change"]
    assert 0.05 * a_point < after["expected_cost"] - before["expected_cost"] < 0.3 * a_point


def test_a_backtest_and_a_search_in_json_and_in_the_report(volstream, tmp_path):
    book = BOOK.replace(
        "share=1}]", 'share=1}, {name="bond", kind="fixed", tenor="5y", rate="9%"}]'
    )
    (tmp_path / "book.toml").write_text(book)
    span = ("2014-06-02", "2018-12-31")
    histories = {"USDMXN": walk(20, 0.007, 1, *span), "BANK": walk(8, 0.01, 2, *span)}
    files = tmp_path / "book.toml", write_prices(tmp_path / "prices.csv", **histories)
    options = ("--backtest", "--by-year", "--measure", "total", "--report", tmp_path / "car.html")
    car = json.loads(volstream("car", *files, *QUICK, *options, "--json").stdout)
    assert (car["type"], car["measure"], car["backtest"]["valuations"]) == ("car", "total", 7)
    assert sum(car["optimization"]["best"]["shares"].values()) == pytest.approx(1)
    page = (tmp_path / "car.html").read_text().partition("<h1>")[2]
    assert f"was exceeded at {car['backtest']['exceeded']} of 7 month-ends" in page
    assert "Expected cost against the tail mean" in page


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
    assert "at least two [[plan]]" in volstream("car", *files, "--optimize", code=2).stderr
    early = volstream("car", *files, *QUICK, "--as-of", "2017-09-29", code=2).stderr
    assert "cannot be valued on 2017-09-29: USD has 4 whole months" in early
