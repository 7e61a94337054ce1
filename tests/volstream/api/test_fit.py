"""`volstream.fit`, against the command, arch, statsmodels and closed forms."""

import json
import subprocess
import sys
from datetime import date

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from arch import arch_model
from statsmodels.tsa.arima.model import ARIMA
from typer.testing import CliRunner

import volstream
from tests.support.garch import simulate
from volmodels.garch import inference
from volstream import UserError, fit
from volstream.cli.main import build_app

_RETURNS, _VARIANCES = simulate(600)
DAYS = pd.bdate_range("2015-01-01", periods=601, name="date")
RETURNS = pd.Series(_RETURNS, DAYS[1:], name="acme")  # in percent
CLOSES = pd.Series(100 * np.exp(np.r_[0, 0.01 * _RETURNS].cumsum()), DAYS, name="acme")
_HALF_RANGE = np.exp(0.008 * np.sqrt(np.r_[1, _VARIANCES]))
BARS = pd.DataFrame({"high": CLOSES * _HALF_RANGE, "low": CLOSES / _HALF_RANGE, "close": CLOSES})

# The keywords of each model, and the flags that mean the same.
CASES = [
    ("garch", {"p": 2, "percent": True, "start": 2016}, "--p 2 --percent --from 2016"),
    (
        "gjr",
        {"distribution": "t", "ar": 1, "constant": False},
        "--distribution t --ar 1 --no-constant",
    ),
    ("egarch", {"select": "bic", "ar": 0, "ma": 0}, "--select bic --ar 0 --ma 0"),
    ("ewma", {"decay": 0.94, "values": "levels"}, "--decay 0.94 --values levels"),
    ("har", {"horizon": [2, 10], "column": "close"}, "--horizon 2 --horizon 10 --column close"),
    ("kernel", {"exponent": 1, "end": date(2016, 6, 30)}, "--exponent 1 --to 2016-06-30"),
    ("kernel", {"method": "ar", "drop_zeros": True}, "--method ar --drop-zeros"),
    (
        "sv",
        {"model": "one-factor", "particles": 200, "runs": 1, "prior": {"reversion": (0.03, 0.01)}},
        "--model one-factor --particles 200 --runs 1 --prior reversion=0.03,0.01",
    ),
    ("arima", {"order": (1, 1, 0), "monthly": True}, "--order 1,1,0 --monthly"),
    ("cir", {"quoted_in": "percent", "per_year": 252}, "--quoted-in percent --per-year 252"),
]


@pytest.mark.parametrize(("model", "options", "flags"), CASES, ids=[case[0] for case in CASES])
def test_every_model_gives_what_the_command_gives(tmp_path, model, options, flags):
    BARS.to_csv(tmp_path / "acme.csv")
    words = ["fit", model, str(tmp_path / "acme.csv"), *flags.split()]
    printed = CliRunner().invoke(build_app("fit"), [*words, "--json"], catch_exceptions=False)
    result = fit(model, BARS, symbol="acme", **options)
    assert result.to_dict() == json.loads(printed.stdout)

    shown = CliRunner().invoke(build_app("fit"), words).stdout.splitlines()
    summary = [line.split() for line in str(result.summary()).splitlines()]
    assert [line for line in shown if line.split() not in summary and "--json" not in line] == []
    volatility = result.conditional_volatility
    assert len(volatility) == result.nobs and (volatility.dropna() > 0).all()
    assert result.std_resid.std() == pytest.approx(1, abs=0.15)
    pd.testing.assert_frame_equal(result.forecast(3), result.forecast(22).head(3), rtol=1e-12)
    assert f"{result.params.iloc[-1]:.6g}" in repr(result)
    drawn = [np.nansum(trace.y) for trace in result.plot().data]
    assert (result.forecast(12)["mean"] if model in ("arima", "cir") else volatility).sum() in [
        pytest.approx(total) for total in drawn
    ]


