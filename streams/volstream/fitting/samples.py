"""Turns a series into the sample that a model is fitted to: returns or levels."""

import sys
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from volmodels.debt.months import first_days, months_of
from volmodels.model import Floats, Integers
from volstream.errors import UserError, suggestion
from volstream.files import Series
from volstream.files.movement import MISSING_CODES
from volstream.files.options import Notify, Values
from volstream.settings.dates import days_of
from volstream.times import format_day

ValueKind = Literal["prices", "returns", "levels"]
_LARGEST_VALUE = 1e50


class InputSeries(Protocol):
    """A `Series` from a file, or one from Python that formats its times only if they are read."""

    @property
    def name(self) -> str: ...
    @property
    def is_returns(self) -> bool: ...
    @property
    def times(self) -> Sequence[str] | None: ...
    @property
    def values(self) -> Sequence[float] | Floats: ...


@dataclass
class Sample:
    name: str
    values: Floats  # oldest first
    units: str  # such as "log returns", "differences" or "monthly averages"
    source: InputSeries | None
    rows: Integers  # of `source`: the row at which each value ends

    @cached_property
    def times(self) -> list[str] | None:
        """None if the series has no dates."""
        times = self.source.times if self.source else None
        return [times[row] for row in self.rows.tolist()] if times else None


@dataclass
class ReturnSample(Sample):
    kind: ValueKind  # what the series held
    scale: float  # 100 for log returns in percent, else 1


class ReturnOptions(NamedTuple):
    days: range | None = None  # the period to keep, in days since 1970
    values: Values | None = None  # by default prices, unless the heading says returns
    percent: bool = False
    drop_zeros: bool = False


def period_of(first: str | None, last: str | None) -> range | None:
    """The days from --from to --to, counted from 1970."""
    start = days_of("--from", first).start if first else -sys.maxsize
    stop = days_of("--to", last).stop if last else sys.maxsize
    return range(start, stop) if first or last else None


def sample_returns(series: InputSeries, options: ReturnOptions, notify: Notify) -> ReturnSample:
    """Log returns of prices, differences of levels, or returns as they are given."""
    name, kind = series.name, _kind_of(series, options.values)
    changes, units, scale = _finite_values(series), "returns as given", 1
    if kind == "prices":
        units, scale = ("log returns in percent", 100) if options.percent else ("log returns", 1)
        changes = scale * _log_returns(series, changes)
    elif options.percent:
        notify(f"{name} holds {kind}, so --percent has no effect.")
    if kind == "levels":
        changes, units = np.diff(changes), "differences"

    rows = np.arange(len(series.values) - len(changes), len(series.values))
    if options.days is not None:
        if series.times is None:
            raise UserError(f"--from and --to need dates, and {name} has none.")
        kept = _within(day_numbers(series.times), options.days)[rows]
        if len(kept) and not kept.any():
            raise UserError(f"{name} has no returns in that period.")
        changes, rows = changes[kept], rows[kept]
    if options.drop_zeros:
        changes, rows = changes[changes != 0], rows[changes != 0]
    if len(changes) == 0:
        raise UserError(f"{name} has no returns.")

    lowest, highest = changes[changes.argmin()], changes[changes.argmax()]  # faster than min()
    if not -_LARGEST_VALUE < lowest <= highest < _LARGEST_VALUE:
        raise UserError(f"{name} has a value that is far too large.")
    if lowest == highest:
        raise UserError(f"The returns of {name} never vary, so there is nothing to fit.")
    if kind == "returns" and lowest in MISSING_CODES:
        notify(f"{name} has a return of {lowest:g}: if that marks a missing value, remove it.")
    return ReturnSample(name, changes, units, series, rows, kind, scale)


def sample_levels(
    series: InputSeries, period: range | None, monthly: bool, notify: Notify
) -> Sample:
    """The values within `period` (days since 1970), or their monthly averages."""
    name, values, rows = series.name, _finite_values(series), np.arange(len(series.values))
    if series.times is None:
        if period is not None or monthly:
            raise UserError(f"{name} has no dates, so --from, --to and --monthly cannot be used.")
        return Sample(name, values, "values", series, rows)
    days = day_numbers(series.times)
    if period is not None:
        kept = _within(days, period)
        days, values, rows = days[kept], values[kept], rows[kept]
    if not len(days):
        raise UserError(f"{name} has no values between those dates.")
    if monthly:
        months, month, counts = np.unique(months_of(days), return_inverse=True, return_counts=True)
        days, values = first_days(months), np.bincount(month, values) / counts
        series = Series(name, name, False, list(map(format_day, days.tolist())), values.tolist())
        rows = np.arange(len(values))
    steps = np.diff(days)
    if len(steps) and (gaps := int(np.sum(steps > max(1.5 * np.median(steps), 5)))):
        notify(f"{name} has {gaps} gaps; its values are treated as evenly spaced.")
    return Sample(name, values, "monthly averages" if monthly else "values", series, rows)


def column_position(name: str, headings: list[str]) -> int:
    """A column is named by its heading in any case, or by its number counted from 1."""
    if name in headings:
        return headings.index(name)
    folded = [heading.casefold() for heading in headings]
    if name.casefold() in folded:
        return folded.index(name.casefold())
    if name.isdecimal() and 1 <= int(name) <= len(headings):
        return int(name) - 1
    raise UserError(f"There is no column {name!r}; {suggestion(name, headings)}")


def day_numbers(times: Sequence[str]) -> Integers:
    return np.array([time[:10] for time in times], "datetime64[D]").astype(np.int64)


def _finite_values(series: InputSeries) -> Floats:
    """A copy, since the caller may change its own."""
    values = np.array(series.values, float)
    if np.count_nonzero(np.isfinite(values)) < len(values):
        raise UserError(f"{series.name} has a value that is not finite.")
    return values


def _kind_of(series: InputSeries, values: Values | None) -> ValueKind:
    if values == "prices" or values == "levels":
        return values
    return "returns" if values or series.is_returns else "prices"


def _within(days: Integers, period: range) -> NDArray[np.bool_]:
    return (days >= period.start) & (days < period.stop)


def _log_returns(series: InputSeries, prices: Floats) -> Floats:
    if (prices <= 0).any():
        row = int(np.argmax(prices <= 0))
        where = f"on {series.times[row]}" if series.times else f"as value number {row + 1}"
        raise UserError(
            f"{series.name} has {prices[row]:g} {where}, and a price must be above zero: pass "
            "--values returns if the column holds returns, or --values levels for differences."
        )
    logs = np.log(prices)
    return logs[1:] - logs[:-1]
