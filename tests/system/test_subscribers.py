"""The examples and the dashboard, beside a real worker."""

import json
import os
import signal
import subprocess
import sys

from kafka import KafkaProducer

from deploy.local.monitoring import answers, fetch
from deploy.local.server import Server, free_port
from tests.support.monitoring import ROOT, rates
from tests.support.pipeline import wait_until


def test_the_producer_reaches_the_subscriber_and_the_dashboard(pipeline, tmp_path):
    pipeline.configure('[defaults]\nmodels = ["ewma"]')
    pipeline.worker()
    environment = os.environ | pipeline.env
    prices = rates(["EURCHF", "EURUSD"], "2014-10-01", "2015-01-30")
    closes = tmp_path / "closes.csv"
    closes.write_text(
        "symbol,date,close\n" + "".join(f"{p.symbol},{p.time},{p.close}\n" for p in prices)
    )
    producer = [sys.executable, ROOT / "examples" / "producer.py", closes]
    subprocess.run(producer, env=environment, check=True)
    forecasts = pipeline.messages("forecasts.volatility", len(prices) - 2)
    last = next(message for message in forecasts if message["id"] == "EURCHF/1d/2015-01-30")

    log = tmp_path / "subscriber.log"
    subscriber = [sys.executable, str(ROOT / "examples" / "subscriber.py")]
    lines = [
        f"2015-01-30 EURCHF: volatility {last['annualized']['1']:.1%}",
        "2015-01-15 shock: EURCHF fell 14.40%",
    ]
    with Server(subscriber, log, lambda: True, environment):
        wait_until(lambda: all(line in log.read_text() for line in lines), "the subscriber")

    stranger = KafkaProducer(bootstrap_servers=pipeline.kafka.servers)
    stranger.send(pipeline.prefix + "forecasts.volatility", b"{not ours", b"EURCHF").get(60)
    stranger.close()
    port, log = free_port(), tmp_path / "dashboard.log"
    address = f"http://127.0.0.1:{port}"
    command = [sys.executable, "-m", "volstream", "dashboard", "--port", str(port)]
    with Server(command, log, lambda: answers(f"{address}/healthz"), environment) as dashboard:
        wait_until(lambda: "Skipping invalid messages" in log.read_text(), "the foreign message")
        assert json.loads(fetch(f"{address}/api/forecast/EURCHF")) == last
        wait_until(lambda: b"EURCHF fell" in fetch(f"{address}/api/overview"), "the alert")
        dashboard.send(signal.SIGTERM)
        assert dashboard.wait() == 0
