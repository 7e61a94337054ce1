"""The parts that reports of the GARCH family and of HAR share, as JSON values and as tables."""

import math
from collections.abc import Mapping

from volmodels.garch.diagnostics import describe
from volmodels.model import Floats
from volstream.cli.console import print_table
from volstream.cli.fit.result import Section

_TESTS = {
    "jarque_bera": ("Jarque-Bera", "not normal"),
    "adf": ("Augmented Dickey-Fuller", "no unit root"),
    "ljung_box": ("Ljung-Box", "autocorrelated"),
    "ljung_box_squares": ("Ljung-Box on squares", "variance clusters"),
    "arch_lm": ("Engle's ARCH test", "variance clusters"),
}


def description(series: Floats, fitted_lags: int = 0) -> Section:
    moments, lags, tests = describe(series, fitted_lags)
    return {**moments, "lags": lags, "tests": {name: it._asdict() for name, it in tests.items()}}


def estimates(
    values: Mapping[str, float],
    errors: Mapping[str, float | None],
    robust_errors: Mapping[str, float | None],
) -> Section:
    section = {}
    for name, value in values.items():
        robust = robust_errors[name]
        # Zero is not a value that a law's shape or skew, or a decay, could have.
        tested = robust and name not in ("shape", "skew", "decay")
        section[name] = {
            "estimate": value,
            "standard_error": errors[name],
            "robust_standard_error": robust,
            "p_value": math.erfc(abs(value) / robust / math.sqrt(2)) if robust and tested else None,
        }
    return section


def print_description(title: str, section: Section) -> None:
    moments = ("mean", "deviation", "skewness", "kurtosis", "minimum", "maximum")
    print_table(title, ["", *moments], [["", *(number(section[name], 4) for name in moments)]])
    rows = []
    for name, (label, finding) in _TESTS.items():
        statistic, p_value = section["tests"][name].values()
        verdict = "undefined" if p_value is None else finding if p_value < 0.05 else ""
        rows.append([label, number(statistic, 5), _probability(p_value), verdict])
    print_table(f"Tests, to {section['lags']} lags", ["", "statistic", "p", "found at 5%"], rows)


def print_estimates(title: str, section: Section) -> None:
    rows = [
        [
            name,
            number(it["estimate"]),
            number(it["standard_error"], 4),
            number(it["robust_standard_error"], 4),
            _probability(it["p_value"]),
        ]
        for name, it in section.items()
    ]
    print_table(title, ["", "estimate", "standard error", "robust error", "robust p"], rows)


def print_volatility(volatility: Mapping[str, float]) -> None:
    rows = [[horizon, number(value, 4)] for horizon, value in volatility.items()]
    print_table("Forecast after the last return", ["bars", "volatility"], rows)


def number(value: float | None, digits: int = 6) -> str:
    return "-" if value is None else f"{value:.{digits}g}"


def _probability(value: float | None) -> str:
    if value is None:
        return "-"
    return "<0.0001" if value < 1e-4 else f"{value:.4f}"
