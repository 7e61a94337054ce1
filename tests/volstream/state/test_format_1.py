"""What format 1 stored must open in every later release. The sample is never rewritten."""

import json
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

from tests.support.engine import Driver, saved
from tests.volstream.state.make_sample import go_on
from volstream import Forecaster
from volstream.engine.config import make_config
from volstream.engine.forecasting.bar_log import read_histories
from volstream.engine.forecasting.storage import SeriesStore
from volstream.engine.records import format_of
from volstream.portfolios.loading import load_portfolio
from volstream.replay.bundled import bundled_prices
from volstream.replay.car import closes_from, value_on
from volstream.settings.loading import load_settings

SAMPLE = Path(__file__).with_name("format-1")
EXPECTED = json.loads((SAMPLE / "next-figures.json").read_text())


def test_a_state_folder_goes_on(volstream, tmp_path):
    shutil.copy(SAMPLE / "state.sqlite", tmp_path)
    figures = go_on(volstream, SAMPLE, tmp_path)
    cars = {key: figures.pop(key) for key in EXPECTED if key.startswith("car/")}
    assert figures == pytest.approx({k: x for k, x in EXPECTED.items() if k not in cars}, rel=1e-4)

    # The scenarios have changed since, so the exact reference is a valuation without any state.
    assert cars == pytest.approx({key: EXPECTED[key] for key in cars}, rel=0.02)
    portfolio = load_portfolio(SAMPLE / "portfolio.toml")
    prices = [price for price in bundled_prices() if "2023" < price.time <= "2024-03-01"]
    closes = closes_from(prices, portfolio, load_settings(SAMPLE / "settings.toml"))
    fresh = value_on(None, portfolio, closes).message()
    assert cars[fresh.id] == pytest.approx(fresh.car, rel=1e-4)


def test_an_export_goes_on(volstream, tmp_path):
    volstream("state", "import", SAMPLE / "export.jsonl", "--state", tmp_path)
    own = {key: figure for key, figure in EXPECTED.items() if key.startswith("TICKS/")}
    assert own
    assert go_on(volstream, SAMPLE, tmp_path) == pytest.approx(own, rel=1e-4)


def sample_records():
    with closing(sqlite3.connect(f"file:{SAMPLE / 'state.sqlite'}?immutable=1", uri=True)) as db:
        return dict(db.execute("SELECT key, CAST(record AS BLOB) FROM records"))


def test_the_upgrade_is_stored_once_and_keeps_the_history_and_every_models_state():
    settings, old = load_settings(SAMPLE / "settings.toml"), sample_records()
    first, second = Driver(settings), Driver(settings)
    assert first.restore(old) == []
    new = saved(first, old)
    assert {format_of(r) for key, r in new.items() if not key.startswith(("rings/", "car/"))} == {2}
    assert second.restore(new) == []
    assert second.changes() == {}

    rates = [p for p in bundled_prices() if p.symbol == "EURUSD" and "2023" < p.time < "2024-02-28"]
    days = np.busday_count([r.time for r in rates[:-1]], [r.time for r in rates[1:]])
    periods = np.where(days > 2, days, 1)  # one missing weekday is taken for a holiday
    changes = np.diff(np.log([rate.close for rate in rates])) / np.sqrt(periods)
    for records in (old, new):  # the trainer can meet either
        bars = read_histories(records, settings)["EURUSD", "1d"]
        assert [bar.close for bar in bars] == [rate.close for rate in rates[1:]]
        assert [bar.change for bar in bars] == pytest.approx(changes, rel=1e-6)

    # A model whose key differed would lose its state, and warm up from the history.
    stored = SeriesStore("EURUSD", "1d").load(new).ensemble["models"]
    members = make_config(settings, settings.for_symbol("EURUSD")).ensemble.members
    assert [key for key, _ in stored.values()] == [member.settings_key for member in members]


def test_a_saved_forecaster_goes_on():
    forecaster = Forecaster.restore((SAMPLE / "forecaster.bin").read_bytes())
    assert forecaster.update("2024-02-28", 1.08).volatility[22] == pytest.approx(
        0.0175379, rel=1e-4
    )
