import msgspec
import numpy as np
import pytest

from tests.support.networks import need_torch, prices_of, steady
from volstream.errors import UserError
from volstream.messages.forecast import Forecast
from volstream.replay.pipeline import Replay
from volstream.settings.schema import Settings
from volstream.training import rounds

SETTINGS = {"defaults": {"models": ["hybrid"]}}
MARKETS = steady(4, 720)


def replay(prices, stored=None):
    need_torch()
    with Replay(Settings(SETTINGS), retrain=True) as pipeline:
        if stored:
            pipeline.restore(stored)
        messages = pipeline.feed(prices)
        return [m for m in messages if isinstance(m, Forecast)], pipeline.changes()


def lines(forecasts):
    return [msgspec.json.encode(forecast) for forecast in forecasts]


@pytest.fixture(scope="module")
def whole():
    return replay(prices_of(MARKETS))[0]


def test_a_replay_promotes_and_uses_each_version_only_after_its_data(whole):
    served = [(f.time, f.models["hybrid"].details) for f in whole[100:]]
    assert served[0][1]["version"] == "shipped-2011" and served[-1][1]["version"].startswith("v")
    assert all(details["trained_through"][:10] < time for time, details in served)


def test_later_prices_change_nothing(whole):
    changed = np.hstack([MARKETS[:, :700], 3 * MARKETS[:, 700:]])
    other = replay(prices_of(changed))[0]
    assert other[699 * 4 - 1].models["hybrid"].details["version"].startswith("v")
    assert lines(other[: 699 * 4]) == lines(whole[: 699 * 4]) != lines(other)


def test_a_replay_that_is_stopped_and_resumed_gives_the_same_bytes(whole):
    prices = prices_of(MARKETS)
    first, stored = replay(prices[: 600 * 4])
    second, _ = replay(prices[600 * 4 :], {key: value for key, value in stored.items() if value})
    assert lines(first + second) == lines(whole)


def test_without_torch_it_names_the_extra(monkeypatch):
    monkeypatch.setattr(rounds, "find_spec", lambda _: None)
    with pytest.raises(UserError, match=r"--retrain needs torch.*volstream\[train\]"):
        Replay(Settings(), retrain=True)