@pytest.mark.parametrize(
    ("model", "ours", "theirs"),
    [("garch", {}, {}), ("gjr", {"distribution": "t"}, {"o": 1, "dist": "t"})],
)
def test_the_figures_are_those_of_arch_from_the_same_start(model, ours, theirs):
    result = fit(model, RETURNS, values="returns", constant=False, **ours)
    peer_model, start = arch_model(RETURNS, mean="Zero", **theirs), (RETURNS**2).mean()
    peer = peer_model.fit(disp="off", backcast=start, tol=1e-12)
    for name in ("params", "conditional_volatility", "resid", "std_resid", "aic", "bic", "nobs"):
        assert np.asarray(getattr(result, name)) == pytest.approx(
            np.asarray(getattr(peer, name)), rel=2e-3
        )
    assert result.loglikelihood == pytest.approx(peer.loglikelihood, abs=1e-5)
    assert result.conditional_volatility.index.equals(RETURNS.index)
    assert result.std_err.to_numpy() == pytest.approx(peer.std_err.to_numpy(), rel=0.01)
    assert result.tvalues.to_numpy() == pytest.approx(peer.tvalues.to_numpy(), rel=0.01)
    assert result.pvalues["alpha"] == pytest.approx(peer.pvalues["alpha[1]"], abs=0.005)
    assert result.conf_int(0.1).to_numpy() == pytest.approx(
        peer.conf_int(0.1).to_numpy(), rel=0.01, abs=1e-3
    )
    classic = peer_model.fit(disp="off", backcast=start, tol=1e-12, cov_type="classic").std_err
    assert result.classic_std_err.to_numpy() == pytest.approx(classic.to_numpy(), rel=0.01)


def test_an_autoregressive_forecast_is_that_of_arch():
    returns = RETURNS + 0.5 * RETURNS.shift(fill_value=0)
    result = fit("garch", returns, values="returns", ar=2)
    mu, *others = result.params
    intercept = mu * (1 - others[0] - others[1])
    peer = arch_model(returns, mean="AR", lags=2).fix([intercept, *others]).forecast(horizon=22)
    forecast = result.forecast(22)
    assert forecast["mean"].to_numpy() == pytest.approx(peer.mean.iloc[-1].to_numpy())
    assert forecast["variance"].to_numpy() == pytest.approx(peer.variance.iloc[-1].to_numpy())


@pytest.mark.parametrize("model", ["garch", "egarch", "ewma"])
def test_a_moving_average_forecast_has_its_closed_form(model):
    result = fit(model, RETURNS + 0.5 * RETURNS.shift(fill_value=0), values="returns", ma=1)
    forecast, (mu, theta) = result.forecast(22), result.params[["mu", "ma1"]]
    assert forecast["mean"].tolist()[:2] == pytest.approx([mu + theta * result.resid.iloc[-1], mu])
    reported = list(result.to_dict()["volatility"].values())
    assert forecast["volatility"][[1, 5, 22]].tolist() == pytest.approx(reported)


def test_arima_is_that_of_statsmodels():
    result, peer = fit("arima", CLOSES, order="1,1,0"), ARIMA(CLOSES, order=(1, 1, 0)).fit()
    assert (result.aic, result.bic) == pytest.approx((peer.aic, peer.bic), abs=0.05)
    assert result.resid[1:].to_numpy() == pytest.approx(peer.resid[1:].to_numpy(), abs=0.01)
    variances = peer.get_forecast(5).var_pred_mean.to_numpy()
    assert result.forecast(5)["variance"].to_numpy() == pytest.approx(variances, rel=1e-3)


def test_cir_tends_to_its_stationary_law_in_the_units_of_the_rates():
    rates = 5 + pd.Series(_RETURNS).ewm(alpha=0.2).mean()
    result = fit("cir", rates, quoted_in="percent", per_year=12)
    (a, b, sigma), last = result.params, result.forecast(1000).iloc[-1]
    assert last["mean"] == pytest.approx(-100 * a / b)
    assert last["variance"] == pytest.approx(100**2 * a * sigma**2 / (2 * b * b))


def test_sv_forecasts_tend_to_the_stationary_variance():
    fixed = {"level": 0.5, "reversion": 0.1, "vol_of_vol": 0.3}
    result = fit(
        "sv", RETURNS, values="returns", model="one-factor", method="bootstrap", prior=fixed
    )
    variances = result.forecast(200)["variance"]
    assert variances[100:].mean() == pytest.approx(
        np.exp(0.5 + 0.3**2 / (1 - 0.9**2) / 2), rel=0.02
    )
    assert result.params.to_dict() == fixed and result.std_err.isna().all()


