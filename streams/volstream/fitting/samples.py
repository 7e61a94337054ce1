"""Turns a series into the sample that a model is fitted to: returns or levels."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from volmodels.debt.months import first_days, months_of
from volmodels.model import Floats, Integers
from volstream.errors import UserError
from volstream.files import Series
from volstream.files.options import Notify
from volstream.times import format_day

ValueKind = Literal["prices", "returns", "levels"]


@dataclass(frozen=True)
class Sample:
    name: str
    values: Floats  # oldest first
    times: list[str] | None  # None if the series has no dates
    units: str  # such as "log returns", "differences" or "monthly averages"


@dataclass(frozen=True)
class ReturnSample(Sample):
    kind: ValueKind  # what the series held
    scale: float  # 100 for log returns in percent, else 1


@dataclass(frozen=True)
class ReturnOptions:
    days: range | None = None  # the period to keep, in days since 1970
    kind: ValueKind | None = None  # by default prices, unless the heading says returns
    percent: bool = False
    drop_zeros: bool = False


def sample_returns(series: Series, options: ReturnOptions, notify: Notify) -> ReturnSample:
    """Log returns of prices, differences of levels, or returns as they are given."""
    name, times = series.name, series.times
    kind = options.kind or ("returns" if series.is_returns else "prices")
    changes, units, scale = np.array(series.values, float), "returns as given", 1
    if kind == "prices":
        units, scale = ("log returns in percent", 100) if options.percent else ("log returns", 1)
        changes = scale * _log_returns(series)
    elif options.percent:
        notify(f"{name} holds {kind}, so --percent has no effect.")
    if kind == "levels":
        changes, units = np.diff(changes), "differences"

    rows = np.arange(len(series.values) - len(changes), len(series.values))
    kept = changes != 0 if options.drop_zeros else np.ones(len(changes), bool)
    if options.days is not None:
        if times is None:
            raise UserError(f"--from and --to need dates, and {name} has none.")
        kept &= _within(day_numbers(times), options.days)[rows]
    changes = changes[kept]
    if len(changes) == 0:
        raise UserError(f"{name} has no returns{' in that period' if len(kept) else ''}.")
    if not np.abs(changes).max() < 1e50:
        raise UserError(f"{name} has a value that is not finite, or far too large.")
    if np.ptp(changes) == 0:
        raise UserError(f"The returns of {name} never vary, so there is nothing to fit.")
    times = [times[row] for row in rows[kept].tolist()] if times else None
    return ReturnSample(name, changes, times, units, kind, scale)


def sample_levels(series: Series, period: range | None, monthly: bool, notify: Notify) -> Sample:
    """The values within `period` (days since 1970), or their monthly averages."""
    name, values = series.name, np.array(series.values)
    if series.times is None:
        if period is not None or monthly:
            raise UserError(f"{name} has no dates, so --from, --to and --monthly cannot be used.")
        return Sample(name, values, None, "values")
    days = day_numbers(series.times)
    if period is not None:
        kept = _within(days, period)
        days, values = days[kept], values[kept]
    if not len(days):
        raise UserError(f"{name} has no values between those dates.")
    if monthly:
        months, row, counts = np.unique(months_of(days), return_inverse=True, return_counts=True)
        days, values = first_days(months), np.bincount(row, values) / counts
    steps = np.diff(days)
    if len(steps) and (gaps := int(np.sum(steps > max(1.5 * np.median(steps), 5)))):
        notify(f"{name} has {gaps} gaps; its values are treated as evenly spaced.")
    times = [format_day(day) for day in days.tolist()]
    return Sample(name, values, times, "monthly averages" if monthly else "values")


def day_numbers(times: Sequence[str]) -> Integers:
    return np.array([time[:10] for time in times], "datetime64[D]").astype(np.int64)


def _within(days: Integers, period: range) -> NDArray[np.bool_]:
    return (days >= period.start) & (days < period.stop)


def _log_returns(series: Series) -> Floats:
    prices = np.array(series.values, float)
    if (prices <= 0).any():
        row = int(np.argmax(prices <= 0))
        where = f"on {series.times[row]}" if series.times else f"as value number {row + 1}"
        raise UserError(
            f"{series.name} has {prices[row]:g} {where}, and a price must be above zero: pass "
            "--values returns if the column holds returns, or --values levels for differences."
        )
    return np.asarray(np.diff(np.log(prices)))
