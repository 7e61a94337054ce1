import csv
import io
import json
import resource
import select
import signal
import subprocess
import sys
import time

import msgspec
import pytest

from tests.support.engine import closes, walk
from volstream.replay.bundled import PORTFOLIO, RATES
from volstream.state.folder import StateFolder

RUN = [sys.executable, "-m", "volstream", "run"]
CHEAP = ["--models", "ewma,garch"]


def lines_of(prices):
    return msgspec.json.Encoder().encode_lines(prices).decode()


def panel(symbols, days):
    columns = [closes(walk(days, seed), f"S{seed}") for seed in range(symbols)]
    return [price for row in zip(*columns, strict=True) for price in row]


@pytest.fixture
def write(tmp_path):
    def write(text, name="prices.jsonl"):
        (tmp_path / name).write_text(text)
        return tmp_path / name

    return write


def test_half_and_half_in_new_processes_is_the_whole(volstream, write, tmp_path):
    prices = closes(walk(1000))
    whole, half = write(lines_of(prices)), write(lines_of(prices[:500]), "half.jsonl")
    first, second, third = (
        volstream("run", file, "--state", tmp_path / "state") for file in (half, whole, whole)
    )
    assert first.stdout + second.stdout == volstream("run", whole).stdout
    assert "older than the state: 500." in second.stderr
    assert third.stdout == ""


@pytest.mark.parametrize("processes", [1, 2])
def test_a_file_that_was_adjusted_since_the_last_run_is_rebased(
    volstream, write, tmp_path, processes
):
    right = [price for seed in range(12) for price in closes(walk(1000, seed), f"S{seed}")]
    # One symbol after another, so that the work is shared out in the middle of a symbol's history.
    before = [msgspec.structs.replace(p, close=2 * p.close) for p in right if p.time < "2013-12"]
    options = ["--models", "ewma", "--processes", processes]
    volstream("run", write(lines_of(before)), *options, "--state", tmp_path / "state")
    done = volstream("run", write(lines_of(right)), *options, "--state", tmp_path / "state")
    assert done.stderr.count("has changed from 2013-01-07") == 12
    fresh = volstream("run", write(lines_of(right)), *options)
    assert set(done.stdout.splitlines()[-600:]) == set(fresh.stdout.splitlines()[-600:])


@pytest.mark.quick
def test_open_bars_wait_in_the_state_for_the_next_file(volstream, write, tmp_path):
    ticks = [
        {"symbol": "X", "time": 1709303400 + 7 * n, "price": x}
        for n, x in enumerate(walk(400).tolist())
    ]
    whole, half = write(lines_of(ticks)), write(lines_of(ticks[:203]), "half.jsonl")
    options = [*CHEAP, "--bar", "1m", "--state", tmp_path / "state"]
    parts = volstream("run", half, *options), volstream("run", whole, *options, "--close-bars")
    assert parts[0].stdout + parts[1].stdout == volstream("run", whole, *options[:4]).stdout


def test_several_processes_print_what_one_does(volstream, write):
    lines = lines_of(panel(7, 2000)).splitlines()
    lines[12_000:12_000] = ["broken", f'[{lines[12_000]}, "bad"]', '{"symbol": "S1", "time": 1e30}']
    lines.append('{"symbol": "S3", "time": "2021-01-05T10:00", "price": 100}')
    file = write("\n".join(lines))
    one, three = (volstream("run", file, *CHEAP, "--processes", n).stdout for n in (1, 3))
    assert one == three
    assert one.count('"rejected"') == 3


def test_several_processes_value_a_portfolio_as_one_does(volstream, write):
    rows = RATES.read_text().splitlines()
    file = write("\n".join([rows[0], *rows[-1600:]]), "rates.csv")
    options = ["--models", "ewma", "--config", write(f"portfolios = ['{PORTFOLIO}']", "v.toml")]
    one, two = (volstream("run", file, *options, "--processes", n).stdout for n in (1, 2))
    assert one == two
    assert json.loads(one.splitlines()[-1])["type"] in ("car", "alert")


def test_a_pipe_is_answered_at_once():
    with subprocess.Popen(
        [*RUN, "-", *CHEAP], stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
    ) as process:
        process.stdin.write(lines_of(closes([100, 101])))
        process.stdin.flush()
        assert json.loads(process.stdout.readline())["close"] == 101
    assert process.returncode == 0


