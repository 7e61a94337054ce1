"""The report path and address that several commands take, and their checks."""

from collections.abc import Iterable
from pathlib import Path
from typing import Annotated

import typer

from volstream.errors import UserError

Host = Annotated[str, typer.Option(metavar="ADDRESS", help="Where to listen.")]
Report = Annotated[Path | None, typer.Option(metavar="F.html", help="Write an HTML report.")]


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
