"""The sample of a model of levels, ARIMA or CIR: a stretch of a series, or its monthly averages."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import numpy as np
import typer

from volmodels.debt.months import first_days, months_of
from volmodels.model import Floats, Integers
from volstream.cli.console import notice
from volstream.cli.fit.period import Period, day_numbers
from volstream.cli.fit.result import Section, sample_heading, sample_section
from volstream.cli.reading import Reading
from volstream.errors import UserError
from volstream.times import format_day


@dataclass(frozen=True)
class LevelSampling(Period):
    """An option group, for a command under `with_option_groups`."""

    monthly: Annotated[
        bool, typer.Option("--monthly", help="Fit monthly averages, as Cost-at-Risk does.")
    ] = False


@dataclass(frozen=True)
class Levels:
    name: str
    values: Floats
    days: Integers | None
    units: str = "values"

    def summary(self) -> Section:
        dates = None if self.days is None else [format_day(day) for day in self.days.tolist()]
        return sample_section(self.name, self.units, len(self.values), dates)

    def heading(self) -> str:
        return sample_heading(self.summary())


def read_levels(file: Path, reading: Reading, sampling: LevelSampling) -> Levels:
    series = reading.series(file)
    values = np.array(series.values)
    if series.times is None:
        if sampling != LevelSampling():
            raise UserError(f"{file} has no dates, so --from, --to and --monthly cannot be used.")
        return Levels(series.name, values, None)
    days = day_numbers(series.times)
    kept = sampling.holds(days)
    if not kept.any():
        raise UserError(f"{file} has no values between those dates.")
    days, values = days[kept], values[kept]
    if sampling.monthly:
        months, row, counts = np.unique(months_of(days), return_inverse=True, return_counts=True)
        days, values = first_days(months), np.bincount(row, values) / counts
    gaps = np.diff(days)
    if len(gaps) and (holes := int(np.sum(gaps > max(1.5 * np.median(gaps), 5)))):
        notice(f"{series.name} has {holes} gaps; its values are taken as evenly spaced.")
    return Levels(series.name, values, days, "monthly averages" if sampling.monthly else "values")
