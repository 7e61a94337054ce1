"""Turns the file that `fit` is given, of prices or of returns, into a sample of returns."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Literal

import numpy as np
import typer

from volmodels.model import Floats
from volstream.cli.console import notice
from volstream.cli.fit.period import Period, day_numbers
from volstream.cli.fit.result import Section, sample_heading, sample_section
from volstream.cli.reading import Reading
from volstream.errors import UserError

File = Annotated[
    Path, typer.Argument(metavar="FILE", help="Prices or returns, or - for standard input.")
]
Kind = Literal["prices", "returns", "levels"]


@dataclass(frozen=True)
class Returns:
    """Oldest first."""

    name: str
    values: Floats
    times: list[str] | None  # when each return ended; None where the file has no dates
    units: str  # "log returns", "log returns in percent", "differences", "returns as given"...
    kind: Kind  # what the file held

    def summary(self) -> Section:
        return sample_section(self.name, self.units, len(self.values), self.times)

    def heading(self) -> str:
        return sample_heading(self.summary())


@dataclass(frozen=True)
class Sampling(Period):
    """An option group, for a command under `with_option_groups`."""

    values: Annotated[
        Kind | None,
        typer.Option(
            help="What the column holds. Prices give log returns; levels, such as yields, give "
            "differences. By default, prices unless the heading says returns."
        ),
    ] = None
    percent: Annotated[
        bool, typer.Option("--percent", help="Multiply the log returns of prices by 100.")
    ] = False
    drop_zeros: Annotated[
        bool, typer.Option("--drop-zeros", help="Leave out the returns that are exactly zero.")
    ] = False

    def returns(self, file: Path, reading: Reading) -> Returns:
        series = reading.series(file)
        kind = self.values or ("returns" if series.is_returns else "prices")
        return self.returns_of(series.name, series.values, series.times, kind)

    def returns_of(
        self, name: str, values: Sequence[float], times: Sequence[str] | None, kind: Kind
    ) -> Returns:
        changes, units = self._changes(name, np.array(values, float), times, kind)
        rows = np.arange(len(values) - len(changes), len(values))
        kept = changes != 0 if self.drop_zeros else np.ones(len(changes), bool)
        if self.first or self.last:
            if times is None:
                raise UserError(f"--from and --to need dates, and {name} has none.")
            kept &= self.holds(day_numbers(times))[rows]
        changes, chosen = changes[kept], rows[kept].tolist()
        if len(changes) == 0:
            raise UserError(f"{name} has no returns{' in that period' if len(kept) else ''}.")
        if not np.abs(changes).max() < 1e50:
            raise UserError(f"{name} has a value that is not finite, or far too large.")
        if np.ptp(changes) == 0:
            raise UserError(f"The returns of {name} never vary, so there is nothing to fit.")
        return Returns(name, changes, [times[i] for i in chosen] if times else None, units, kind)

    def _changes(
        self, name: str, values: Floats, times: Sequence[str] | None, kind: Kind
    ) -> tuple[Floats, str]:
        if kind != "prices":
            if self.percent:
                notice(f"{name} holds {kind}, which --percent leaves as they are.")
            if kind == "levels":
                return np.diff(values), "differences"
            return values, "returns as given"
        if (values <= 0).any():
            row = int(np.argmax(values <= 0))
            where = f"on {times[row]}" if times else f"as value number {row + 1}"
            raise UserError(
                f"{name} has {values[row]:g} {where}, and a price must be above zero: pass "
                "--values returns if the column holds returns, or --values levels for differences."
            )
        changes = np.diff(np.log(values))
        if self.percent:
            return 100 * changes, "log returns in percent"
        return changes, "log returns"
