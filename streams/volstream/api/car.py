"""`cost_at_risk`: what `volstream car` does, with tables in and DataFrames out."""

from collections.abc import Mapping
from datetime import datetime
from os import PathLike, fspath
from pathlib import Path
from typing import Any, Literal, get_args, overload

import numpy as np
import pandas as pd

from volmodels.debt.instruments import Measure
from volstream.api.config import Config
from volstream.api.events import Events, Time
from volstream.api.inputs import Notes, Prices, parse_keywords, read_sources, written_time
from volstream.api.results import Tables, keyed_frame, to_frame
from volstream.api.values import as_keywords, errors_with_keywords
from volstream.errors import UserError, suggestion
from volstream.messages import car as messages
from volstream.portfolios import results
from volstream.portfolios.analysis import (
    CarAnalysis,
    CarOptions,
    analyze,
    default_models,
    load_with_options,
    reading_options,
)
from volstream.replay.car import closes_from, value_on
from volstream.reports import car_words as words
from volstream.reports.car_tables import tables
from volstream.reports.table import TextTable
from volstream.settings.dates import days_of

_FIRST_COLUMNS = ("currency", "level", "expected_cost", "car", "tail_mean", "standard_error")


@overload
def cost_at_risk(
    portfolio: Config, prices: Prices = (), *, details: Literal[True], **options: Any
) -> Tables: ...
@overload
def cost_at_risk(
    portfolio: Config, prices: Prices = (), *, details: Literal[False] = False, **options: Any
) -> pd.DataFrame: ...
@errors_with_keywords
def cost_at_risk(
    portfolio: Config,
    prices: Prices = (),
    *,
    as_of: Time | int | None = None,
    scenarios: Literal["live", "arima"] | None = None,
    paths: int | None = None,
    measure: Measure | None = None,
    backtest: bool = False,
    optimize: bool = False,
    max_tail_mean: float | None = None,
    by_year: bool = False,
    details: bool = False,
    config: Config | None = None,
    events: Events | None = None,
    **keywords: Any,
) -> pd.DataFrame | Tables:
    """What a debt portfolio is expected to cost, and how much more it could.

    `portfolio` is a TOML file, or its table as a dict. `prices` are the histories of its rates,
    currencies and indices, as `backtest` takes them. The keywords are the options of
    `volstream car`, and those of `backtest` for settings and files.

    Returns one row, indexed by portfolio and time. With `details`, returns a dict of DataFrames:
    that `summary`, `by_year`, `by_month`, `by_instrument`, `by_factor`, `shocks`, `strategies`,
    `measures`, `redemptions`, `ratios` and `curves`. A backtest adds `backtest`, and an
    optimization adds `frontier` and `shares`.
    """
    if measure not in (None, *get_args(Measure)):
        advice = suggestion(str(measure), get_args(Measure))
        raise UserError(f"`measure` cannot be {measure!r}: {advice}")
    options = CarOptions(
        last_day=None if as_of is None else days_of("--as-of", _day(as_of))[-1],
        scenarios=scenarios,
        paths=_plain(paths),
        measure=measure,
        backtest=bool(backtest),
        optimize=optimize,
        max_tail_mean=max_tail_mean,
        by_year=by_year,
    )
    if not details and (backtest or options.optimizes):
        raise UserError("A backtest or an optimization has tables of its own: add details=True.")
    notes = Notes()
    loaded = load_with_options(_source(portfolio), options, notes.report)
    keywords["models"] = keywords.get("models") or default_models(loaded)
    reading, settings = parse_keywords(keywords, config, events)
    reading = reading_options(loaded, reading)
    read = read_sources(prices, reading, settings, notes.report, check_spacing=False)
    closes = closes_from(read, loaded, settings, options.last_day, notes.report)
    analysis = analyze(value_on(options.last_day, loaded, closes), options, details, notes.report)
    car = analysis.car
    for reason in words.degraded_reasons(car):
        notes.report(reason)
    notes += car.notes

    summary = _summary(analysis)
    summary.attrs["notes"] = list(notes)
    if not details:
        return summary
    opening = [words.headline(car), *map(as_keywords, words.setup(analysis))]
    report: list[TextTable | str] = [*opening, *tables(analysis).values(), *words.closing(analysis)]
    frames = {"summary": summary, **_breakdowns(analysis), **_optimization(analysis)}
    return Tables(frames, notes, f"Cost-at-Risk: {car.portfolio}", report)


