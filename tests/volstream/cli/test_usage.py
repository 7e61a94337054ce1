"""What all commands share: usage errors, dates, reports and the header of a fit's JSON."""

import json
import shutil
from datetime import date

import pytest

from tests.support.debt import EXAMPLES
from volstream.errors import UserError
from volstream.settings.dates import days_of
from volstream.times import to_date

PRICES = EXAMPLES / "prices.csv"


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("rnu", "Did you mean 'run'?"),
        ("tail --jsn", "--json"),
        ("read", "Missing argument 'FILE'. See `volstream read --help`."),
        ("read a.csv --format xml", "'xml' is not one of"),
        ("fit garhc a.csv", "did you mean 'garch'?"),
        ("fit cir a.csv --config none.toml", "Cannot read none.toml"),
    ],
)
def test_a_mistake_gives_one_line(volstream, words, cause):
    done = volstream(*words.split(), code=2)
    (line,) = done.stderr.splitlines()
    assert line.startswith("volstream: ") and cause in line
    assert done.stdout == ""


def test_without_a_command_the_commands_are_listed(volstream):
    assert "\n  backtest " in volstream(code=2).stderr


def test_a_name_cannot_send_codes_to_the_terminal(volstream):
    assert "\x1b" not in volstream("read", "a.csv", "--config", "\x1b[2J", code=2).stderr


@pytest.mark.parametrize(
    ("written", "first", "count"),
    [
        ("2024", date(2024, 1, 1), 366),
        ("2024-02", date(2024, 2, 1), 29),
        ("2024-02-03", date(2024, 2, 3), 1),
    ],
)
def test_a_date_is_a_year_a_month_or_a_day(written, first, count):
    days = days_of("--from", written)
    assert (to_date(days.start), len(days)) == (first, count)


@pytest.mark.parametrize("written", ["", "May", "0000", "9999", "2024-13", "2023-02-29"])
def test_any_other_date_is_rejected(written):
    with pytest.raises(UserError, match="--to takes a date"):
        days_of("--to", written)


@pytest.mark.parametrize("command", [("fit", "sv"), ("car", EXAMPLES / "company.toml")])
def test_no_report_overwrites_an_input(volstream, tmp_path, command):
    prices = shutil.copy(PRICES, tmp_path / "prices.csv")
    assert "overwrite" in volstream(*command, prices, "--report", prices, code=2).stderr
    assert prices.read_bytes() == PRICES.read_bytes()


@pytest.mark.parametrize(
    "words", ["garch", "har", "kernel", "sv", "arima --order 0,1,0", "cir --quoted-in percent"]
)
def test_the_json_of_every_fit_has_the_same_header(volstream, words):
    done = volstream("fit", *words.split(), PRICES, "--from", "2023", "--to", "2023-11", "--json")
    fit = json.loads(done.stdout)
    assert (fit["type"], fit["schema"], fit["model"]["process"]) == ("fit", 1, words.split()[0])
    sample = fit["sample"]
    assert (sample["symbol"], sample["from"], sample["to"]) == (
        "USDJPY",
        "2023-01-02",
        "2023-11-30",
    )
    assert isinstance(fit["notes"], list)
