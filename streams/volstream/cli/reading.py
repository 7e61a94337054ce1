"""The argument and options of every command that reads price files."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import typer

from volstream.cli.console import notice
from volstream.files import ReadOptions, Series, read_prices, read_series
from volstream.files.options import DateOrder, DecimalMark
from volstream.messages.price import Price, Unreadable

Files = Annotated[
    list[Path], typer.Argument(metavar="FILE", help="Price files, or - for standard input.")
]


@dataclass(frozen=True)
class Reading:
    """An option group, for a command under `with_option_groups`."""

    symbol: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="Name a file's one series, or pick one of several."),
    ] = None
    column: Annotated[
        list[str] | None,
        typer.Option(metavar="HEADING", help="The prices' column, by heading or number. Repeats."),
    ] = None
    feature: Annotated[
        list[str] | None,
        typer.Option(metavar="HEADING", help="A column to attach as an external series. Repeats."),
    ] = None
    time_column: Annotated[
        str | None, typer.Option(metavar="HEADING", help="The column of dates or times.")
    ] = None
    symbol_column: Annotated[
        str | None, typer.Option(metavar="HEADING", help="The column that names each row's symbol.")
    ] = None
    date_order: Annotated[
        DateOrder | None, typer.Option(help="How to read 01/02/03, if the file is ambiguous.")
    ] = None
    decimal: Annotated[
        DecimalMark | None, typer.Option(help="The decimal mark, if the file is ambiguous.")
    ] = None
    encoding: Annotated[
        str | None, typer.Option(metavar="NAME", help="A text file's encoding, such as cp1251.")
    ] = None
    sheet: Annotated[
        str | None, typer.Option(metavar="NAME", help="A workbook's sheet, or a file in a zip.")
    ] = None

    @property
    def options(self) -> ReadOptions:
        return ReadOptions(
            symbol=self.symbol,
            columns=self.column or (),
            features=self.feature or (),
            time_column=self.time_column,
            symbol_column=self.symbol_column,
            date_order=self.date_order,
            decimal=self.decimal,
            encoding=self.encoding,
            sheet=self.sheet,
        )

    def prices(self, files: Sequence[Path]) -> Iterator[Price | Unreadable]:
        return read_prices(files, self.options, notice)

    def series(self, file: Path) -> Series:
        return read_series(file, self.options, notice)
