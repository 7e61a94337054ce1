"""Print each symbol's volatility and 99% VaR, and every alert, until Ctrl-C.

python examples/subscriber.py
"""

import json
import os
from collections import OrderedDict
from contextlib import closing, suppress

from kafka import KafkaConsumer

prefix = os.environ.get("VOLSTREAM_PREFIX", "")
consumer = KafkaConsumer(
    prefix + "forecasts.volatility",
    prefix + "alerts.volatility",
    bootstrap_servers=os.environ.get("VOLSTREAM_KAFKA", "127.0.0.1:9092").split(","),
    group_id=prefix + "example-subscriber",  # Kafka remembers how far a group has read
    auto_offset_reset="earliest",
)

seen = OrderedDict()  # after a worker's crash a message can come again, with the same id
with closing(consumer), suppress(KeyboardInterrupt):
    for record in consumer:
        message = json.loads(record.value)
        if message["id"] in seen:
            continue
        seen[message["id"]] = None
        if len(seen) > 250_000:
            seen.popitem(last=False)

        if message["type"] == "alert":
            print(f"{message['time']} {message['kind']}: {message['message']}", flush=True)
        for risk in message.get("risk", []):  # empty while a symbol warms up
            if risk["level"] == 0.99 and risk["horizon"] == 1:
                figures = f"volatility {message['annualized']['1']:.1%}, VaR {risk['var_long']:.2%}"
                print(f"{message['time']} {message['symbol']}: {figures}", flush=True)
