"""`volstream read`."""

import sys
from collections.abc import Iterable, Iterator, Sequence
from typing import Annotated, Literal

import msgspec
import typer

from volstream.cli.console import notice
from volstream.cli.options import CheckedConfig, with_option_groups
from volstream.cli.reading import Files, Reading
from volstream.errors import UserError
from volstream.files.spreadsheet import write_csv
from volstream.messages.price import Price, Unreadable

Format = Annotated[
    Literal["json", "csv"], typer.Option("--format", help="JSON lines, or CSV for a spreadsheet.")
]

_MAX_LINES_REPORTED = 10
_NO_COLUMN = ("features", "event", "cancelled", "moved_from")
_FIELDS = [field for field in Price.__struct_fields__ if field not in _NO_COLUMN]


@with_option_groups
def command(
    files: Files, reading: Reading, form: Format = "json", config: CheckedConfig = None
) -> None:
    """Print the price messages that files hold, oldest first.

    Standard error says how each file was read, and what was skipped.
    """
    prices = _readable(reading.messages(files))
    if not all(file.is_file() for file in files):
        prices = _flushed_after_each(prices)
    if form == "csv":
        _print_csv(prices, reading.feature or ())
    else:
        encode, write = msgspec.json.Encoder().encode, sys.stdout.buffer.write
        for price in prices:
            write(encode(price) + b"\n")
    sys.stdout.flush()


def _readable(messages: Iterable[Price | Unreadable]) -> Iterator[Price]:
    bad, has_prices = 0, False
    for message in messages:
        if isinstance(message, Price):
            has_prices = True
            yield message
        elif (bad := bad + 1) <= _MAX_LINES_REPORTED:
            notice(f"{message.source}, line {message.line}: skipped, {_problem(message)}")
    if bad > _MAX_LINES_REPORTED:
        notice(f"In all, {bad:,} lines were skipped.")
    if bad and not has_prices:
        raise UserError("No line is a price message, which needs a symbol, a time and a price.")


def _problem(line: Unreadable) -> str:
    try:
        msgspec.json.decode(line.value, type=Price | list[Price])
    except msgspec.ValidationError as error:
        return f"not a price message ({error})"
    except (ValueError, RecursionError):
        pass
    return "not valid JSON"


def _flushed_after_each(prices: Iterable[Price]) -> Iterator[Price]:
    """Flushes after each price, so that output is not delayed while a pipe has no input."""
    for price in prices:
        yield price
        sys.stdout.flush()


def _print_csv(prices: Iterable[Price], features: Sequence[str]) -> None:
    def row(price: Price) -> list[object]:
        if price.is_event:
            raise UserError("Events cannot be printed as CSV: leave out --format csv.")
        attached = price.features or {}
        cells = {field: getattr(price, field) for field in _FIELDS}
        cells["correction"] = 1 if price.correction else None
        return [*cells.values(), *map(attached.get, features)]

    write_csv(sys.stdout, [*_FIELDS, *features], map(row, prices))
