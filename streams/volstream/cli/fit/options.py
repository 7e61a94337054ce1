"""The argument and options that every fit shares. Each dataclass is an option group."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import typer

from volstream.cli.console import notice
from volstream.cli.options import CheckedConfig, Json
from volstream.cli.reading import SeriesReading
from volstream.fitting.samples import (
    ReturnOptions,
    ReturnSample,
    Sample,
    period_of,
    sample_levels,
    sample_returns,
)


@dataclass(frozen=True)
class FitFlags:
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="The series to fit, or - for standard input.")
    ]
    reading: SeriesReading
    as_json: Json = False
    config: CheckedConfig = None
    first: Annotated[
        str | None, typer.Option("--from", metavar="DATE", help="The first day, month or year.")
    ] = None
    last: Annotated[
        str | None, typer.Option("--to", metavar="DATE", help="The last day, month or year.")
    ] = None

    @property
    def days(self) -> range | None:
        return period_of(self.first, self.last)


@dataclass(frozen=True)
class ReturnFlags(FitFlags):
    percent: Annotated[
        bool, typer.Option("--percent", help="Multiply the log returns of prices by 100.")
    ] = False
    drop_zeros: Annotated[
        bool, typer.Option("--drop-zeros", help="Leave out the returns that are exactly zero.")
    ] = False

    @property
    def options(self) -> ReturnOptions:
        return ReturnOptions(self.days, self.reading.values, self.percent, self.drop_zeros)

    def read(self) -> ReturnSample:
        return sample_returns(self.reading.series(self.file), self.options, notice)


@dataclass(frozen=True)
class LevelFlags(FitFlags):
    monthly: Annotated[
        bool, typer.Option("--monthly", help="Fit monthly averages, as Cost-at-Risk does.")
    ] = False

    def read(self) -> Sample:
        return sample_levels(self.reading.series(self.file), self.days, self.monthly, notice)
