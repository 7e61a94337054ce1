"""Send closes to volstream from a CSV file with the columns symbol, date and close.

python examples/producer.py examples/prices.csv
"""

import csv
import json
import os
import sys
from pathlib import Path

from kafka import KafkaProducer

if len(sys.argv) != 2:
    sys.exit(__doc__)

topic = os.environ.get("VOLSTREAM_PREFIX", "") + "prices"
producer = KafkaProducer(
    bootstrap_servers=os.environ.get("VOLSTREAM_KAFKA", "127.0.0.1:9092").split(","),
    enable_idempotence=True,  # a retry can then neither repeat nor reorder a price
    acks="all",
)

receipts = []
with Path(sys.argv[1]).open(newline="", encoding="utf-8-sig") as file:
    for row in csv.DictReader(file):
        price = {"symbol": row["symbol"], "time": row["date"], "close": float(row["close"])}
        # The key keeps a symbol's prices on one partition, in order.
        key, value = row["symbol"].encode(), json.dumps(price).encode()
        receipts.append(producer.send(topic, key=key, value=value))

for receipt in receipts:
    receipt.get(timeout=60)  # raises if the broker did not take it
producer.close()
print(f"Sent {len(receipts)} closes.")
