"""The argument and options of every command that reads price files."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from volstream.cli.console import notice
from volstream.errors import UserError
from volstream.files import ReadOptions, Series, read_prices, read_series
from volstream.files.events import as_messages, load_events
from volstream.files.implied import ImpliedSeries
from volstream.files.options import DateOrder, DecimalMark, Notify, StoredClose, Values
from volstream.messages.price import Price, Unreadable

if TYPE_CHECKING:  # slow to import, and `read` does not need it
    from volstream.settings.schema import Settings

Files = Annotated[
    list[Path], typer.Argument(metavar="FILE", help="Price files, or - for standard input.")
]


@dataclass(frozen=True)
class SeriesReading:
    """An option group, for a command under `with_option_groups`."""

    symbol: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="Name a file's one series, or pick one of several."),
    ] = None
    column: Annotated[
        list[str] | None,
        typer.Option(metavar="HEADING", help="The prices' column, by heading or number. Repeats."),
    ] = None
    values: Annotated[
        Values | None,
        typer.Option(
            metavar="KIND",
            help="What the column holds: prices (the default); levels, such as yields; returns "
            "(log returns), percent-returns, simple-returns or simple-percent-returns.",
        ),
    ] = None
    feature: Annotated[
        list[str] | None,
        typer.Option(metavar="HEADING", help="A column to attach as an external series. Repeats."),
    ] = None
    time_column: Annotated[
        str | None, typer.Option(metavar="HEADING", help="The column of dates or times.")
    ] = None
    symbol_column: Annotated[
        str | None, typer.Option(metavar="A[,B]", help="The columns that name each row's symbol.")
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
            values=self.values,
        )

    def series(self, file: Path) -> Series:
        return read_series(file, self.options, notice)


@dataclass(frozen=True)
class Reading(SeriesReading):
    """For the commands whose prices go through the engine."""

    events: Annotated[
        list[Path] | None,
        typer.Option(metavar="FILE", help="Scheduled events: date, symbol and event. Repeats."),
    ] = None
    implied_volatility: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="A series, such as the VIX, to join to every symbol."),
    ] = None
    implied_lag: Annotated[
        int,
        typer.Option(
            min=0, max=30, metavar="DAYS", help="1 if that series closes after the prices do."
        ),
    ] = 0

    def prices(
        self,
        files: Sequence[Path],
        settings: "Settings | None" = None,
        stored: StoredClose | None = None,
        notify: Notify = notice,
    ) -> Iterator[Price | Unreadable]:
        """The settings name the symbols that are levels, and so may move like returns."""
        options = self.options.for_settings(settings) if settings else self.options
        options = replace(options, stored_close=stored) if stored else options
        return self.read(files, options, notify)

    def read(
        self, files: Sequence[Path], options: ReadOptions, notify: Notify = notice
    ) -> Iterator[Price | Unreadable]:
        """With the implied volatility joined, if one is given."""
        if self.implied_volatility is None:
            if self.implied_lag:
                raise UserError("--implied-lag delays a joined series: add --implied-volatility.")
            return read_prices(files, options, notify)
        implied = ImpliedSeries(self.implied_volatility, self.implied_lag, notify)
        return implied.join(read_prices(files, options, notify))

    def prices_to_forecast(
        self, files: Sequence[Path], settings: "Settings", stored: StoredClose | None = None
    ) -> Iterator[Price | Unreadable]:
        """Also gives a notice if the rows do not suit the bars. Returns continue from `stored`."""
        from volstream.files.bar_check import with_bar_check

        return with_bar_check(self.prices(files, settings, stored), settings, notice)

    def messages(
        self, files: Sequence[Path], settings: "Settings | None" = None
    ) -> Iterator[Price | Unreadable]:
        """The events first, so that they are known ahead."""
        events = load_events(map(str, self.events or ()), notice)
        return chain(as_messages(events), self.prices(files, settings) if files else ())
