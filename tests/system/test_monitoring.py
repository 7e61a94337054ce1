"""Prices through Kafka, a worker, Prometheus and Alertmanager, to a webhook."""

import json
import math
import os
import re
import signal
import sys
import time
from contextlib import ExitStack
from types import SimpleNamespace

import pytest

from deploy.local.monitoring import DEPLOY, Alertmanager, Prometheus, fetch
from deploy.local.server import Server, free_port, listens
from tests.support.books import send_positions
from tests.support.http_server import BackgroundServer, QuietHandler
from tests.support.monitoring import ROOT, dashboards, panels, rates
from tests.support.networks import need_torch
from tests.support.pipeline import Pipeline, wait_until
from volstream.messages.price import Price

SETTINGS = f"""
portfolios = ['{DEPLOY / "settings" / "portfolio.toml"}']
books = ['{DEPLOY / "settings" / "book.toml"}']
[defaults]
models = ["ewma", "garch", "sv", "hybrid"]
[symbols.TICKER]
bars = ["1s"]
hours = "24/7"
models = ["ewma"]
[trainer]
steps = 2
"""
FACTORS = ["EURUSD", "EURGBP", "EURMXN"]


@pytest.fixture(scope="module")
def system(tmp_path_factory, serve, kafka_server, redis_server):
    delivered = []

    class Webhook(QuietHandler):
        def do_POST(self):
            delivered.extend(json.loads(self.body())["alerts"])
            self.send_response(200)
            self.end_headers()

    def paged(name, symbol):
        wanted = {"alertname": name, "symbol": symbol}.items()
        return next((alert for alert in delivered if wanted <= alert["labels"].items()), None)

    with ExitStack() as stack:
        enter, folder = stack.enter_context, tmp_path_factory.mktemp("monitoring")
        webhook = enter(BackgroundServer(Webhook))
        router = enter(serve(Alertmanager, webhook=f"http://127.0.0.1:{webhook.server_port}/"))
        jobs = {"volstream-worker": [free_port(), free_port()], "volstream-trainer": [free_port()]}
        prometheus = enter(
            serve(Prometheus, jobs=jobs, alertmanager=router.address, every_seconds=2)
        )
        pipeline = enter(Pipeline(folder, kafka_server, redis_server, partitions=6))
        pipeline.configure(SETTINGS)
        worker = pipeline.worker(port=jobs["volstream-worker"][0])
        pipeline.publish([*rates(FACTORS, "2017-01-01", "2019-12-31"), Price("BAD", "?", close=1)])

        def until(query):
            return wait_until(lambda: prometheus.query(query), query)

        yield SimpleNamespace(pipeline=pipeline, worker=worker, jobs=jobs, paged=paged, until=until)


def stop_a_feed(pipeline):
    now = int(time.time())
    pipeline.publish(Price("TICKER", now - 5 + n, price=100 + n % 2 / 100) for n in range(5))


def test_a_shock_that_resolves_between_scrapes_reaches_the_webhook(system):
    system.pipeline.publish(rates(["EURCHF"], "2014-12-01", "2015-01-14"))
    system.until('volstream_close{symbol="EURCHF"} == 1.201')
    system.until('absent(volstream_alert_age_seconds{symbol="EURCHF", kind="shock"})')
    assert not system.paged("VolatilityShock", "EURCHF")

    # The shock of the 15th resolves on the next day, milliseconds later.
    system.pipeline.publish(rates(["EURCHF"], "2015-01-15", "2015-01-30"))
    alert = wait_until(lambda: system.paged("VolatilityShock", "EURCHF"), "the page")
    assert (alert["status"], alert["labels"]["severity"]) == ("firing", "critical")
    assert alert["annotations"]["summary"] == "EURCHF (1d) moved far outside its forecast."
    system.until('volstream_alert_firing{symbol="EURCHF", kind="shock"} == 0')