def test_a_quiet_symbol_closes_while_another_keeps_the_pipe_busy(tmp_path):
    (tmp_path / "settings.toml").write_text('[defaults]\nbars = ["1s"]\ngrace = "1s"')
    command = [*RUN, "-", *CHEAP, "--config", tmp_path / "settings.toml"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:

        def send(symbol, ago=0):
            tick = {"symbol": symbol, "time": time.time() - ago, "price": 100}
            process.stdin.write(json.dumps(tick).encode() + b"\n")
            process.stdin.flush()

        send("QUIET", ago=1), send("QUIET")
        printed, deadline = b"", time.monotonic() + 180
        while b"QUIET" not in printed:
            assert time.monotonic() < deadline
            send("BUSY")
            if select.select([process.stdout], [], [], 0.2)[0]:
                printed += process.stdout.read1()
        process.communicate()


def test_a_kill_loses_nothing_and_repeats_are_identical(volstream, write, tmp_path):
    prices, state = panel(4, 1500), tmp_path / "state"
    file = write(lines_of(prices))
    volstream("run", write(lines_of(prices[:400]), "start.jsonl"), *CHEAP, "--state", state)
    with subprocess.Popen(
        [*RUN, file, *CHEAP, "--state", state], stdout=subprocess.PIPE, text=True
    ) as process:
        before = [process.stdout.readline() for _ in range(3000)]
        process.kill()
    after = volstream("run", file, *CHEAP, "--state", state).stdout.splitlines(keepends=True)
    expected = volstream("run", file, *CHEAP).stdout.splitlines(keepends=True)
    merged = list(dict.fromkeys(before + after))
    assert merged == expected[-len(merged) :]
    assert json.loads(merged[0])["time"] == prices[400].time


def test_a_full_disk_leaves_the_state_whole(volstream, write, tmp_path):
    prices, state = panel(4, 1200), tmp_path / "state"
    file, start = write(lines_of(prices)), write(lines_of(prices[:400]), "start.jsonl")
    first = volstream("run", start, *CHEAP, "--state", state)
    room = (state / "state.sqlite").stat().st_size + 10_000

    def fill_disk():
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_FSIZE, (room, room))

    command = [*RUN, file, *CHEAP, "--state", state]
    failed = subprocess.run(command, capture_output=True, text=True, preexec_fn=fill_disk)
    assert (failed.returncode, "make room on the disk" in failed.stderr) == (2, True)
    second = volstream("run", file, *CHEAP, "--state", state)
    assert first.stdout + second.stdout == volstream("run", file, *CHEAP).stdout


def test_a_second_process_on_a_folder_is_refused(volstream, write, tmp_path):
    file = write(lines_of(closes([1, 2])))
    with StateFolder(tmp_path / "state"):
        refused = volstream("run", file, "--state", tmp_path / "state", code=2)
    assert "Another process" in refused.stderr


def test_a_folder_that_holds_something_else_is_refused(volstream, write, tmp_path):
    file, other = write(lines_of(closes([1, 2]))), write("no database" * 20, "state.sqlite")
    assert "not a database" in volstream("run", file, "--state", tmp_path, code=2).stderr
    assert "not a folder" in volstream("run", file, "--state", other, code=2).stderr
    assert other.read_text() == "no database" * 20


def test_a_network_without_weights_for_the_time_is_named(volstream, write):
    for start, is_named in (("2005-01-03", True), ("2015-01-05", False)):
        done = volstream(
            "run", write(lines_of(closes(walk(40), start=start))), "--models", "hybrid"
        )
        assert ("hybrid gave no forecast" in done.stderr) == is_named


def test_csv_keeps_a_formula_as_text(volstream, write):
    file = write(lines_of(closes(walk(30), "=1+1")))
    rows = list(
        csv.DictReader(io.StringIO(volstream("run", file, *CHEAP, "--format", "csv").stdout))
    )
    last = json.loads(volstream("run", file, *CHEAP).stdout.splitlines()[-1])
    assert rows[-1]["symbol"] == "'=1+1"
    assert float(rows[-1]["var_long_99_22"]) == last["risk"][-1]["var_long"]


def test_state_is_listed_shown_moved_and_reset(volstream, write, tmp_path):
    prices, old, new = panel(2, 60), ["--state", tmp_path / "old"], ["--state", tmp_path / "new"]
    volstream("run", write(lines_of(prices[:100]), "start.jsonl"), *CHEAP, *old)
    assert prices[99].time in volstream("state", "list", *old).stdout
    (series,) = json.loads(volstream("state", "show", "S1", *old).stdout)["series"]
    assert (series["bars"], series["models"]) == (49, ["ewma", "garch"])

    exported = volstream("state", "export", *old).stdout
    cut = volstream("state", "import", "-", *new, stdin=exported.rsplit("\n", 2)[0], code=2)
    assert "truncated or damaged" in cut.stderr
    volstream("state", "import", "-", *new, stdin=exported)
    assert "--replace" in volstream("state", "import", "-", *new, stdin=exported, code=2).stderr
    file = write(lines_of(prices))
    moved, stayed = (volstream("run", file, *CHEAP, *where).stdout for where in (new, old))
    assert moved == stayed != ""

    assert "no state for 'S9'" in volstream("state", "reset", "S0", "S9", *new, code=2).stderr
    volstream("state", "reset", "S0", *new)
    assert [e["name"] for e in json.loads(volstream("state", "list", "--json", *new).stdout)] == [
        "S1"
    ]
