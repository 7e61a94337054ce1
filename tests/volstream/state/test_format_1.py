"""What format 1 stored must open in every later release. The sample is never rewritten."""

import json
import shutil
from pathlib import Path

import pytest

from tests.volstream.state.make_sample import figures_of
from volstream import Forecaster

SAMPLE = Path(__file__).with_name("format-1")
EXPECTED = json.loads((SAMPLE / "next-figures.json").read_text())


def go_on(volstream, folder):
    options = ["--config", SAMPLE / "settings.toml", "--state", folder]
    return figures_of(volstream("run", SAMPLE / "next-prices.jsonl", *options).stdout)


def test_a_state_folder_goes_on(volstream, tmp_path):
    shutil.copy(SAMPLE / "state.sqlite", tmp_path)
    assert go_on(volstream, tmp_path) == pytest.approx(EXPECTED, rel=1e-4)


def test_an_export_goes_on(volstream, tmp_path):
    volstream("state", "import", SAMPLE / "export.jsonl", "--state", tmp_path)
    own = {key: figure for key, figure in EXPECTED.items() if key.startswith("TICKS/")}
    assert own
    assert go_on(volstream, tmp_path) == pytest.approx(own, rel=1e-4)


def test_a_saved_forecaster_goes_on():
    forecaster = Forecaster.restore((SAMPLE / "forecaster.bin").read_bytes())
    assert forecaster.update("2024-02-28", 1.08).volatility[22] == pytest.approx(
        0.0175379, rel=1e-4
    )
