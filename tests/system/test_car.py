"""Cost-at-Risk on real servers: two workers and a kill, against `volstream run`."""

import json
import signal

from tests.support.debt import walk, write_prices
from tests.support.pipeline import wait_until
from volstream.files import ReadOptions, read_prices

BOOK = """
name = "{name}"
currency = "MXN"
budget = 3000
scenarios.paths = 500
fx = {{ USD = "USDMXN", EUR = "EURMXN", JPY = "JPYMXN" }}
rates.bank = {{ symbol = "BANK", quoted_in = "percent" }}
debt = [
  {{kind="fixed", currency="USD", amount=1000, rate="5%", matures=2040-01-01}},
  {{kind="fixed", currency="EUR", amount=1000, rate="5%", matures=2040-01-01}},
  {{kind="fixed", currency="JPY", amount=90000, rate="2%", matures=2040-01-01}},
  {{kind="floating", amount=9000, reference="bank", matures=2040-01-01}},
]
"""
# Enough names for each worker to hold a portfolio, so that one moves when its worker dies.
NAMES = ["north", "south", "east", "west", "central", "overseas"]
SPAN = ("2016-01-01", "2018-12-12")


def test_two_workers_and_a_kill_give_the_messages_of_run(pipeline, volstream, tmp_path):
    for name in NAMES:
        (tmp_path / f"{name}.toml").write_text(BOOK.format(name=name))
    paths = json.dumps([str(tmp_path / f"{name}.toml") for name in NAMES])
    pipeline.configure(f'portfolios = {paths}\n[defaults]\nmodels = ["ewma", "garch"]')
    euro = walk(23, 0.007, 2, *SPAN)
    del euro["2018-10-31"]  # a holiday
    file = write_prices(
        tmp_path / "prices.csv",
        USDMXN=walk(20, 0.007, 1, *SPAN),
        EURMXN=euro,
        JPYMXN=walk(0.18, 0.007, 3, *SPAN),
        BANK={day: x - 7 for day, x in walk(8, 0.008, 4, *SPAN).items()},
    )
    lines = volstream("run", file, "--processes", 1, env=pipeline.env).stdout.encode().splitlines()
    cars = {line for line in lines if json.loads(line)["type"] == "car"}
    alerts = {line for line in lines if json.loads(line).get("kind") == "car_budget"}
    assert len(cars) == 25 * len(NAMES)
    assert alerts

    doomed, survivor = pipeline.worker(ready=False), pipeline.worker(ready=False)
    for worker in (doomed, survivor):
        worker.wait_until_ready()

    # The dollar starts a year ahead of the rest.
    prices = list(read_prices([file], ReadOptions(), print))
    early = [p for p in prices if p.time < ("2018-09" if p.symbol == "USDMXN" else "2017-09")]
    pipeline.publish(early)
    for worker in (doomed, survivor):
        wait_until(lambda w=worker: w.metric("volstream_car"), "a portfolio on each")
    sent = {(price.symbol, price.time) for price in early}
    later = [price for price in prices if (price.symbol, price.time) not in sent]
    pipeline.publish(later[: len(later) // 2])
    doomed.stop(signal.SIGKILL)
    pipeline.publish(later[len(later) // 2 :])

    pipeline.messages("forecasts.car", len(cars))
    assert set(pipeline.received("forecasts.car")) == cars
    wait_until(lambda: alerts <= set(pipeline.received("alerts.volatility")), "the budget alerts")