def test_a_feed_that_stops_is_paged(system):
    stop_a_feed(system.pipeline)
    alert = wait_until(lambda: system.paged("FeedStale", "TICKER"), "the page")
    assert alert["labels"]["bar"] == "1s"
    assert not system.paged("FeedStale", "EURUSD")


def test_every_query_of_every_dashboard_returns_data(system):
    need_torch()
    # So that each dashboard has an alert to show: ever deeper falls, and a silent feed.
    days = [price.time for price in rates(["EURUSD"], "2019-01-01", "2019-12-31")]
    changes = [1e-5 * math.sin(n * n) for n in range(200)]
    changes[50::10] = [-1e-4 * 1.6**n for n in range(15)]
    closes = [math.exp(sum(changes[: n + 1])) for n in range(len(changes))]
    system.pipeline.publish(Price("SINKER", d, close=c) for d, c in zip(days, closes, strict=False))
    stop_a_feed(system.pipeline)
    system.until("volstream_car")
    trade = {"book": "example-book", "time": "2020-01-02"}
    trade["positions"] = [{"currency": "USD", "quantity": 900e6}]
    send_positions(system.pipeline, [trade])  # over the limit
    system.pipeline.publish(rates(FACTORS, "2020-01-02", "2020-01-03"))

    (port,) = system.jobs["volstream-trainer"]
    command = [sys.executable, "-m", "volstream", "trainer", "--port", str(port)]
    log, environment = system.pipeline.folder / "trainer.log", os.environ | system.pipeline.env
    with Server(command, log, lambda: listens(port), environment):
        system.until("volstream_trainer_challenger_qlike_ratio")
        reference = (ROOT / "docs" / "metrics.md").read_text()
        served = fetch(f"http://127.0.0.1:{port}/metrics").decode()
        for name in re.findall(r"^# TYPE (volstream_\w+)(?<!_created) ", served, re.MULTILINE):
            assert f"`{name}`" in reference

        queries = [query for dashboard in dashboards() for query in queries_of(dashboard)]
        assert len(queries) > 50
        for query in queries:
            assert any(sample["value"][1] != "NaN" for sample in system.until(query)), query


def queries_of(dashboard):
    """With the variables filled in as Grafana would."""
    texts = [target["expr"] for panel in panels(dashboard) for target in panel["targets"]]
    texts += [annotation["expr"] for annotation in dashboard["annotations"]["list"]]
    for picker in dashboard["templating"]["list"]:
        if picker["type"] == "query":
            metric, label = re.fullmatch(r"label_values\((.*), (\w+)\)", picker["query"]).groups()
            texts.append(f"{metric} unless on ({label}) vector(0)")  # the series with that label
    values = {"symbol": "SINKER", "bar": "1d", "portfolio": "example", "__rate_interval": "10m"}
    values["book"] = "example-book"
    return [re.sub(r"\$\{?(\w+)(:regex\})?", lambda found: values[found[1]], t) for t in texts]


def test_a_symbol_that_moves_to_another_worker_leaves_no_gauge_behind(system):
    names = [f"MOVER{n}" for n in range(12)]
    for name in names:
        system.pipeline.publish(rates(["EURJPY"], "2019-01-01", "2019-01-04", name))
    ages = 'volstream_forecast_age_seconds{symbol=~"MOVER.*"}'
    system.until(f"count({ages}) == 12")

    second = system.pipeline.worker(port=system.jobs["volstream-worker"][1])

    def shown(worker):
        labels = "".join(worker.metric("volstream_forecast_age_seconds"))
        return set(re.findall(r"MOVER\d+", labels))

    moved = wait_until(lambda: shown(second), "symbols on the second worker")
    assert not any(f'"{name}"' in system.worker.get("/metrics")[1] for name in moved)
    system.until(f"count({ages}) == 12 and count(count by (instance) ({ages})) == 2")

    second.stop(signal.SIGKILL)
    wait_until(lambda: shown(system.worker) == set(names), "the symbols to come back")
