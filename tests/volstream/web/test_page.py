"""The live page in real Chromium."""

import json
import shutil
from urllib.error import HTTPError
from urllib.parse import quote

import pytest
from playwright.sync_api import expect, sync_playwright

from deploy.local.monitoring import fetch
from tests.support.books import FedBookStage, closes_of, correlated, ending_at
from tests.support.monitoring import HOSTILE, ROOT, program, rates
from tests.support.pipeline import wait_until
from volstream.codecs.json import encode
from volstream.replay.pipeline import Replay
from volstream.settings.schema import Settings
from volstream.web.dashboard_state import DashboardState
from volstream.web.server import serving

QUIET = (
    *("--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
    *("--disable-background-networking", "--disable-component-update"),
)
PATIENCE = 60_000  # milliseconds

expect.set_options(timeout=PATIENCE)


@pytest.fixture(scope="module")
def messages():
    portfolio = ROOT / "deploy" / "settings" / "portfolio.toml"
    replay = Replay(Settings({"defaults": {"models": ["ewma"]}, "portfolios": [str(portfolio)]}))
    days = "2018-06-01", "2020-03-31"
    prices = rates(["EURUSD", "EURGBP", "EURMXN"], *days) + rates(["EURBRL"], *days, HOSTILE)
    prices += rates(["EURJPY"], "2020-03-30", "2020-03-31", "W" * 128)
    return replay.feed(sorted(prices, key=lambda price: price.time)) + replay.finish()


@pytest.fixture(scope="module")
def browser():
    path = shutil.which("google-chrome") or program("chromium", "chromium")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=QUIET)


@pytest.fixture
def state():
    return DashboardState("test")


@pytest.fixture
def address(state):
    with serving(state, "127.0.0.1", 0) as address:
        yield address


@pytest.fixture
def page(browser, address):
    """Fails the test after any error in the page, or any request to another server."""
    page, faults = browser.new_page(viewport={"width": 1400, "height": 900}), []
    page.set_default_timeout(PATIENCE)
    page.on("pageerror", faults.append)
    page.on("console", lambda line: line.type == "error" and faults.append(line.text))
    page.on("request", lambda asked: asked.url.startswith(address) or faults.append(asked.url))
    page.goto(address)
    yield page
    page.close()
    assert faults == []


def test_the_page_updates_without_a_reload(page, state, messages):
    expect(page.locator("#waiting")).to_be_visible()
    state.add(message for message in messages if message.time < "2020-02")
    expect(page.locator("#clock")).to_have_text("2020-01-31")
    expect(page.locator("#rows .badge.spike")).to_have_count(0)

    state.add(message for message in messages if message.time >= "2020-02")
    expect(page.locator("#clock")).to_have_text("2020-03-31")
    latest = [state.latest(symbol, None) for symbol in state.views]
    latest.sort(key=lambda forecast: -(forecast.relative or 0))
    expect(page.locator("#rows .name")).to_have_text([forecast.symbol for forecast in latest])
    expect(page.locator("#alerts")).to_contain_text("The volatility forecast of EURMXN is")
    expect(page.locator(".headline b")).to_have_text(f"{state.cars['example'].car / 1e6:.3g}M EUR")

    page.locator("#rows button", has_text="EURMXN").click()
    peso, points = state.latest("EURMXN", None), state.detail("EURMXN", None)["points"]
    expect(page.locator("#figures b")).to_have_text(
        [f"{value:.1%}" for value in peso.annualized.values()]
        + [f"{peso.risk[2].var_long:.2%}", f"{peso.risk[2].var_short:.2%}"]
    )
    rows = zip(points["return"], points["var_long"], points["var_short"], strict=True)
    breaches = sum(change < -long or change > short for change, long, short in rows)
    assert page.locator("path.dots").get_attribute("d").count("M") == breaches > 0
    expect(page.locator("#model-rows tr").first).to_contain_text("ewma100%")

    page.locator("#charts").hover(position={"x": 4, "y": 80})
    expect(page.locator(".key.price b")).to_have_text(f"{points['close'][0]:g}")