def test_sv_forecasts_start_from_the_filtered_volatility():
    fixed = {"level": 0.0, "reversion": 0.01, "vol_of_vol": 0.15}
    wild_end = RETURNS * np.where(np.arange(600) < 560, 1, 3)
    result = fit(
        "sv", wild_end, values="returns", model="one-factor", method="bootstrap", prior=fixed
    )
    last = result.conditional_volatility.iloc[-1]
    assert last > 2 and result.forecast()["volatility"][1] == pytest.approx(last, rel=0.1)


def test_an_unconverged_fit_warns_and_has_posterior_intervals():
    with pytest.warns(UserWarning, match="raise `iterations` or `particles`"):
        result = fit("sv", CLOSES[:100], method="pmmh", iterations=20)
    posterior = result.to_dict()["parameters"]["hurst"]["posterior"]
    assert result.conf_int(0.1).loc["hurst"].tolist() == [posterior["low"], posterior["high"]]
    assert result.converged is False and "not converged" in repr(result)


def test_kernel_takes_several_columns_or_an_input():
    table = pd.DataFrame({"A": CLOSES, "B": CLOSES.drop(DAYS[5]) ** -2})
    result = fit("kernel", table, column=["A", "B"])
    volatility = result.conditional_volatility
    assert volatility.index.equals(DAYS[1:].drop(DAYS[5]))
    assert volatility["B"].to_numpy() == pytest.approx(2 * volatility["A"].to_numpy())
    assert result.paths["A", "correlation with B"].to_numpy() == pytest.approx(-1)
    assert [trace.name for trace in result.plot().data] == ["A", "B"]

    x = np.random.default_rng(0).uniform(1, 5, 300)
    points = pd.DataFrame({"x": x, "y": x * np.resize([1, -1], 300)}, np.arange(300) + 7)
    volatility = fit("kernel", points, input="x", trend_width=9).conditional_volatility
    assert (volatility / points["x"]).to_numpy() == pytest.approx(1, abs=0.15)


def test_standard_errors_are_computed_once_and_only_when_read(monkeypatch):
    calls, compute = [], inference.standard_errors
    monkeypatch.setattr(inference, "standard_errors", lambda it: calls.append(it) or compute(it))
    result = fit("garch", CLOSES)
    _ = result.params, result.aic, result.std_resid, result.forecast(5), repr(result)
    assert calls == []
    _ = result.std_err, result.pvalues, result.notes
    assert len(calls) == 1


def test_a_result_is_not_changed_through_its_input_or_its_output():
    returns = RETURNS.copy()
    result = fit("garch", returns, values="returns")
    returns.iloc[:] = 0
    result.params.index.name = "changed"
    paths = result.paths
    paths.iloc[:] = 0
    assert result.paths["value"].tolist() == RETURNS.tolist()
    assert result.params.index.name is None


@pytest.fixture(scope="module")
def expected():
    return fit("garch", RETURNS, values="returns").params


LONG = pd.concat(
    [RETURNS.to_frame("ret").assign(symbol="A"), (2 * RETURNS).to_frame("ret").assign(symbol="B")]
)
INPUTS = {
    "list": (RETURNS.tolist(), {}),
    "list with None": ([None, *RETURNS], {}),
    "array": (_RETURNS, {}),
    "column array": (_RETURNS[:, None], {}),
    "masked array": (np.ma.masked_equal(np.r_[9.0, _RETURNS], 9), {}),
    "newest first": (RETURNS[::-1], {}),
    "nullable": (RETURNS.astype("Float64").reindex(DAYS), {}),
    "date column": (RETURNS[::-1].reset_index(), {}),
    "heading": (pd.DataFrame({"volume": 5, "log return": _RETURNS}), {"values": None}),
    "name": (RETURNS.rename("returns"), {"values": None}),
    "long": (LONG, {"symbol": "A"}),
    "two index levels": (LONG.set_index("symbol", append=True)["ret"], {"symbol": "A"}),
    "wide": (pd.DataFrame({"A": RETURNS, "B": 1.0}), {"symbol": "A"}),
    "wide, beside returns": (pd.DataFrame({"A": RETURNS, "ret": 1.0}), {"symbol": "A"}),
    "column": (pd.DataFrame({"A": _RETURNS, "B": 1.0}), {"column": "a"}),
    "yfinance": (
        pd.concat({"A": BARS, "B": BARS**2}, axis=1).swaplevel(axis=1),
        {"symbol": "A", "values": None, "percent": True},
    ),
    "polars": (pl.from_pandas(RETURNS[::-1].reset_index()), {}),
    "polars series": (pl.Series([None, *RETURNS]), {}),
    "arrow": (pa.table({"acme": _RETURNS}), {}),
    "arrow array": (pa.chunked_array([_RETURNS]), {}),
    "numpy options": (
        RETURNS,
        {"p": np.int64(1), "start": np.datetime64("2015-01-01"), "end": DAYS[-1]},
    ),
}


