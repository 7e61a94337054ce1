import csv
import io
import json
import subprocess
import sys

import pytest

COMMAND = [sys.executable, "-m", "volstream", "read"]


@pytest.mark.quick
def test_prices_go_to_standard_output_and_the_summary_to_standard_error(volstream, tmp_path):
    path = tmp_path / "peso.csv"
    path.write_text("Fecha;Cierre;Vol.\n15/03/2024;17,25;1\n14/03/2024;N/E;2\n13/03/2024;17,05;3")
    done = volstream("read", path)
    assert list(map(json.loads, done.stdout.splitlines())) == [
        {"symbol": "peso", "time": "2024-03-13", "close": 17.05},
        {"symbol": "peso", "time": "2024-03-15", "close": 17.25},
    ]
    for fact in ("day first", "close = Cierre", "decimal comma", "1 missing price", "(Vol.)"):
        assert fact in done.stderr


def test_an_error_in_any_file_prints_one_sentence_and_no_prices(volstream, tmp_path):
    (tmp_path / "good.csv").write_text("date,close\n2024-03-15,1.5")
    (tmp_path / "open.csv").write_text("date,close\n01/02/2024,1.5")
    done = volstream("read", tmp_path / "good.csv", tmp_path / "open.csv", code=2)
    assert not done.stdout
    assert done.stderr.splitlines()[-1] == (
        "volstream: open.csv does not show whether '01/02/2024' is 2024-02-01 or 2024-01-02: "
        "give --date-order dmy or --date-order mdy."
    )


def test_csv_keeps_formulas_as_text_and_reads_back_the_same(volstream):
    messages = [
        {"symbol": "=1+1", "time": "2024-03-14", "close": -36.98},
        {"symbol": "@A", "time": "2024-03-15T10:00:00Z", "bid": 1.5, "ask": 1.625},
        {"symbol": "=1+1", "time": "2024-03-18", "split": 10.0},
        {"symbol": "B", "time": "2024-03-19", "close": 1.5, "dividend": 0.25, "correction": True},
    ]
    lines = "\n".join(map(json.dumps, messages))
    done = volstream("read", "-", "--format", "csv", stdin=f"{lines}\nnonsense")
    rows = list(csv.DictReader(io.StringIO(done.stdout)))
    assert [(row["symbol"], row["close"]) for row in rows[:2]] == [("'=1+1", "-36.98"), ("'@A", "")]
    assert "line 5: skipped, not valid JSON" in done.stderr
    again = volstream("read", "-", stdin=done.stdout)
    assert list(map(json.loads, again.stdout.splitlines())) == messages


@pytest.mark.parametrize(
    ("header", "form"),
    [
        ("", '{{"symbol":"A","time":"2024-03-15T10:00:0{0}","price":{0}.5}}\n'),
        ("symbol;time;price\n", "A;15.03.2024 10:00:0{0};{0},5\n"),
    ],
)
def test_a_live_pipe_is_printed_line_by_line_without_sorting(header, form):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "bufsize": 1}
    with subprocess.Popen([*COMMAND, "-"], **pipes) as process:
        process.stdin.write(header)
        for second in (1, 3, 2):
            process.stdin.write(form.format(second))
            assert json.loads(process.stdout.readline())["price"] == second + 0.5
    assert process.returncode == 0


def test_a_file_piped_newest_first_is_still_sorted(volstream):
    done = volstream("read", "-", "--symbol", "A", stdin="d,c\n2024-03-15,2.5\n2024-03-14,1.5\n")
    assert [json.loads(line)["close"] for line in done.stdout.splitlines()] == [1.5, 2.5]


def test_a_csv_loads_no_heavy_library(tmp_path):
    (tmp_path / "a.csv").write_text("date,close\n2024-03-15,1.5")
    command = [sys.executable, "-X", "importtime", *COMMAND[1:], tmp_path / "a.csv"]
    imports = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    loaded = {line.split("|")[-1].strip() for line in imports.splitlines()}
    assert "csv" in loaded
    assert not loaded & {"pandas", "pyarrow", "numpy", "python_calamine"}
