import shutil

import numpy as np
import pytest
from playwright.sync_api import sync_playwright

from tests.support.backtest import backtest, messages
from tests.support.needs import missing
from volstream.reports.backtest import write_report
from volstream.reports.backtest_charts import breach_chart, loss_chart, model_colours

RETURNS = np.random.default_rng(1).normal(size=2000)
QUIET = [
    *("--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"),
    *("--disable-component-update", "--disable-sync"),
]


def test_downsampled_charts_keep_every_breach_and_end_on_the_total_loss():
    result = backtest(messages(RETURNS, {"a": 1.0}))
    (comparison,), score = result.comparisons, result.scoreboard.series[0].horizons[0]
    traces = {
        trace.name: trace for trace in breach_chart(comparison.history.risk, None, 0.99, 1).data
    }
    assert len(traces["return"].y) < 1500
    assert np.allclose(traces["breach"].y, [r for r in RETURNS[1:] if not -2 <= r <= 3])
    line = loss_chart(comparison, 1, "naive", model_colours(result.scoreboard)).data[0]
    saved = score.models["combined"].qlike - score.models["naive"].qlike
    assert np.isclose(line.y[-1], score.outcomes * saved)


@pytest.mark.slow
def test_a_browser_draws_every_chart_offline_and_shows_a_symbol_as_text(tmp_path):
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if not chromium:
        missing("needs Chromium on the PATH")
    symbol, path = "</script><b>S&P</b>", tmp_path / "report.html"
    streams = (messages(RETURNS[:300], {"a": 1.0, "b": 2.0}, name) for name in (symbol, "Y"))
    write_report(backtest(*streams, trailing_window=5), path)

    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=chromium, args=QUIET).new_page()
        errors, requests = [], []
        page.on("pageerror", lambda error: errors.append(error))
        page.on("request", lambda request: requests.append(request.url))
        page.goto(path.as_uri(), timeout=120_000)
        assert page.locator(".js-plotly-plot:has(.trace path)").count() == 1 + 2 * 3
        assert f"{symbol} (1d)" in page.locator("h2").all_inner_texts()
        assert page.locator("[data-title^=Share]").count() == 0  # which would upload the data
    assert (errors, requests) == ([], [path.as_uri()])
