"""Made-up prices, and short ways to put them through an engine."""

import json
from collections import namedtuple
from datetime import UTC, datetime

import numpy as np

from volstream.codecs.json import decode_prices, encode, wrap_prices
from volstream.messages.alert import Alert
from volstream.messages.forecast import Forecast
from volstream.messages.price import Price
from volstream.messages.rejected import Rejected
from volstream.settings.schema import Settings
from volstream.times import from_datetime
from volstream.topology import Topology, price_stage

NOW = from_datetime(datetime(2026, 1, 1, tzinfo=UTC))
Record = namedtuple("Record", "offset value")


class Driver:
    """The price stage, with its codec in front."""

    def __init__(self, settings, notify=lambda _: None, **topology):
        self.stage = price_stage(Topology(settings, notify, **topology), "test")
        self.fed = 0

    def feed(self, prices, now):
        envelopes = wrap_prices(prices, "test", self.fed + 1)
        self.fed += len(envelopes)
        return self.stage.process(envelopes, now)

    def process(self, records, now):
        return self.stage.process(decode_prices(records, "test"), now)

    def finish(self, now=0):
        return self.stage.finish(now)

    def __getattr__(self, name):
        return getattr(self.stage, name)


def engine(models=("ewma", "garch"), table=None, notify=lambda _: None, **defaults):
    """`models=None` runs them all."""
    defaults = defaults | ({"models": list(models)} if models else {})
    return Driver(Settings({"defaults": defaults} | (table or {})), notify)


def garch_returns(count, seed=0):
    shocks, variance, returns = np.random.default_rng(seed).standard_normal(count), 1e-4, []
    for shock in shocks:
        returns.append(np.sqrt(variance) * shock)
        variance = 3e-6 + 0.07 * returns[-1] ** 2 + 0.9 * variance
    return np.array(returns)


def weekdays(count, start="2013-01-07"):
    return np.busday_offset(start, np.arange(count)).astype(str).tolist()


def closes(values, symbol="X", start="2013-01-07"):
    days = weekdays(len(values), start)
    return [Price(symbol, day, close=float(x)) for day, x in zip(days, values, strict=True)]


def walk(count, seed=0):
    return 100 * np.exp(np.cumsum(garch_returns(count, seed)))


def records(values):
    """Each value as a Kafka record: bytes and None as they are, anything else as JSON."""
    raw = (v if v is None or isinstance(v, bytes) else json.dumps(v).encode() for v in values)
    return [Record(offset, value) for offset, value in enumerate(raw)]


def forecasts(messages):
    return [m for m in messages if isinstance(m, Forecast) and not m.provisional]


def alerts(messages, kind):
    return [m for m in messages if isinstance(m, Alert) and m.kind == kind]


def reasons(messages):
    return [m.reason for m in messages if isinstance(m, Rejected)]


def as_bytes(messages):
    return [encode(message) for message in messages]


def saved(source, stored=None):
    """The records that a store holds after it has taken the engine's changes."""
    merged = (stored or {}) | source.changes()
    return {key: record for key, record in merged.items() if record is not None}