@pytest.mark.parametrize("name", INPUTS)
def test_every_kind_of_input_gives_the_same_estimates(name, expected):
    data, options = INPUTS[name]
    params = fit("garch", data, **{"values": "returns"} | options).params
    assert params.to_dict() == pytest.approx(expected.to_dict(), rel=1e-6)


def test_decimals_and_percent_differ_only_in_scale(expected):
    decimals = fit("garch", RETURNS / 100, values="returns").params
    assert (decimals * [100, 1e4, 1, 1]).tolist() == pytest.approx(expected.tolist(), rel=1e-6)


@pytest.mark.parametrize(
    "index",
    [
        DAYS,
        DAYS.tz_localize("Asia/Tokyo"),
        DAYS.to_period("D"),
        DAYS.strftime("%F"),
        pd.Index(DAYS.date),
        pd.RangeIndex(601),
        pd.Index(np.arange(601)[::-1] * 3),
    ],
    ids=["dates", "zone", "periods", "text", "date objects", "positions", "numbers"],
)
def test_results_keep_the_labels_of_the_rows_that_were_used(index):
    closes = CLOSES.set_axis(index).mask(np.arange(601) == 9)
    values = fit("garch", closes).paths["value"]
    pd.testing.assert_series_equal(
        values, np.log(closes.dropna()).diff()[1:], check_names=False, check_freq=False
    )


