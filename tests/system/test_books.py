"""A book on real servers: changing positions and crashes, against `volstream run`."""

import json
import signal

from tests.support.books import send_positions
from tests.support.faults import WRAPPER
from tests.support.monitoring import rates
from tests.support.pipeline import wait_until

BOOK = """
name = "desk"
currency = "EUR"
limits.var = 20_000
universe = ["EUR*"]
fx.USD = { symbol = "EURUSD", inverted = true }
positions = [{ currency = "USD", quantity = 1e6 }, { symbol = "EURJPY", value = -5e5 }]
"""
SYMBOLS = ["EURUSD", "EURJPY", "EURMXN"]
TRADES = [
    {"time": "2020-02-03T09:30:00Z", "positions": [{"symbol": "EURMXN", "value": -2e6}]},
    {"time": "2020-03-02", "snapshot": True, "positions": [{"symbol": "EURJPY", "value": 1e5}]},
]
SPANS = [("2019-08-01", "2020-01-31"), ("2020-02-03", "2020-02-28"), ("2020-03-02", "2020-03-31")]


def test_crashes_and_changing_positions_give_the_messages_of_run(pipeline, tmp_path):
    (tmp_path / "desk.toml").write_text(BOOK)
    pipeline.configure('books = ["desk.toml"]\n[defaults]\nmodels = ["ewma", "garch"]')
    first, second, third = (rates(SYMBOLS, *span) for span in SPANS)
    opening, closing = ({"book": "desk"} | trade for trade in TRADES)
    lines = pipeline.run([*first, opening, *second, closing, *third])
    risks = [line for line in lines if json.loads(line)["type"] == "book_risk"]
    alerts = [line for line in lines if json.loads(line).get("kind", "").startswith("book_")]
    assert {json.loads(line)["state"] for line in alerts if b"limit" in line} == {
        "firing",
        "resolved",
    }

    def wait_for(ending):
        def has_arrived():
            return any(
                f'"id":"desk/{ending}"'.encode() in v for v in pipeline.received("forecasts.risk")
            )

        wait_until(has_arrived, f"the message {ending}")

    worker = pipeline.worker()
    pipeline.publish(first)
    wait_for("2020-01-31")
    worker.stop(signal.SIGKILL)

    # This one dies between relaying the trade and noting that it has, so the trade comes twice.
    send_positions(pipeline, [opening])
    assert (
        pipeline.worker(ready=False, program=[WRAPPER, "before_clear"]).wait(180) == -signal.SIGKILL
    )
    worker = pipeline.worker()
    wait_for("2020-01-31/1")
    pipeline.publish(second)
    wait_for("2020-02-28")
    send_positions(pipeline, [closing, closing, {"book": "dsek", "time": 0, "positions": []}])
    wait_for("2020-02-28/1")
    pipeline.publish(third)
    worker.stop(signal.SIGKILL)
    pipeline.worker()
    wait_for("2020-03-31")

    assert list(dict.fromkeys(pipeline.received("forecasts.risk"))) == risks
    wait_until(lambda: set(alerts) <= set(pipeline.received("alerts.volatility")), "the alerts")
    (rejected,) = pipeline.messages("prices.rejected", 1)
    assert rejected["detail"] == "There is no book 'dsek'; did you mean 'desk'?"
