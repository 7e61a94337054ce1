"""What format 2 stored must open in every later release. The sample is never rewritten."""

import json
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from tests.support.engine import Driver
from tests.volstream.state.make_sample import go_on, next_figures_in_python
from volstream import Forecaster, Market
from volstream.engine.config import make_config
from volstream.engine.forecasting.storage import SeriesStore
from volstream.settings.loading import load_settings

SAMPLE = Path(__file__).with_name("format-2")
EXPECTED = json.loads((SAMPLE / "next-figures.json").read_text())


def test_a_state_folder_goes_on(volstream, tmp_path):
    shutil.copy(SAMPLE / "state.sqlite", tmp_path)
    assert go_on(volstream, SAMPLE, tmp_path) == pytest.approx(EXPECTED["run"], rel=1e-4)


def test_an_export_goes_on(volstream, tmp_path):
    volstream("state", "import", SAMPLE / "export.jsonl", "--state", tmp_path)
    figures = go_on(volstream, SAMPLE, tmp_path)
    own = {key: figure for key, figure in EXPECTED["run"].items() if key.startswith("ACME/")}
    assert own
    assert {key: figures[key] for key in own} == pytest.approx(own, rel=1e-4)


def test_every_kind_of_record_opens_and_every_model_keeps_its_state():
    with closing(sqlite3.connect(f"file:{SAMPLE / 'state.sqlite'}?immutable=1", uri=True)) as db:
        records = dict(db.execute("SELECT key, CAST(record AS BLOB) FROM records"))
    assert {key.split("/")[0] for key in records} == {
        *("intake", "models", "rings", "history", "checkpoint", "calendar", "events", "patterns"),
        *("routes", "car", "book"),
    }
    settings, log = load_settings(SAMPLE / "settings.toml"), []
    assert Driver(settings, notify=log.append).restore(records) == log == []

    # A model whose key differed would lose its state, and warm up from the history.
    stored = SeriesStore("EURUSD", "1d").load(records).ensemble["models"]
    members = make_config(settings, settings.for_symbol("EURUSD")).ensemble.members
    assert [key for key, _ in stored.values()] == [member.settings_key for member in members]


def test_a_saved_forecaster_and_market_go_on():
    forecaster = Forecaster.restore((SAMPLE / "forecaster.bin").read_bytes())
    market = Market.restore((SAMPLE / "market.bin").read_bytes())
    assert next_figures_in_python(forecaster, market) == pytest.approx(EXPECTED["python"], rel=1e-4)
