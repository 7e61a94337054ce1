"""Compiling on two cores. `benchmarks.first_run` goes through all of it, from an empty cache."""

import subprocess
import sys

import pytest

from volstream.replay import precompile
from volstream.settings.loading import load_settings


@pytest.fixture
def started(monkeypatch):
    """The processes that are started when the cache seems empty."""
    processes = []

    def start(*arguments, **options):
        processes.append(subprocess.Popen(*arguments, **options))
        return processes[-1]

    monkeypatch.setattr(precompile, "is_missing_from_cache", lambda kernel: True)
    monkeypatch.setattr(precompile, "Popen", start)
    return processes


@pytest.mark.slow
def test_another_process_runs_the_refitted_models_to_its_end(started):
    precompile.precompile(load_settings(None, "ewma,garch,har"))
    (other,) = started
    assert (other.args[-2:], other.returncode) == (["garch", "har"], 0)


def test_no_process_is_started_without_a_garch_model(started):
    precompile.precompile(load_settings(None, "ewma,kernel"))
    assert not started


def test_a_process_that_cannot_be_started_is_no_error(started, monkeypatch, tmp_path):
    monkeypatch.setattr(sys, "executable", str(tmp_path / "missing"))
    precompile.precompile(load_settings(None, "garch"))
    assert not started


def test_an_interrupt_ends_the_other_process(started, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(precompile, "make_config", interrupt)
    with pytest.raises(KeyboardInterrupt):
        precompile.precompile(load_settings(None, "garch"))
    assert started[0].wait() != 0
