"""Made-up prices, and short ways to put them through an engine."""

import json
from collections import namedtuple
from datetime import UTC, datetime

import numpy as np

from volstream.engine.core import Engine
from volstream.messages.alert import Alert
from volstream.messages.forecast import Forecast
from volstream.messages.output import encode
from volstream.messages.price import Price
from volstream.messages.rejected import Rejected
from volstream.settings.schema import Settings
from volstream.times import from_datetime
from volstream.training.shipped import shipped_artifacts

NOW = from_datetime(datetime(2026, 1, 1, tzinfo=UTC))
Record = namedtuple("Record", "offset value")


def engine(models=("ewma", "garch"), table=None, **defaults):
    """`models=None` runs them all."""
    defaults = defaults | ({"models": list(models)} if models else {})
    return Engine(Settings({"defaults": defaults} | (table or {})), "test", shipped_artifacts())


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
