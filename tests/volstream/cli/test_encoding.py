"""Commands on a terminal that lacks some of the characters that they print."""

import pytest

from tests.support.debt import EXAMPLES

BOOK = """
name = "Tesorería σ 円"
currency = "EUR"
debt = [{name="Crédito", kind="fixed", amount=1000, rate="5%", matures=2099-01-01}]
"""


@pytest.mark.parametrize(
    ("encoding", "name", "error"),
    [("ascii", r"Tesoreria sigma \u5186", "+/- 0.00"), ("utf-8", "Tesorería σ 円", "± 0.00")],
)
def test_what_the_terminal_lacks_is_spelled_out(volstream, tmp_path, encoding, name, error):
    (tmp_path / "book.toml").write_text(BOOK, encoding="utf-8")
    done = volstream(
        "car", tmp_path / "book.toml", "--models", "ewma", env={"PYTHONIOENCODING": encoding}
    )
    assert done.stdout.startswith(f"{name}: Interest")
    assert error in done.stdout


def test_other_commands_and_errors_too(volstream):
    rates = EXAMPLES / "company_bank_rate.csv"
    done = volstream(
        "fit", "cir", rates, "--quoted-in", "percent", env={"PYTHONIOENCODING": "ascii"}
    )
    assert "sigma" in done.stdout
    assert (
        "ano.csv" in volstream("read", "año.csv", code=2, env={"PYTHONIOENCODING": "ascii"}).stderr
    )
