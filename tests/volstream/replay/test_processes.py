"""A replay on several processes: its output is that of one, and its children never outlive it."""

import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import msgspec
import pytest

from tests.support.engine import closes, walk
from volstream.errors import UserError
from volstream.replay import child, parallel
from volstream.replay.batches import full_batches
from volstream.replay.pipeline import BATCH, Replay
from volstream.settings.schema import Settings

EWMA = {"defaults": {"models": ["ewma"]}}
COLUMNS = [closes(walk(1000, seed), f"S{seed}") for seed in range(4)]
PANEL = [price for row in zip(*COLUMNS, strict=True) for price in row]

on_linux = pytest.mark.skipif(sys.platform != "linux", reason="needs fork and /proc")


@pytest.fixture(autouse=True)
def spawn_early(monkeypatch):
    """Other tests leave threads in this process, so the commands below test forking."""
    monkeypatch.setattr(child, "can_fork", lambda: False)
    monkeypatch.setattr(parallel, "can_fork", lambda: False)
    monkeypatch.setattr(parallel, "_MESSAGES_BEFORE_SPAWNING", 100)


def output(prices, processes, settings=EWMA, stored=None):
    messages = []
    with Replay(Settings(settings), processes=processes) as replay:
        replay.restore(stored or {})
        try:
            for part in replay.run(full_batches(prices, BATCH)):
                messages += part
        except UserError as error:
            messages.append(str(error))
    return messages


def test_the_prices_before_an_error_in_the_input_get_their_output():
    def prices():
        yield from PANEL[: 4 * BATCH]
        raise UserError("A bad row.")

    two = output(prices(), 2)
    assert two == output(prices(), 1)
    assert (two[-2].time, two[-1]) == (PANEL[4 * BATCH - 1].time, "A bad row.")


def test_the_limit_on_symbols_holds_for_all_processes_together():
    two = output(PANEL[:1200], 2, EWMA | {"max_symbols": 3})
    assert sum(getattr(m, "reason", "") == "too_many_symbols" for m in two) == 300


@pytest.mark.slow
def test_a_changed_history_gives_the_same_revisions_in_the_same_order():
    before = [msgspec.structs.replace(p, close=2 * p.close) for c in COLUMNS for p in c[:700]]
    first = Replay(Settings(EWMA))
    first.feed(before)
    stored = {key: record for key, record in first.changes().items() if record}
    # One symbol after another, so that a batch ends among the old rows of each.
    prices = [price for column in COLUMNS for price in column]
    two = output(prices, 2, stored=stored)
    assert two == output(prices, 1, stored=stored)
    assert [m.symbol for m in two if getattr(m, "revision", 0)] == ["S0", "S1", "S2", "S3"]


@pytest.mark.slow
def test_a_script_without_a_main_guard_runs_once(tmp_path):
    (tmp_path / "prices.json").write_bytes(msgspec.json.encode(PANEL[:1200]))
    (tmp_path / "script.py").write_text(f"""
import multiprocessing, threading, msgspec
from volstream.messages.price import Price
from volstream.replay import parallel, pipeline
from volstream.settings.schema import Settings

print("started")
threading.Thread(target=threading.Event().wait, daemon=True).start()  # as in a notebook
parallel._MESSAGES_BEFORE_SPAWNING = 100
with open("prices.json") as file:
    prices = msgspec.json.decode(file.read(), type=list[Price])
messages = pipeline.replay(prices, Settings({EWMA}), processes=2)
print(*{{type(it).__name__ for _ in messages for it in multiprocessing.active_children()}})
""")
    done = subprocess.run(
        [sys.executable, "script.py"], cwd=tmp_path, capture_output=True, text=True
    )
    assert (done.stdout, done.stderr) == ("started\nSpawnProcess\n", "")


@pytest.fixture
def running(tmp_path):
    """A command that waits for its output to be read, and its two children."""
    file = tmp_path / "prices.jsonl"
    file.write_bytes(msgspec.json.Encoder().encode_lines(PANEL + closes(walk(6000), "LONG")))
    command = [sys.executable, "-m", "volstream", "run", file, "--models=ewma", "--processes=2"]
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, start_new_session=True
    ) as process:
        for _ in range(1200):
            process.stdout.readline()
        children = Path(f"/proc/{process.pid}/task/{process.pid}/children").read_text().split()
        assert len(children) == 2
        yield process, list(map(int, children))
        process.kill()


def is_running(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(") ")[2][0] != "Z"
    except OSError:
        return False


@on_linux
@pytest.mark.parametrize(
    ("how", "code"), [("ctrl-c", 130), ("closed pipe", 1), ("kill", -9), ("dead child", 2)]
)
@pytest.mark.slow
def test_an_interrupted_run_leaves_no_process_and_no_traceback(running, how, code):
    process, children = running
    if how == "ctrl-c":
        os.killpg(process.pid, signal.SIGINT)
    elif how == "closed pipe":
        process.stdout.close()
    else:
        os.kill(process.pid if how == "kill" else children[0], signal.SIGKILL)
    errors = process.communicate()[1].decode()
    assert (process.returncode, "Traceback" in errors) == (code, False)
    assert ("ended with code -9" in errors) == (how == "dead child")
    while any(map(is_running, children)):  # the test's timeout ends this
        time.sleep(0.05)
