import json
import re

import pytest
from jsonschema import Draft202012Validator

from docs.schemas.build import FOLDER, files
from tests.support.monitoring import ROOT, rates
from volstream.codecs.json import encode
from volstream.messages.price import Price, Unreadable
from volstream.replay.pipeline import Replay
from volstream.settings.schema import Settings


def validator(topic):
    schema = json.loads((FOLDER / f"{topic}.json").read_text())
    Draft202012Validator.check_schema(schema)
    return Draft202012Validator(schema)


def test_the_published_schemas_are_those_of_the_message_types():
    assert files() == {path: path.read_text() for path in FOLDER.glob("*.json")}, (
        "run: python -m docs.schemas.build"
    )


def test_real_output_of_every_kind_fits_its_schema():
    portfolio = ROOT / "deploy" / "settings" / "portfolio.toml"
    replay = Replay(Settings({"portfolios": [str(portfolio)]}))
    prices = rates(["EURUSD", "EURGBP", "EURMXN"], "2019-01-01", "2020-03-31")
    prices += [
        Price("EURUSD", f"2020-04-01T{hour:02}:00:00Z", price=1.1 + hour / 1000)
        for hour in range(1, 9)
    ]
    prices += [Price("EURUSD", "soon", close=1), Unreadable(b"\xff{", "file", 1)]
    messages = replay.feed(prices) + replay.finish()

    for topic in ("forecasts.volatility", "alerts.volatility", "forecasts.car", "prices.rejected"):
        ours, check = [m for m in messages if m.topic == topic], validator(topic)
        assert ours
        for message in ours[:70] + ours[-20:]:
            check.validate(json.loads(encode(message)))
        assert not check.is_valid(json.loads(encode(ours[0])) | {"id": 7})


def test_the_documented_prices_fit_the_schema_and_are_accepted():
    text = (ROOT / "docs" / "messages.md").read_text()
    lines = re.findall(r'^\{"symbol".*\}$', text, re.MULTILINE)
    assert len(lines) >= 5
    for line in lines:
        validator("prices").validate(json.loads(line))
        replay = Replay(Settings({"defaults": {"models": ["ewma"]}}))
        first = Price(json.loads(line)["symbol"], "2024-02-29", close=17)
        replay.feed([first] if "split" in line else [])
        assert replay.feed([Unreadable(line.encode(), "docs", 1)]) == []


@pytest.mark.parametrize("fields", [{}, {"bid": 1}, {"close": "1"}, {"close": 1, "time": None}])
def test_a_message_without_a_price_or_a_time_does_not_fit(fields):
    assert not validator("prices").is_valid({"symbol": "X", "time": "2024-03-01", **fields})
