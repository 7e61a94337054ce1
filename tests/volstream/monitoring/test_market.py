import dataclasses
import subprocess

import msgspec
import pytest
from prometheus_client import CollectorRegistry, generate_latest
from prometheus_client.parser import text_string_to_metric_families

from tests.support.engine import Driver
from tests.support.monitoring import HOSTILE, ROOT, program, rates
from volstream.engine.clock.hours import trading_hours
from volstream.messages.forecast import Forecast
from volstream.monitoring.market import MarketCollector
from volstream.monitoring.pipeline import PipelineMetrics
from volstream.monitoring.selection import age_in_bars
from volstream.replay.pipeline import Replay
from volstream.settings.durations import parse_duration
from volstream.settings.monitoring import MetricsSettings
from volstream.settings.schema import Settings
from volstream.times import DAY, HOUR, SECOND, parse_time
from volstream.topology import STAGES

NOW = parse_time("2024-03-06T15:00:00Z")  # a Wednesday
EWMA = {"defaults": {"models": ["ewma"]}}


class Stage:
    def __init__(self, statuses):
        self.statuses = lambda: statuses


def scrape(stages, now=NOW, **settings):
    """As Prometheus reads it: {metric: {label values, in the order of their names: value}}."""
    registry = CollectorRegistry()
    registry.register(MarketCollector(lambda: stages, MetricsSettings(**settings), lambda: now))
    found = {}
    for family in text_string_to_metric_families(generate_latest(registry).decode()):
        for sample in family.samples:
            series = found.setdefault(sample.name.removeprefix("volstream_"), {})
            labels = tuple(value for _, value in sorted(sample.labels.items()))
            assert labels not in series
            series[labels] = sample.value
    return found


def engine_after(prices):
    engine = Driver(Settings(EWMA))
    messages = engine.feed(prices, NOW)
    return engine.stage, [message for message in messages if isinstance(message, Forecast)]


@pytest.fixture(scope="module")
def calm():
    (status,) = engine_after(rates(["EURUSD"], "2019-01-01", "2019-12-31"))[0].statuses()
    quiet = {"firing": {}, "fired_at": {}, "breaches": {"long": 2, "short": 2}}
    return dataclasses.replace(status, **quiet)


def test_gauges_hold_the_figures_of_the_last_message_under_any_name():
    engine, forecasts = engine_after(rates(["EURMXN"], "2018-01-01", "2020-03-20", HOSTILE))
    last, found = forecasts[-1], scrape([engine], NOW + 90 * SECOND)

    assert found["volatility_annualized"] == {
        ("1d", str(horizon), HOSTILE): value for horizon, value in last.annualized.items()
    }
    risk = next(risk for risk in last.risk if (risk.level, risk.horizon) == (0.99, 5))
    assert found["value_at_risk"]["1d", "5", "0.99", "short", HOSTILE] == risk.var_short
    assert found["expected_shortfall"]["1d", "5", "0.99", "long", HOSTILE] == risk.es_long
    alone = found["model_volatility_annualized"]["1d", "ewma", HOSTILE]
    assert alone == pytest.approx(last.annualized[1])
    assert found["forecast_age_seconds"] == {("1d", HOSTILE): 90}
    assert found["var_breaches_expected"] == {("1d", HOSTILE): 2.5}
    assert found["alert_firing"]["1d", "spike", HOSTILE] == 1


def test_a_symbol_that_is_warming_up_has_an_age_and_no_risk():
    found = scrape([engine_after(rates(["EURUSD"], "2019-01-01", "2019-01-04"))[0]])
    assert found["forecast_status"] == {("1d", "warming_up", "EURUSD"): 1}
    assert "forecast_age_seconds" in found
    assert "value_at_risk" not in found


def test_a_shock_that_resolved_between_scrapes_is_still_exported():
    engine, _ = engine_after(rates(["EURCHF"], "2014-12-01", "2015-01-30"))
    found = scrape([engine], NOW + 10 * SECOND)
    assert found["alert_firing"]["1d", "shock", "EURCHF"] == 0
    assert found["alert_age_seconds"]["1d", "shock", "EURCHF"] == 10


