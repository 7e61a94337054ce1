import json

import pytest
from statsmodels.tsa.arima.model import ARIMA

from tests.support.debt import EXAMPLES
from tests.support.markets import peso_rates


def estimates(fit):
    return {name: figures["estimate"] for name, figures in fit["parameters"].items()}


def test_fit_cir_on_cetes(volstream, test_data):
    curve = test_data / "data/mx_auction_curve_monthly.csv"
    command = (
        "fit",
        "cir",
        curve,
        "--column",
        "cetes28",
        "--quoted-in",
        "percent",
        "--to",
        "2018-11",
    )
    fit = json.loads(volstream(*command, "--json").stdout)
    reference = {"a": 0.002172, "b": -0.02983, "sigma": 0.02987}
    assert estimates(fit) == pytest.approx(reference, rel=3e-4)
    assert fit["sigma_least_squares"] == pytest.approx(0.03087, rel=3e-4)
    assert "long-run mean of 29" in volstream(*command, "--from", "2015").stdout


@pytest.mark.quick
def test_fit_cir_asks_for_the_unit_and_shifts_negative_rates(volstream):
    command = ("fit", "cir", EXAMPLES / "company_bank_rate.csv")
    assert "--quoted-in percent" in volstream(*command, code=2).stderr
    assert "to keep it positive" in volstream(*command, "--quoted-in", "percent").stdout


def test_fit_arima_on_the_dollar(volstream, test_data):
    command = (
        "fit",
        "arima",
        test_data / "data/mxn_crosses.csv",
        "--column",
        "USDMXN",
        "--monthly",
    )
    done = volstream(*command, "--from", "2011-11", "--to", "2019-06", "--order", "2,2,1", "--json")
    fit = json.loads(done.stdout)
    reference = {"ar.L1": 0.2027, "ar.L2": -0.1880, "ma.L1": -0.9993, "sigma2": 0.2036}
    assert estimates(fit) == pytest.approx(reference, abs=1e-3)
    assert fit["sample"]["count"] == 92


def test_fit_arima_on_monthly_means_agrees_with_statsmodels(volstream):
    dollar = peso_rates()["USDMXN"]
    means = dollar.groupby(dollar.index.str[:7]).mean()["2011-11":"2019-06"]
    options = ("--monthly", "--from", "2011-11", "--to", "2019-06", "--order", "2,2,1", "--json")
    fit = json.loads(volstream("fit", "arima", "-", *options, stdin=dollar.to_csv()).stdout)
    peer = ARIMA(means.to_numpy(), order=(2, 2, 1)).fit()
    reference = dict(zip(peer.param_names, peer.params, strict=True))
    assert estimates(fit) == pytest.approx(reference, abs=2e-3)
    assert fit["sample"]["count"] == 92


def test_fit_arima_chooses_an_order_and_tests_the_residuals(volstream):
    printed = volstream("fit", "arima", EXAMPLES / "company_bank_rate.csv").stdout
    assert all(text in printed for text in ("The best orders", "Ljung-Box", "Jarque-Bera"))
    assert all(text in printed for text in ("Kolmogorov-Smirnov", "Lilliefors", "Anderson-Darling"))