@pytest.mark.parametrize(
    ("data", "options", "words"),
    [
        (CLOSES, {"values": "returns"}, "moves like prices or levels: check `values`"),
        (CLOSES.set_axis(DAYS.strftime("%d/%m/%Y")), {}, "assumed to be the oldest"),
        (pd.concat([CLOSES, CLOSES[:2]]), {}, "2 of the rows repeat"),
        (RETURNS.mask(np.arange(600) == 9, -99.99), {"values": "returns"}, "marks a missing value"),
        (RETURNS, {"values": "returns", "percent": True}, "`percent` has no effect"),
    ],
)
def test_doubtful_input_warns_at_the_callers_line(data, options, words):
    with pytest.warns(UserWarning, match=words) as caught:
        fit("ewma", data, **options)
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    ("model", "data", "options", "words"),
    [
        ("GARCH", CLOSES, {}, "did you mean 'garch'"),
        (CLOSES, "garch", {}, "no model 'Series'"),
        ("garch", "prices.csv", {}, "and not str"),
        ("garch", [], {}, "has no numbers"),
        ("garch", RETURNS * np.nan, {}, "has no numbers"),
        ("garch", ["a", "b"], {}, "Prices are numbers"),
        ("garch", [[1, 2], [3]], {}, "different lengths"),
        ("garch", np.ones((2, 2, 2)), {}, "one or two dimensions"),
        ("garch", RETURNS > 0, {}, "holds bool"),
        ("garch", RETURNS, {}, 'pass values="returns"'),
        ("garch", CLOSES[:10], {}, "at least 20 returns"),
        ("garch", CLOSES * 0 + 1, {}, "never vary"),
        ("garch", [*CLOSES, np.inf, np.inf], {}, "not finite"),
        ("arima", [*CLOSES, np.inf], {}, "not finite"),
        ("garch", CLOSES.set_axis([pd.NaT, *DAYS[1:]]), {}, "none missing"),
        ("garch", pd.DataFrame({"A": CLOSES, "B": CLOSES}), {}, "several series"),
        ("garch", BARS.assign(symbol="A"), {"symbol": "B"}, "no symbol 'B', only A"),
        ("garch", pl.LazyFrame({"close": [1.0]}), {}, "call collect"),
        ("kernel", BARS, {"column": ["low", "low"], "input": "high"}, "same column twice"),
        ("garch", BARS, {"column": "clos"}, "did you mean 'close'"),
        ("garch", BARS, {"column": ["high", "low"]}, "Only kernel"),
        ("garch", CLOSES.tolist(), {"start": 2016}, "`start` and `end` need dates"),
        ("garch", CLOSES, {"end": "soon"}, "`end` takes a date"),
        ("garch", CLOSES, {"distrib": "t"}, "did you mean 'distribution'"),
        ("garch", CLOSES, {"distribution": "skewt"}, "did you mean 'skewed-t'"),
        ("garch", CLOSES, {"values": "return"}, "did you mean 'returns'"),
        ("garch", CLOSES, {"p": 9}, "`p` must be from 1 to 5"),
        ("garch", CLOSES, {"p": 1.5}, "`p` cannot be 1.5: expected `int`"),
        ("garch", CLOSES, {"decay": 0.9}, "garch has no option 'decay'"),
        ("har", CLOSES, {"horizon": [0]}, "`horizon` cannot be"),
        ("kernel", CLOSES, {"method": "ar", "exponent": 1}, 'method="ar" has no kernel'),
        ("kernel", CLOSES, {"exponent": 0}, "from 1 to 10"),
        ("sv", CLOSES, {"particles": "auto"}, 'particles="auto" is only for method="pmmh"'),
        ("sv", CLOSES, {"prior": {"hurts": 0.5}}, "did you mean 'hurst'"),
        ("arima", CLOSES, {"order": (1, 3, 1)}, "`order` takes three whole numbers"),
        ("cir", CLOSES, {}, 'quoted_in="percent" or quoted_in="decimal"'),
        ("cir", CLOSES, {"quoted_in": "percent", "per_year": np.inf}, "finite"),
    ],
)
def test_bad_input_is_explained(model, data, options, words):
    with pytest.raises(UserError, match=words):
        fit(model, data, **options)


@pytest.mark.parametrize(
    ("model", "options", "read", "words"),
    [
        ("har", {}, lambda it: it.aic, "no AIC or BIC"),
        ("har", {}, lambda it: it.loglikelihood, "does not use a likelihood"),
        ("har", {}, lambda it: it.forecast(900), "needs at least 970 returns"),
        ("kernel", {}, lambda it: it.std_err, "no standard errors"),
        ("kernel", {"column": ["high", "low"]}, lambda it: it.forecast(), "only one `column`"),
        ("sv", {"method": "bootstrap", "runs": 1}, lambda it: it.pvalues, "Bayesian"),
        ("garch", {}, lambda it: it.forecast(0), "from 1 to 1000"),
        ("garch", {}, lambda it: it.conf_int(95), "between 0 and 1"),
    ],
)
def test_what_has_no_meaning_is_explained(model, options, read, words):
    result = fit(model, BARS, **options)
    with pytest.raises(UserError, match=words):
        read(result)


def test_displays_have_the_figures_and_escape_the_users_text():
    name = "<b>A</b>"
    result = fit("garch", CLOSES.rename(name))
    market = volstream.Market(models=["ewma"])
    market.extend(CLOSES[:100].to_frame(name))
    forecast, book = market.forecast(name), market.risk({name: 1e6})
    for shown, figure in (
        (result, f"{result.params['beta']:.6g}"),
        (result.summary(), f"{result.std_err['beta']:.4g}"),
        (forecast, f"{forecast.risk[-1].es_short:.2%}"),
        (book, f"{round(book.var):,}"),
    ):
        html = shown._repr_html_()
        assert f">{figure}<" in html and "&lt;b&gt;A" in html and name not in html
    assert "&lt;b&gt;A" in result.plot().layout.title.subtitle.text


def test_importing_the_package_imports_no_library():
    code = "import sys, volstream; print({'numpy', 'pandas', 'msgspec'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
