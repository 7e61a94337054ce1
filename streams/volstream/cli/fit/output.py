"""The JSON fields and tables that several fits share."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from volstream.cli.console import print_table
from volstream.fitting.estimates import RobustEstimate
from volstream.fitting.samples import Sample

if TYPE_CHECKING:  # slow to import, and --help does not need it
    from volmodels.garch.diagnostics import SeriesDiagnostics

# Each test's name, and the conclusion if it rejects.
_TESTS = {
    "jarque_bera": ("Jarque-Bera", "not normal"),
    "adf": ("Augmented Dickey-Fuller", "no unit root"),
    "ljung_box": ("Ljung-Box", "autocorrelated"),
    "ljung_box_squares": ("Ljung-Box on squares", "variance clusters"),
    "arch_lm": ("Engle's ARCH test", "variance clusters"),
}


def json_header(
    process: str, name: str, sample: Sample, notes: Sequence[str] = ()
) -> dict[str, Any]:
    """`process` is the MODEL of the command, and `name` says which form of it was fitted."""
    first, last = (sample.times[0], sample.times[-1]) if sample.times else (None, None)
    size = {"symbol": sample.name, "units": sample.units, "count": len(sample.values)}
    return {
        "type": "fit",
        "schema": 1,
        "model": {"name": name, "process": process},
        "sample": size | {"from": first, "to": last},
        "notes": notes,
    }


def sample_heading(sample: Sample) -> str:
    span = f", {sample.times[0]} to {sample.times[-1]}" if sample.times else ""
    return f"{sample.name}: {len(sample.values):,} {sample.units}{span}"


def statistics_json(statistics: "SeriesDiagnostics") -> dict[str, Any]:
    tests = {name: test._asdict() for name, test in statistics.tests.items()}
    return {**statistics.moments, "lags": statistics.lags, "tests": tests}


def print_statistics(title: str, statistics: "SeriesDiagnostics") -> None:
    names = ("mean", "deviation", "skewness", "kurtosis", "minimum", "maximum")
    print_table(title, ["", *names], [["", *(_number(statistics.moments[n]) for n in names)]])
    rows = []
    for name, (label, conclusion) in _TESTS.items():
        test = statistics.tests[name]
        found = "undefined" if test.p_value is None else conclusion if test.p_value < 0.05 else ""
        rows.append([label, _number(test.statistic, 5), _probability(test.p_value), found])
    print_table(f"Tests, to {statistics.lags} lags", ["", "statistic", "p", "found at 5%"], rows)


def print_estimates(title: str, parameters: Mapping[str, RobustEstimate]) -> None:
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
    print_table(title, ["", "estimate", "standard error", "robust error", "robust p"], rows)


def print_volatility(volatility: Mapping[int, float]) -> None:
    rows = [[str(horizon), _number(value)] for horizon, value in volatility.items()]
    print_table("Forecast after the last return", ["bars", "volatility"], rows)


def _number(value: float | None, digits: int = 4) -> str:
    return "-" if value is None else f"{value:.{digits}g}"


def _probability(value: float | None) -> str:
    if value is None:
        return "-"
    return "<0.0001" if value < 1e-4 else f"{value:.4f}"