def test_at_ten_thousand_symbols_the_scrape_is_bounded_and_keeps_those_of_concern(calm):
    failing = msgspec.structs.replace(calm.forecast, status="degraded")
    troubles = {
        "Z-shock": {"fired_at": {"shock": NOW - 60 * SECOND}},
        "Z-stale": {"updated_at": NOW - 7 * DAY},
        "Z-spike": {"firing": {"spike": "warning"}},
        "Z-breaches": {"breaches": {"long": 10, "short": 0}},
        "Z-model": {"forecast": failing},
    }
    statuses = [dataclasses.replace(calm, symbol=f"S{n:04}") for n in range(9995)]
    statuses += [dataclasses.replace(calm, symbol=name, **how) for name, how in troubles.items()]

    def symbols(found, metric):
        return {symbol for _, symbol in found[metric]}

    found = scrape([Stage(statuses)], max_symbols=7, watch=("S900[0]",))
    assert symbols(found, "close") == {*troubles, "S9000", "S0000"}
    assert found["series_omitted"] == {(): 9993}
    assert set(found["series_of_concern"].values()) == {1}
    assert sum(map(len, found.values())) < 400

    found = scrape([Stage(statuses)], max_symbols=1, max_alerting=2)
    assert symbols(found, "close") == {"Z-shock"}
    assert symbols(found, "forecast_age_bars") == {"Z-shock", "Z-stale", "Z-spike"}


@pytest.mark.parametrize(
    ("hours", "bar", "since", "now", "expected"),
    [
        ("24/7", "1m", "2024-03-02T23:55Z", "2024-03-03T00:05Z", 10),
        ("weekdays", "1d", "2024-03-01T18:00Z", "2024-03-04T18:00Z", 1),  # a weekend
        ("weekdays", "1d", "2024-03-01T18:00Z", "2024-03-03T18:00Z", 0.25),
        ("weekdays", "1d", "2024-03-28T16:00Z", "2024-04-02T16:00Z", 3),  # Easter
        ("weekdays", "1w", "2024-03-01T18:00Z", "2024-03-15T18:00Z", 2.07),
        ("fx", "1h", "2024-03-01T22:00Z", "2024-03-04T00:00Z", 2),  # opens Sunday, 17:00 New York
        ("XNYS", "5m", "2024-07-03T16:55Z", "2024-07-05T13:40Z", 3),  # a short day, then a holiday
        ("XNYS", "5m", "2024-03-05T21:00Z", "2024-03-06T14:00Z", 0),  # a night
    ],
)
def test_forecast_age_counts_only_trading_time(calm, hours, bar, since, now, expected):
    status = dataclasses.replace(
        calm,
        hours=trading_hours(hours, None),
        bar_length=parse_duration(bar),
        updated_at=parse_time(since),
    )
    assert age_in_bars(status, parse_time(now)) == pytest.approx(expected, abs=0.01)


def test_the_market_is_closed_on_saturday(calm):
    assert scrape([Stage([calm])])["market_open"] == {("1d", "EURUSD"): 1}
    assert scrape([Stage([calm])], NOW + 3 * DAY - HOUR)["market_open"] == {("1d", "EURUSD"): 0}


def test_every_metric_has_samples_passes_promtool_and_is_in_the_reference():
    portfolio = ROOT / "deploy" / "settings" / "portfolio.toml"
    book = portfolio.with_name("book.toml")
    settings = Settings({"portfolios": [str(portfolio)], "books": [str(book)]})
    replay = Replay(settings)
    messages = replay.feed(rates(["EURUSD", "EURGBP", "EURMXN"], "2019-01-01", "2020-03-31"))
    messages += replay.finish()
    registry = CollectorRegistry()
    registry.register(MarketCollector(replay.stages, settings.metrics))
    assert [family.name for family in registry.collect() if not family.samples] == []
    latest = {message.topic: message for message in messages}
    car, risk = latest["forecasts.car"], latest["forecasts.risk"]
    use = {"book": "example-book", "measure": "var"}
    assert registry.get_sample_value("volstream_book_limit_use_ratio", use) == risk.var / 600_000
    assert registry.get_sample_value("volstream_car", {"portfolio": "example"}) == car.car

    PipelineMetrics(registry, {stage.topic: stage.lag_metric for stage in STAGES})
    reference = (ROOT / "docs" / "metrics.md").read_text()
    for family in registry.collect():
        assert f"`{family.name}{'_total' if family.type == 'counter' else ''}`" in reference
    check = [program("promtool", "prometheus"), "check", "metrics"]
    done = subprocess.run(check, input=generate_latest(registry), capture_output=True)
    assert done.returncode == 0, done.stderr