def _day(when: Time | int) -> str:
    return written_time(when) if isinstance(when, str) else written_time(when)[:10]


def _source(portfolio: Config) -> Path | Mapping[str, Any]:
    if isinstance(portfolio, str | PathLike):
        return Path(portfolio)
    if not isinstance(portfolio, Mapping):
        raise UserError(
            f"The portfolio is a TOML file or its table as a dict, not {type(portfolio).__name__}."
        )
    return dict(_plain(portfolio))


def _plain(value: Any) -> Any:
    """In the types that TOML gives. A DataFrame is a list of tables, without its empty cells."""
    if isinstance(value, pd.DataFrame):
        return [_plain(row.dropna().to_dict()) for _, row in value.astype(object).iterrows()]
    if isinstance(value, Mapping | pd.Series):
        return {str(_plain(key)): _plain(each) for key, each in value.items() if each is not None}
    if isinstance(value, list | tuple):
        return [_plain(each) for each in value]
    if isinstance(value, datetime | np.datetime64):
        return pd.Timestamp(value).date()
    if isinstance(value, np.generic):
        return value.item()
    return fspath(value) if isinstance(value, PathLike) else value


def _summary(analysis: CarAnalysis) -> pd.DataFrame:
    frame = to_frame(messages.Car, [analysis.car]).set_index(["portfolio", "time"])
    frame["measure"] = analysis.car.measure or "interest"
    if record := analysis.backtest:
        frame = frame.assign(
            backtest_valuations=record.valuations,
            backtest_exceeded=record.exceeded,
            backtest_exceeded_share=record.exceeded_share,
            backtest_expected_low=record.expected_range[0],
            backtest_expected_high=record.expected_range[1],
        )
    return frame[list(dict.fromkeys([*_FIRST_COLUMNS, *frame.columns]))]


def _breakdowns(analysis: CarAnalysis) -> dict[str, pd.DataFrame]:
    car = analysis.car
    ratios = [((year.year,), each) for year in car.by_year for each in year.ratios]
    tenors = [((curve.currency,), each) for curve in car.curves for each in curve.tenors]
    frames = {
        "by_year": to_frame(messages.YearCost, car.by_year).set_index("year"),
        "by_month": to_frame(messages.MonthCost, car.by_month).set_index("month"),
        "by_instrument": to_frame(messages.InstrumentCost, car.by_instrument).set_index("name"),
        "by_factor": to_frame(messages.FactorShare, car.by_factor).set_index("name"),
        "shocks": to_frame(messages.ShockCost, car.shocks).set_index("name"),
        "strategies": to_frame(messages.StrategyCost, car.strategies).set_index("name"),
        "measures": to_frame(results.MeasureCost, analysis.measures).set_index("measure"),
        "redemptions": to_frame(messages.Redemption, car.redemptions).set_index("year"),
        "ratios": keyed_frame(messages.Ratios, ratios, ["year"]).set_index(["year", "base"]),
        "curves": keyed_frame(messages.TenorRate, tenors, ["currency"]).set_index("currency"),
    }
    if record := analysis.backtest:
        months = to_frame(results.BacktestMonth, record.by_month).set_index("time")
        frames["backtest"] = months.assign(exceeded=[it.is_exceeded for it in record.by_month])
    return frames


def _optimization(analysis: CarAnalysis) -> dict[str, pd.DataFrame]:
    if not (search := analysis.optimization):
        return {}
    found = [search.best, *search.frontier]
    shares = pd.DataFrame([strategy.shares for strategy in found], [it.name for it in found])
    if isinstance(shares.iat[0, 0], dict):  # by year
        shares = pd.concat({it.name: pd.DataFrame(it.shares).rename_axis("year") for it in found})
    return {
        "frontier": to_frame(messages.StrategyCost, [*found, *search.given]).set_index("name"),
        "shares": shares,
    }
