"""The dates, report path and address that several commands take, and their checks."""

import re
from calendar import monthrange
from collections.abc import Iterable
from datetime import date
from pathlib import Path
from typing import Annotated

import typer

from volstream.errors import UserError
from volstream.times import day_number, parse_time

Host = Annotated[str, typer.Option(metavar="ADDRESS", help="Where to listen.")]
Report = Annotated[Path | None, typer.Option(metavar="F.html", help="Write an HTML report.")]


def days_of(flag: str, written: str) -> range:
    """The days, counted from 1970, that a DATE covers: it is a day, a month or a year."""
    try:
        if re.fullmatch(r"\d{4}", written):
            first, last = date(int(written), 1, 1), date(int(written), 12, 31)
        elif re.fullmatch(r"\d{4}-\d\d", written):
            first = date.fromisoformat(f"{written}-01")
            last = first.replace(day=monthrange(first.year, first.month)[1])
        else:
            first = last = date.fromisoformat(written)
        parse_time(first.isoformat())  # rejects years that are out of range
    except ValueError:
        raise UserError(
            f"{flag} takes a date such as 2020-01-31, 2020-01 or 2020, not {written!r}."
        ) from None
    return range(day_number(first), day_number(last) + 1)


def check_report(report: Path | None, inputs: Iterable[Path]) -> None:
    """Call it before the computation, so that a bad path fails early."""
    if report is None:
        return
    if report.is_dir():
        raise UserError(f"Cannot write the report {report}: it is a folder.")
    if not report.parent.is_dir():
        raise UserError(f"Cannot write the report {report}: there is no folder {report.parent}.")
    if report.resolve() in (file.resolve() for file in inputs):
        raise UserError(f"The report would overwrite {report}, which this command reads.")
