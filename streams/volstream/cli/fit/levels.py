"""The sample of a model of levels, ARIMA or CIR: a stretch of a series, or its monthly averages."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

from volmodels.debt.months import first_days, months_of
from volmodels.model import Floats, Integers
from volstream.cli.console import notice
from volstream.cli.reading import Reading
from volstream.errors import UserError
from volstream.times import to_date


@dataclass(frozen=True)
class Sample:
    """An option group, for a command under `with_option_groups`."""

    first: Annotated[
        str | None, typer.Option("--from", metavar="DATE", help="The first day, month or year.")
    ] = None
    last: Annotated[
        str | None, typer.Option("--to", metavar="DATE", help="The last day, month or year.")
    ] = None
    monthly: Annotated[
        bool, typer.Option("--monthly", help="Fit monthly averages, as Cost-at-Risk does.")
    ] = False


@dataclass(frozen=True)
class Levels:
    name: str
    values: Floats
    days: Integers | None

    @property
    def title(self) -> str:
        facts = self.described()
        span = "" if self.days is None else f" from {facts['from']} to {facts['to']}"
        return f"{self.name}, {len(self.values):,} values{span}"

    def described(self) -> dict[str, Any]:
        ends = [None, None] if self.days is None else [to_date(int(self.days[n])) for n in (0, -1)]
        return {
            "symbol": self.name,
            "count": len(self.values),
            "from": ends[0],
            "to": ends[1],
        }


def read_levels(file: Path, reading: Reading, sample: Sample) -> Levels:
    series = reading.series(file)
    values = np.array(series.values)
    if series.times is None:
        if sample != Sample():
            raise UserError(f"{file} has no dates, so --from, --to and --monthly cannot be used.")
        return Levels(series.name, values, None)
    days = np.array([time[:10] for time in series.times], "datetime64[D]").astype(np.int64)
    kept = np.ones(len(days), dtype=bool)
    if sample.first:
        kept &= days >= _span("--from", sample.first).start
    if sample.last:
        kept &= days < _span("--to", sample.last).stop
    if not kept.any():
        raise UserError(f"{file} has no values between those dates.")
    days, values = days[kept], values[kept]
    if sample.monthly:
        months, row, counts = np.unique(months_of(days), return_inverse=True, return_counts=True)
        days, values = first_days(months), np.bincount(row, values) / counts
    gaps = np.diff(days)
    if len(gaps) and (holes := int(np.sum(gaps > max(1.5 * np.median(gaps), 5)))):
        notice(f"{series.name} has {holes} gaps; its values are taken as evenly spaced.")
    return Levels(series.name, values, days)


def _span(flag: str, written: str) -> range:
    """The days of a year, a month or a day."""
    try:
        if len(written) not in (4, 7, 10) or not written[:4].isdigit():
            raise ValueError(written)
        period = np.datetime64(written)
    except ValueError:
        raise UserError(f"{flag} takes a date like 2018-11-30, 2018-11 or 2018.") from None
    return range(*np.array([period, period + 1]).astype("datetime64[D]").astype(np.int64))