def test_a_hostile_name_stays_text_and_survives_a_reload(page, state, messages):
    state.add(messages)
    page.fill("#search", "<IMG")
    expect(page.locator("#rows .name")).to_have_text([HOSTILE])
    page.click("#rows button")
    page.reload()
    expect(page.locator("#heading h2")).to_have_text(HOSTILE)
    expect(page.locator("#alerts")).to_contain_text(HOSTILE)
    assert page.locator("img").count() == 0
    assert page.evaluate("window.hacked") is None


def test_a_narrow_window_fits_even_the_longest_name_while_it_warms_up(page, state, messages):
    state.add(messages)
    page.set_viewport_size({"width": 340, "height": 700})
    page.locator("#rows button", has_text="WWW").click()
    expect(page.locator("#heading")).to_contain_text("warming up")
    assert page.evaluate("document.documentElement.scrollWidth") <= 340
    assert not any(word in page.inner_text("body") for word in ("NaN", "undefined", "null"))


def test_a_book_shows_its_limit_profit_contributions_and_correlations(page, state):
    lines = ", ".join(f"{{ symbol = '{name}', value = 1e6 }}" for name in ("A", "B", HOSTILE))
    stage = FedBookStage(f'currency = "EUR"\nlimits.var = 5e4\npositions = [{lines}]')
    output = stage.feed(closes_of(ending_at(correlated(["A", "B", HOSTILE], 200))))
    risks = [message for message in output if message.topic == "forecasts.risk"]
    state.add(output)

    book = page.locator(".book")
    expect(book.locator(".headline b")).to_have_text(f"{risks[-1].var / 1e3:.3g}K EUR")
    expect(book.locator(".badge")).to_have_text(f"{risks[-1].var / 5e4:.0%} of its limit")
    expect(book.locator("td:first-child")).to_have_text(
        [each.id for each in sorted(risks[-1].positions, key=lambda each: -each.es)]
    )
    breaches = sum(-risk.profit > risk.previous_var for risk in risks if risk.profit)
    assert book.locator("path.dots").get_attribute("d").count("M") == breaches > 0
    assert book.locator(".cell[title]").count() == 9

    state.add(stage.feed([{"time": "2024-07-01", "positions": [{"symbol": "Z", "value": 1}]}]))
    page.set_viewport_size({"width": 340, "height": 700})
    expect(book).to_contain_text("degraded: not_in_universe:Z")
    wait_until(lambda: page.evaluate("document.documentElement.scrollWidth") <= 340)
    assert page.locator("img").count() == 0
    assert not any(word in book.inner_text() for word in ("NaN", "undefined", "null", "false"))


def test_the_page_reports_a_lost_connection(browser, state):
    page = browser.new_page()
    state.activity = "Live"
    with serving(state, "127.0.0.1", 0) as address:
        page.goto(address)
        expect(page.locator("#activity")).to_have_text("Live")
    expect(page.locator("#activity")).to_contain_text("No connection")
    page.close()


def test_the_json_route_gives_the_message_as_it_was_published(address, state, messages):
    state.add(messages)
    route = f"{address}/api/forecast/"
    assert fetch(route + quote(HOSTILE, safe="")) == encode(state.latest(HOSTILE, "1d"))
    for unknown in ("NOSUCH", "EURUSD?bar=5m"):
        with pytest.raises(HTTPError) as refusal:
            fetch(route + unknown)
        assert refusal.value.code == 404
        assert "No forecast" in json.load(refusal.value)["error"]


def test_events_are_named_and_then_marked(page, state):
    days = ("2020-02-05", "2020-04-02")
    events = [{"date": day, "symbol": "*", "event": "<b>earnings"} for day in days]
    replay = Replay(Settings({"defaults": {"models": ["ewma"]}, "events": events}))
    state.add(replay.feed(rates(["EURUSD"], "2019-06-01", "2020-03-31")))
    expect(page.locator("#figures")).to_contain_text("Next: <b>earnings")
    expect(page.locator("#figures")).to_contain_text("2020-04-02")
    assert page.locator("path.rules").get_attribute("d").count("M") == 1
