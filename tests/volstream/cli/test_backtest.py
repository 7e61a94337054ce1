import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

MODELS = ("--models", "ewma,kernel")
START = "2020-06-01"


def refuse(constant):
    raise AssertionError(f"{constant} in JSON")


@pytest.fixture(scope="module")
def prices(tmp_path_factory):
    """Two symbols, each with holidays of its own and some repeated closes."""
    rng = np.random.default_rng(1)
    returns = rng.normal(size=(700, 2)) * np.exp(rng.normal(0, 0.05, (700, 2)).cumsum(axis=0))
    returns[rng.random((700, 2)) < 0.03] = 0
    days = pd.bdate_range("2020-01-01", periods=700, name="date")
    table = pd.DataFrame(100 * np.exp(0.01 * returns.cumsum(axis=0)), days, ["AAA", "BBB"])
    path = tmp_path_factory.mktemp("backtest") / "prices.csv"
    table.mask(rng.random((700, 2)) < 0.03).round(6).to_csv(path)
    return path


def test_scores_match_those_computed_from_the_output_of_run(volstream, prices):
    printed = volstream("backtest", prices, *MODELS, "--from", START, "--json").stdout
    board = json.loads(printed, parse_constant=refuse)
    lines = map(json.loads, volstream("run", prices, *MODELS).stdout.splitlines())
    sent = {(m["symbol"], m["time"]): m for m in lines if m["type"] == "volatility"}
    closes, ratios = pd.read_csv(prices, index_col=0), []

    assert [series["symbol"] for series in board["series"]] == ["AAA", "BBB"]
    for series in board["series"]:
        returns = np.log(closes[series["symbol"]].dropna()).diff()
        own = {day: sent[series["symbol"], day] for day in returns[START:].index}
        assert [score["horizon"] for score in series["horizons"]] == [1, 5, 22]
        for score in series["horizons"]:
            h, losses = score["horizon"], {}
            outcome = (returns**2).rolling(h).apply(np.sum, raw=True).shift(-h)[START:]
            outcome = outcome[outcome > 0]
            forecasts = {"naive": h * (returns**2).rolling(22).mean()[outcome.index]}
            for name in ("combined", "ewma", "kernel"):
                sources = (own[day]["models"].get(name, own[day]) for day in outcome.index)
                forecasts[name] = np.array([s["volatility"][str(h)] for s in sources]) ** 2
            for name, forecast in forecasts.items():
                losses[name] = (outcome / forecast - np.log(outcome / forecast) - 1).mean()
            assert {name: m["qlike"] for name, m in score["models"].items()} == pytest.approx(
                losses
            )
            ratios.append(losses["combined"] / losses["naive"])

        following = returns.shift(-1)[START:].dropna()
        for risk in (risk for risk in series["risk"] if risk["horizon"] == 1):
            limits = [
                point[f"var_{risk['side']}"]
                for day in following.index
                for point in own[day]["risk"]
                if (point["level"], point["horizon"]) == (risk["level"], 1)
            ]
            hits = ((following if risk["side"] == "short" else -following) > limits).sum()
            count, tail = len(following), 1 - risk["level"]
            kupiec = stats.power_divergence(
                [hits, count - hits], [count * tail, count * (1 - tail)], lambda_="log-likelihood"
            )
            assert (risk["breaches"], risk["outcomes"]) == (hits, count)
            assert risk["kupiec"]["p_value"] == pytest.approx(kupiec.pvalue)

    summary = [line["models"]["combined"]["ratio"] for line in board["summary"]]
    assert summary == pytest.approx(stats.gmean(np.reshape(ratios, (2, 3))))


@pytest.mark.quick
def test_the_tables_are_over_all_symbols_and_then_by_symbol(volstream, prices, tmp_path):
    report = tmp_path / "report.html"
    done = volstream("backtest", prices, *MODELS, "--against", "ewma", "--report", report)
    assert done.stdout.startswith("Backtest of 2 symbols, 2020-")
    rows = [line.replace("*", "").split() for line in done.stdout.splitlines()]
    at = rows.index(["symbol", "outcomes", "combined", "ewma", "kernel", "naive"])
    first, second = rows[at + 1 : at + 3]
    assert (first[0], first[3], second[0]) == ("AAA", "1.000", "BBB")
    overall = next(row for row in rows[:at] if row[:1] == ["kernel"])
    expected = stats.gmean([float(first[4]), float(second[4])])
    assert float(overall[1]) == pytest.approx(expected, abs=0.001)
    assert overall[1] in report.read_text()


def test_intraday_bars_leave_the_nights_out(volstream, tmp_path):
    days = pd.bdate_range("2024-01-01", periods=10)
    times = [day + pd.Timedelta(minutes=600 + 5 * n) for day in days for n in range(60)]
    returns = np.random.default_rng(2).normal(0, 1e-3, 600)
    returns[::60] = np.tile([0.004, -0.004], 5)
    path = tmp_path / "bars.csv"
    pd.DataFrame({"time": times, "close": np.exp(returns.cumsum())}).to_csv(path, index=False)
    done = volstream("backtest", path, *MODELS, "--bar", "5m", "--json")
    (series,) = json.loads(done.stdout)["series"]
    assert series["bar"] == "5m"
    assert "break or missing bars: 9." in done.stderr
    # For normal returns and their true variance, QLIKE is Euler's constant plus ln 2.
    assert series["horizons"][0]["models"]["combined"]["qlike"] == pytest.approx(1.27, abs=0.15)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--from", "last year"], "--from takes a date"),
        (["--against", "kernal"], "did you mean 'kernel'"),
        (["--report", "no/such/folder.html"], "there is no folder"),
    ],
)
def test_bad_options_get_one_sentence_before_any_work(volstream, prices, options, cause):
    (sentence,) = volstream("backtest", prices, *options, code=2).stderr.splitlines()
    assert cause in sentence


def test_the_report_never_overwrites_the_prices(volstream, prices):
    before = prices.read_bytes()
    assert "overwrite" in volstream("backtest", prices, "--report", prices, code=2).stderr
    assert prices.read_bytes() == before
