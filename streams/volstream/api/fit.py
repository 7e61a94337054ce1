"""`fit`: one estimation on a whole sample, as `volstream fit` does it.

The modules of the less common models are imported on first use, since they are slow to import.
"""

import re
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from volmodels.model import Floats
from volstream.api import fit_options as keywords
from volstream.api.fit_result import FitResult
from volstream.api.fit_series import Data, DataSeries, NumberColumns, read_columns
from volstream.api.values import as_keywords, errors_with_keywords, warn
from volstream.errors import UserError, suggestion
from volstream.files.movement import moves_like_prices
from volstream.fitting import samples
from volstream.fitting.garch import candidate_models, fit_garch
from volstream.fitting.samples import ReturnOptions, ReturnSample, Sample

_FORM = ("distribution", "p", "q", "constant", "ar", "ma", "decay", "select")
_MIDNIGHT = re.compile(r"[ T]00:00(:00(\.0+)?)?(Z|[-+]\d\d:\d\d)?$")


@errors_with_keywords
def fit(model: str, /, data: Data, **options: Any) -> FitResult:
    """Estimates `model` on a whole series: garch, gjr, egarch, ewma, har, kernel, sv, arima or cir.

    `data` is a Series, an array, a list, or a pandas, polars or Arrow table. It holds prices,
    unless `values` is "returns" or "levels". Dates are optional, and missing values are skipped.

    `options` are those of `volstream fit MODEL`, with underscores: for example `distribution="t"`,
    `percent=True` or `drop_zeros=True`. `start` and `end` stand for --from and --to. An option
    that the command repeats takes a list. Bad data or options raise `UserError`.
    """
    if not isinstance(model, str) or model not in _MODELS:
        name = model if isinstance(model, str) else type(model).__name__
        raise UserError(f"fit has no model {name!r}; {suggestion(name.lower(), _MODELS)}")
    shape, estimate = _MODELS[model]
    parsed = keywords.parse_options(model, shape, options)
    result = estimate(model, data, parsed)
    if result.converged is False:
        _warn(" ".join(result.notes))
    return result


def _garch(model: Any, data: Data, options: keywords.FamilyOptions) -> FitResult:
    models = candidate_models(model, **{name: getattr(options, name, None) for name in _FORM})
    series, sample = _returns(data, options)
    return FitResult(fit_garch(sample, models, options.select), series.labels)


def _har(_: str, data: Data, options: keywords.HarOptions) -> FitResult:
    from volstream.fitting.har import HarResult

    series, sample = _returns(data, options)
    return FitResult(HarResult(sample, series.prices, _as_list(options.horizon)), series.labels)


def _kernel(_: str, data: Data, options: keywords.KernelOptions) -> FitResult:
    from volstream.fitting.kernel import fit_kernel, over_inputs, over_time

    if inputs := _headings(options.input):
        table, columns = NumberColumns(data), _headings(options.column)
        sample = over_inputs(table, inputs, columns, _return_options(options), _warn)
        labels = table.frame.index
    else:
        series = _read(data, options)
        sample = over_time(series, _return_options(options), _warn)
        labels = series[0].labels
    widths = options.trend_width, options.variance_width
    return FitResult(fit_kernel(sample, options.method, options.exponent, *widths), labels)


def _sv(_: str, data: Data, options: keywords.SvOptions) -> FitResult:
    from volstream.fitting.sv import prepare_sv

    priors = options.prior
    if isinstance(priors, dict):
        priors = [f"{name}={_as_text(prior)}" for name, prior in priors.items()]
    series, sample = _returns(data, options)
    sampler = {it: getattr(options, it) for it in ("method", "particles", "iterations", "runs")}
    estimation = prepare_sv(sample, options.model, _as_list(priors), seed=options.seed, **sampler)
    return FitResult(estimation.run(), series.labels)


def _arima(_: str, data: Data, options: keywords.ArimaOptions) -> FitResult:
    from volstream.fitting.arima import fit_arima

    sample, labels = _levels(data, options)
    order, seasonal = _as_text(options.order), _as_text(options.seasonal)
    result = fit_arima(sample, order, options.differences, seasonal, options.period, options.steps)
    return FitResult(result, labels)


def _cir(_: str, data: Data, options: keywords.CirOptions) -> FitResult:
    from volstream.fitting.cir import CirResult

    sample, labels = _levels(data, options)
    return FitResult(CirResult(sample, options.quoted_in, options.per_year, options.shift), labels)


_MODELS: dict[str, tuple[type[keywords.Options], Callable[[str, Data, Any], FitResult]]] = {
    "garch": (keywords.GarchOptions, _garch),
    "gjr": (keywords.GarchOptions, _garch),
    "egarch": (keywords.FamilyOptions, _garch),
    "ewma": (keywords.EwmaOptions, _garch),
    "har": (keywords.HarOptions, _har),
    "kernel": (keywords.KernelOptions, _kernel),
    "sv": (keywords.SvOptions, _sv),
    "arima": (keywords.ArimaOptions, _arima),
    "cir": (keywords.CirOptions, _cir),
}


def _returns(data: Data, options: keywords.ReturnOptions) -> tuple[DataSeries, ReturnSample]:
    series = _read_one(data, options)
    return series, samples.sample_returns(series, _return_options(options), _warn)


def _levels(data: Data, options: keywords.LevelOptions) -> tuple[Sample, "pd.Index[Any]"]:
    series = _read_one(data, options)
    sample = samples.sample_levels(series, _period(options), options.monthly, _warn)
    return sample, pd.DatetimeIndex(sample.times or []) if options.monthly else series.labels


def _read_one(data: Data, options: keywords.Options) -> DataSeries:
    series = _read(data, options)
    if len(series) > 1:
        raise UserError("Only kernel takes several columns: give one as `column`.")
    return series[0]


def _read(data: Data, options: keywords.Options) -> list[DataSeries]:
    holds_returns = "returns" in (options.values or "")
    series = read_columns(data, _headings(options.column), options.symbol, holds_returns)
    for one in series:
        if not len(one.values):
            raise UserError(f"{one.name} has no numbers.")
        if holds_returns and _moves_like_prices(one.values):
            _warn(f"{one.name} moves like prices or levels: check --values.")
    return series


def _moves_like_prices(values: Floats) -> bool:
    """The full test takes longer than a fit, so values that often change sign are spared it."""
    negative = values < 0
    flips = int(np.count_nonzero(negative[1:] != negative[:-1]))
    return flips < 0.25 * len(values) and moves_like_prices(values.tolist())


def _return_options(options: keywords.ReturnOptions) -> ReturnOptions:
    return ReturnOptions(_period(options), options.values, options.percent, options.drop_zeros)


def _period(options: keywords.Options) -> range | None:
    if options.start is None and options.end is None:
        return None
    first, last = ("" if it is None else str(it) for it in (options.start, options.end))
    return samples.period_of(_MIDNIGHT.sub("", first), _MIDNIGHT.sub("", last))


def _warn(text: str) -> None:
    warn(as_keywords(text))


def _as_list(option: Any) -> list[Any]:
    return [] if option is None else option if isinstance(option, list) else [option]


def _headings(option: Any) -> list[str]:
    return list(map(str, _as_list(option)))


def _as_text(option: Any) -> str | None:
    """As the command takes it: (2, 1, 1) is 2,1,1."""
    if isinstance(option, tuple):
        return ",".join(map(str, option))
    return None if option is None else str(option)
