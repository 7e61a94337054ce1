"""Writes the JSON Schemas in this folder from the message types: python -m docs.schemas.build"""

import json
from pathlib import Path
from typing import Any

import msgspec

from volstream.messages.alert import Alert
from volstream.messages.book import BookRisk
from volstream.messages.car import Car
from volstream.messages.forecast import Forecast
from volstream.messages.positions import POSITIONS_TOPIC, Positions
from volstream.messages.price import PRICES_TOPIC, Price
from volstream.messages.rejected import Rejected

FOLDER = Path(__file__).parent
_PRICE_FIELDS = (["close"], ["price"], ["bid", "ask"], ["split"])


def schemas() -> dict[str, dict[str, Any]]:
    """By topic."""
    prices = msgspec.json.schema(Price | list[Price])
    prices["$defs"]["Price"]["anyOf"] = [{"required": fields} for fields in _PRICE_FIELDS]
    inputs = {PRICES_TOPIC: prices, POSITIONS_TOPIC: msgspec.json.schema(Positions)}
    kinds = (Forecast, Alert, Car, BookRisk, Rejected)
    outputs = {kind.topic: msgspec.json.schema(kind) for kind in kinds}
    dialect = {"$schema": "https://json-schema.org/draft/2020-12/schema"}
    return {
        topic: {**dialect, "title": f"A value on the topic {topic}", **schema}
        for topic, schema in (inputs | outputs).items()
    }


def files() -> dict[Path, str]:
    return {
        FOLDER / f"{topic}.json": json.dumps(schema, indent=2) + "\n"
        for topic, schema in schemas().items()
    }


if __name__ == "__main__":
    for path, text in files().items():
        path.write_text(text, encoding="utf-8")
