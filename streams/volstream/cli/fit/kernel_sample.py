"""What `fit kernel` smooths: returns over time, or columns against other columns."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from volmodels.model import Floats
from volstream.cli.console import notice
from volstream.cli.fit.result import Section, sample_heading, sample_section
from volstream.cli.fit.returns import Returns, Sampling
from volstream.cli.reading import Reading
from volstream.errors import UserError, suggestion
from volstream.files import read_table

_MOST_POINTS_WITH_INPUTS = 5000  # every pair of points is weighed some sixty times


@dataclass(frozen=True)
class Sample:
    names: list[str]
    values: Floats  # a column for each name
    units: str
    times: list[str] | None = None
    input_names: list[str] | None = None
    inputs: Floats | None = None  # a column for each input name

    def summary(self) -> Section:
        return sample_section(", ".join(self.names), self.units, len(self.values), self.times)

    def heading(self) -> str:
        against = f", against {', '.join(self.input_names)}" if self.input_names else ""
        return sample_heading(self.summary()) + against

    def places(self) -> Floats | None:
        """The inputs as the kernel sees them: several are standardized, to share one width."""
        if self.inputs is None or self.inputs.shape[1] == 1:
            return self.inputs
        spreads = self.inputs.std(axis=0)
        return np.asarray(self.inputs / np.where(spreads > 0, spreads, 1))


def over_time(file: Path, reading: Reading, sampling: Sampling) -> Sample:
    if len(reading.column or ()) > 1:
        series = _on_shared_days(file, reading, sampling)
    else:
        series = [sampling.returns(file, reading)]
    values = np.column_stack([one.values for one in series])
    return Sample([one.name for one in series], values, series[0].units, series[0].times)


def _on_shared_days(file: Path, reading: Reading, sampling: Sampling) -> list[Returns]:
    if not file.is_file() and (file.exists() or str(file) == "-"):
        raise UserError("Several --column need a file that can be read again, not a pipe.")
    if sampling.drop_zeros:
        raise UserError("--drop-zeros would put several --column out of step.")
    columns = [reading_one.series(file) for reading_one in _each_column(reading)]
    if any(column.times is None for column in columns):
        raise UserError("Several --column need dates to match them by, or an --input.")
    by_time = [dict(zip(column.times or (), column.values, strict=True)) for column in columns]
    shared = [time for time in by_time[0] if all(time in values for values in by_time)]
    kind = sampling.values or ("returns" if columns[0].is_returns else "prices")
    return [
        sampling.returns_of(column.heading, [values[time] for time in shared], shared, kind)
        for column, values in zip(columns, by_time, strict=True)
    ]


def _each_column(reading: Reading) -> list[Reading]:
    return [replace(reading, column=[heading]) for heading in reading.column or ()]


def against_inputs(file: Path, reading: Reading, sampling: Sampling, inputs: list[str]) -> Sample:
    if sampling != Sampling():
        raise UserError(
            "--input takes the columns as they are: "
            "leave out --values, --percent, --from, --to and --drop-zeros."
        )
    table = read_table(file, reading.options, notice)
    given = [_position(name, table.headings) for name in inputs]
    others = [at for at in range(len(table.headings)) if at not in given]
    wanted = [_position(name, table.headings) for name in reading.column or ()]
    if not wanted and len(others) != 1:
        raise UserError("Name the column to smooth with --column.")
    wanted = wanted or others

    rows = np.array([table.numbers(at) for at in wanted + given], dtype=float).T
    complete = rows[~np.isnan(rows).any(axis=1)]
    if len(complete) < len(rows):
        notice(f"Rows left out for an empty cell: {len(rows) - len(complete):,}.")
    if len(complete) > _MOST_POINTS_WITH_INPUTS:
        raise UserError(
            f"--input takes up to {_MOST_POINTS_WITH_INPUTS:,} rows, as its work grows with their "
            f"square, and there are {len(complete):,}."
        )
    return Sample(
        names=[table.headings[at] for at in wanted],
        values=complete[:, : len(wanted)],
        units="values",
        input_names=[table.headings[at] for at in given],
        inputs=complete[:, len(wanted) :],
    )


def _position(name: str, headings: list[str]) -> int:
    folded = [heading.casefold() for heading in headings]
    if name.casefold() in folded:
        return folded.index(name.casefold())
    if name.isdecimal() and 1 <= int(name) <= len(headings):
        return int(name) - 1
    raise UserError(f"There is no column {name!r}; {suggestion(name, headings)}")
