"""A fitted model as tables and sentences, for the terminal and for notebooks."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from volstream.fitting.estimates import FittedModel, RobustEstimate, diagnose, robust_estimates
from volstream.fitting.samples import Sample
from volstream.reports.table import TextTable

if TYPE_CHECKING:  # each is slow to import, and a fit needs only one
    from volmodels.garch.diagnostics import SeriesDiagnostics
    from volstream.fitting.arima import ArimaResult
    from volstream.fitting.cir import CirResult
    from volstream.fitting.garch import GarchResult
    from volstream.fitting.har import HarResult
    from volstream.fitting.kernel import KernelResult
    from volstream.fitting.sv import SvResult

Sections = Iterator[TextTable | str]

_MODELS_SHOWN, _ORDERS_SHOWN, _POINTS_SHOWN = 10, 5, 12
# Each test's name, and the conclusion if it rejects.
_TESTS = {
    "jarque_bera": ("Jarque-Bera", "not normal"),
    "adf": ("Augmented Dickey-Fuller", "no unit root"),
    "ljung_box": ("Ljung-Box", "autocorrelated"),
    "ljung_box_squares": ("Ljung-Box on squares", "variance clusters"),
    "arch_lm": ("Engle's ARCH test", "variance clusters"),
}


def fit_sections(result: FittedModel) -> Sections:
    """The whole report, except for the notes."""
    return _SECTIONS.get(result.process, _garch)(result)


def sample_heading(sample: Sample) -> str:
    span = f", {sample.times[0]} to {sample.times[-1]}" if sample.times else ""
    return f"{sample.name}: {len(sample.values):,} {sample.units}{span}"


def _garch(result: GarchResult) -> Sections:
    def cells(log_likelihood: float, criteria: dict[str, float]) -> list[str]:
        return [f"{value:.3f}" for value in (log_likelihood, criteria["aic"], criteria["bic"])]

    returns, criteria = result.sample.values, result.criteria()
    yield from _statistics(sample_heading(result.sample), diagnose(returns))
    headings = ["", "log-likelihood", "AIC", "BIC"]
    if result.criterion:
        best = result.candidates[:_MODELS_SHOWN]
        rows = [[str(it.model), *cells(it.log_likelihood, it.criteria)] for it in best]
        title = f"The best of {len(result.candidates)} by {result.criterion.upper()}"
        yield TextTable(title, headings, rows)
    estimates = robust_estimates(result.estimates(), result.classic_errors(), result.errors())
    yield _estimates(result.name, estimates)
    row = ["", *cells(result.log_likelihood(), criteria)]
    row += [f"{criteria['aic'] / len(returns):.5f}", f"{result.persistence:.5f}"]
    yield TextTable("Fit", [*headings, "AIC / n", "persistence"], [row])
    yield from _statistics("Standardized residuals", result.residual_tests())
    yield _volatility(result.volatility())


def _har(result: HarResult) -> Sections:
    yield from _statistics(sample_heading(result.sample), diagnose(result.sample.values))
    for bars, parameters in result.parameters().items():
        yield _estimates(f"{result.label}, horizon {bars}", parameters)
    yield from _statistics("Standardized returns", result.residual_tests())
    yield _volatility(result.volatility())


def _kernel(result: KernelResult) -> Sections:
    def text(value: float | list[float]) -> str:
        if isinstance(value, list):
            return f"{len(value)} lags, sum {sum(value):.4g}"
        return "-" if np.isnan(value) else f"{value:.4g}"

    sample = result.sample
    input_names = ", ".join(sample.inputs or ())
    yield sample_heading(sample) + (f", against {input_names}" if sample.inputs else "")
    rows = [[name.replace("_", " "), text(value)] for name, value in result.figures.items()]
    yield TextTable("Estimates", ["", "value"], [["method", result.name], *rows])

    count = len(sample.values)
    shown = np.linspace(0, count - 1, min(count, _POINTS_SHOWN)).round().astype(int)
    if sample.inputs is None:
        axis = "time" if sample.times else "bar"
        labels = [sample.times[at] if sample.times else str(at + 1) for at in shown]
    else:
        inputs = list(sample.inputs.values())
        axis, shown = input_names, np.lexsort(inputs[::-1])[shown]
        labels = [", ".join(text(values[at]) for values in inputs) for at in shown]
    for name, path in result.series.items():
        rows = [
            [label, *(text(values[at]) for values in path.values())]
            for label, at in zip(labels, shown, strict=True)
        ]
        title = f"{name} at {len(shown)} of {count:,} points"
        yield TextTable(title, [axis, *path], rows)
    if sample.inputs is None and result.name != "ar":
        yield "Each point's estimate also uses later bars, so it is not a forecast."


def _sv(result: SvResult) -> Sections:
    from volstream.reports.sv_tables import tables

    yield f"{sample_heading(result.sample)}: {result.label}"
    yield from tables(result)


def _arima(result: ArimaResult) -> Sections:
    rows = [
        [term, f"{value:.5g}", f"{error:.3g}" if math.isfinite(error) else "undefined"]
        for term, (value, error) in result.fit.parameters().items()
    ]
    title = f"{result.name} of {sample_heading(result.sample)}"
    yield TextTable(title, ["Parameter", "Estimate", "Standard error"], rows)
    best = result.candidates[:_ORDERS_SHOWN]
    yield TextTable(
        "The best orders" if result.is_selected else "Likelihood",
        ["Order", "Log-likelihood", "AIC"],
        [[str(each.order), f"{each.log_likelihood:.2f}", f"{each.aic:.2f}"] for each in best],
    )
    yield TextTable(
        "Residuals: a small p-value is evidence against the model",
        ["Test", "Statistic", "p-value"],
        [[it.name, f"{it.statistic:.3f}", f"{it.p_value:.3f}"] for it in result.diagnostics()],
    )
    forecast = result.forecast(result.steps)
    means, deviations = forecast["mean"], forecast["volatility"]
    yield TextTable(
        "Forecast",
        ["Step", "Mean", "Standard deviation"],
        [[str(n + 1), f"{means[n]:.6g}", f"{deviations[n]:.4g}"] for n in range(result.steps)],
    )


def _cir(result: CirResult) -> Sections:
    errors = result.errors()
    rows = [[name, f"{x:.6g}", f"{errors[name]:.3g}"] for name, x in result.estimates().items()]
    rows[-1][0] = "sigma, by pseudo-likelihood"
    rows.append(["sigma, by least squares", f"{result.fit.sigma_least_squares:.6g}", ""])
    equation = "dr = (a + b·r)dt + sigma·√r dW, in decimals and years"
    title = f"CIR of {sample_heading(result.sample)}. {equation}"
    yield TextTable(title, ["Parameter", "Estimate", "Standard error"], rows)
    mean, half_life = result.model.long_run_mean, result.half_life_years
    rows = [
        ["Long-run mean", "none" if mean is None else f"{mean:.2%}"],
        ["Half-life, years", "none" if half_life is None else f"{half_life:.2f}"],
        ["Never reaches its floor (2a ≥ sigma²)", "yes" if result.feller else "no"],
        ["Values a year", f"{result.per_year:g}"],
    ]
    yield TextTable("What it implies", ["Figure", "Value"], rows)


def _statistics(title: str, statistics: SeriesDiagnostics) -> Sections:
    names = ("mean", "deviation", "skewness", "kurtosis", "minimum", "maximum")
    yield TextTable(title, ["", *names], [["", *(_number(statistics.moments[n]) for n in names)]])
    rows = []
    for name, (label, conclusion) in _TESTS.items():
        test = statistics.tests[name]
        found = "undefined" if test.p_value is None else conclusion if test.p_value < 0.05 else ""
        rows.append([label, _number(test.statistic, 5), _probability(test.p_value), found])
    yield TextTable(
        f"Tests, to {statistics.lags} lags", ["", "statistic", "p", "found at 5%"], rows
    )


def _estimates(title: str, parameters: Mapping[str, RobustEstimate]) -> TextTable:
    rows = [
        [
            name,
            _number(parameter.estimate, 6),
            _number(parameter.standard_error),
            _number(parameter.robust_standard_error),
            _probability(parameter.p_value),
        ]
        for name, parameter in parameters.items()
    ]
    return TextTable(title, ["", "estimate", "standard error", "robust error", "robust p"], rows)


def _volatility(volatility: Mapping[int, float]) -> TextTable:
    rows = [[str(horizon), _number(value)] for horizon, value in volatility.items()]
    return TextTable("Forecast after the last return", ["bars", "volatility"], rows)


def _number(value: float | None, digits: int = 4) -> str:
    return "-" if value is None else f"{value:.{digits}g}"


def _probability(value: float | None) -> str:
    if value is None:
        return "-"
    return "<0.0001" if value < 1e-4 else f"{value:.4f}"


_SECTIONS: dict[str, Callable[[Any], Sections]] = {
    "har": _har,
    "kernel": _kernel,
    "sv": _sv,
    "arima": _arima,
    "cir": _cir,
}
