"""`volstream risk`, and the same figures from `run` and from `Market`."""

import json

import msgspec
import numpy as np
import pandas as pd
import pytest

from tests.support.monitoring import ROOT
from volstream import Market

EXAMPLES = ROOT / "examples"
BOOK = EXAMPLES / "book.toml"
MODELS = ("--models", "ewma,garch")


@pytest.fixture(scope="module")
def closes():
    files = ("ecb_rates.csv", "us_curve.csv")
    frames = [pd.read_csv(EXAMPLES / name, index_col="date") for name in files]
    return pd.concat(frames, axis=1).sort_index().loc["2023-01-01":"2024-12-31"]


@pytest.fixture(scope="module")
def file(closes, tmp_path_factory):
    path = tmp_path_factory.mktemp("risk") / "closes.csv"
    closes.to_csv(path)
    return path


def test_risk_run_and_market_agree(volstream, closes, file, tmp_path):
    config, trades = tmp_path / "settings.toml", tmp_path / "positions.jsonl"
    config.write_text(f"books = [{json.dumps(str(BOOK))}]")
    lines = [{"currency": "USD", "quantity": 0}]
    trades.write_text(json.dumps({"book": "macro", "time": "2024-12-02", "positions": lines}))
    market = Market(models=MODELS[1], config={"symbols": {"UST*": {"returns": "difference"}}})
    market.extend(closes.loc[:"2024-11-29"])

    alone = json.loads(
        volstream("risk", BOOK, file, "--as-of", "2024-11", "--json", *MODELS).stdout
    )
    output = volstream("run", file, "--config", config, "--positions", trades, *MODELS).stdout

    streamed = {
        m["id"]: m for m in map(json.loads, output.splitlines()) if m["type"] == "book_risk"
    }
    at_close = streamed["macro/2024-11-29"]
    assert at_close.pop("previous_var") and at_close.pop("profit")
    assert alone["status"] == "ok"
    assert alone == at_close == json.loads(msgspec.json.encode(market.risk(BOOK)))
    for later in ("macro/2024-11-29/1", "macro/2024-12-31"):
        assert "cash USD" not in [position["id"] for position in streamed[later]["positions"]]


@pytest.mark.quick
def test_a_backtest_counts_what_pandas_counts(volstream, closes, file, tmp_path):
    book = tmp_path / "two.toml"
    book.write_text(
        'currency = "EUR"\nlimits.level = 0.95\n'
        'positions = [{ symbol = "EURUSD", value = 1e6 }, { symbol = "EURMXN", value = -1e6 }]'
    )
    profits = closes[["EURUSD", "EURMXN"]].dropna().pct_change().dropna() @ [1e6, -1e6]
    riskmetrics = 1.644854 * np.sqrt((profits**2).ewm(alpha=0.06).mean().shift())["2024-03":]

    done = volstream("risk", book, file, "--backtest", "--from", "2024-03", "--json", *MODELS)

    scores = json.loads(done.stdout)["backtest"]
    ours, _, theirs = scores["methods"]
    assert (scores["days"], scores["first"]) == (len(riskmetrics), "2024-03-01")
    assert theirs["mean_var"] == pytest.approx(riskmetrics.mean(), rel=1e-4)
    assert theirs["breaches"] == (-profits["2024-03":] > riskmetrics).sum()
    assert ours["kupiec"]["p_value"] > 0.01


def test_a_trade_a_missing_price_and_the_report(volstream, file, tmp_path):
    report = tmp_path / "report.html"
    trades = ["--what-if", "UST10Y=30000", "--what-if", "symbol=<b>EURUSD,value=1"]

    done = volstream("risk", BOOK, file, *trades, "--backtest", "--report", report, *MODELS)

    assert "no prices of <b>EURUSD" in done.stderr
    for text in (done.stdout, report.read_text().split("<h1>")[-1]):
        assert "What the trade changes" in text and "UST10Y (trade)" in text
        assert "The status is degraded" in text and "historical simulation" in text
    assert "lack of a price: &lt;b&gt;EURUSD" in text


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--as-of", "2020"], "no daily close of a symbol of macro up to 2020"),
        (["--values", "returns"], "needs a price, and the input holds returns"),
    ],
)
def test_bad_usage_is_one_sentence(volstream, file, options, cause):
    assert cause in volstream("risk", BOOK, file, *options, code=2).stderr.splitlines()[-1]
