import json

import numpy as np
import pytest
from typer import Typer
from typer.testing import CliRunner

from studies.sv_simulation import simulate_log_variance
from volmodels.errors import DataError
from volstream.cli.fit.sv import command
from volstream.errors import UserError


@pytest.fixture(scope="module")
def simulated():
    values = {"level": -9, "reversion": 0.02, "vol_of_vol": 0.3, "hurst": 0.5}
    return simulate_log_variance(400, np.random.default_rng(0), degrees_of_freedom=10, **values)


@pytest.fixture
def prices(simulated, tmp_path):
    closes = 100 * np.exp(np.r_[0, np.cumsum(simulated.returns)])
    days = np.busday_offset("2020-01-01", np.arange(len(closes)))
    path = tmp_path / "acme.csv"
    path.write_text(
        "date,close\n" + "".join(f"{d},{c}\n" for d, c in zip(days, closes, strict=True))
    )
    return path


def fit(*arguments):
    app = Typer()
    app.command()(command)
    return CliRunner().invoke(app, [str(each) for each in arguments], catch_exceptions=False).stdout


def test_json_has_prior_beside_posterior_and_a_band_around_the_truth(volstream, prices, simulated):
    priors = ("--prior", "hurst=0.5,0.02", "--prior", "leverage=0")
    found = json.loads(
        volstream("fit", "sv", prices, "--particles", 2000, *priors, "--json").stdout
    )
    hurst = found["parameters"]["hurst"]
    assert (hurst["prior"]["mean"], hurst["prior"]["deviation"]) == pytest.approx((0.5, 0.02), 0.01)
    assert hurst["left_at_prior"]
    assert not found["parameters"]["vol_of_vol"]["left_at_prior"]
    assert found["fixed"] == {"leverage": 0}
    band, truth = found["volatility_path"], np.exp(simulated.x / 2)
    assert found["times"][0] == "2020-01-02"
    assert 0.8 < np.mean((band["low"] < truth) & (truth < band["high"])) < 0.98


def test_a_gamma_prior_is_given_by_its_shape_and_rate(prices):
    prior = ("--prior", "vol_of_vol=gamma:16,40")
    found = json.loads(fit(prices, "--particles", 200, *prior, "--json"))["parameters"]
    summary = found["vol_of_vol"]["prior"]
    assert (summary["mean"], summary["deviation"]) == pytest.approx((0.4, 0.1), 0.01)
    fixed = json.loads(fit(prices, "--method", "bootstrap", *prior, "--json"))["fixed"]
    assert fixed["vol_of_vol"] == pytest.approx((16 - 1 / 3) / 40, 1e-3)  # the median


def test_a_short_chain_is_called_unconverged_in_the_table_and_the_report(prices, tmp_path):
    report = tmp_path / "fit.html"
    effort = ("--method", "pmmh", "--iterations", 40, "--particles", "auto")
    text = fit(prices, *effort, "--symbol", "<b>A</b>", "--report", report)
    page = report.read_text()
    for words in ("Not converged for", "Acceptance rate", "Effective draws"):
        assert words in text
        assert words in page
    assert "&lt;b&gt;A&lt;/b&gt;" in page
    assert "<b>A</b>" not in page


def test_samcmc_and_the_plain_filters_print_their_limitations(prices):
    assert "run as published" in fit(prices, "--method", "samcmc", "--iterations", 10)
    assert "estimates no parameters" in fit(prices, "--method", "bootstrap")


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("--prior hurts=0.3,0.1", "did you mean 'hurst'"),
        ("--prior hurst", "NAME=MEAN,SD"),
        ("--prior hurst=1.5", "from 0.02 to 0.98"),
        ("--prior hurst=nan,1", "from 0.02 to 0.98"),
        ("--prior hurst=0.3,-1", "deviation"),
        ("--prior hurst=gamma:100", "NAME=gamma:SHAPE,RATE"),
        ("--prior hurst=beta:2,3", "NAME=gamma:SHAPE,RATE"),
        ("--prior hurst=gamma:100,0", "a positive rate"),
        ("--prior hurst=gamma:nan,1", "a shape from"),
        ("--prior hurst=gamma:100,0.0067", "the shape over the rate"),
        ("--particles many", "auto or a number"),
        ("--particles auto", "--method pmmh"),
        ("--method pmmh --particles 1000000", "particles at most"),
        ("--iterations 100", "not for liu-west"),
        ("--to 2020-01-10", "needs 20 returns"),
        ("--model published --percent", "below 100% a year"),
        ("--report no/such/folder.html", "there is no folder"),
    ],
)
def test_bad_options_are_explained(prices, arguments, words):
    with pytest.raises((UserError, DataError), match=words):
        fit(prices, *arguments.split())
