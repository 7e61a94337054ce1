"""A CSV file or workbook that a [[debt]] or [[positions]] table names."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path

from volstream.errors import UserError
from volstream.files import ReadOptions, Table, read_table
from volstream.files.options import Notify
from volstream.portfolios.fields import Location

_FLAGS = re.compile(r"--(date-order|decimal|encoding|sheet)\b")


@contextmanager
def open_list(
    folder: Path, file: str, options: ReadOptions, section: str, where: Location, notify: Notify
) -> Iterator[tuple[Table, Location]]:
    """The rows, and the file's location. Messages name fields of `section` instead of flags."""

    def with_fields(text: str) -> str:
        return _FLAGS.sub(lambda flag: f"the [[{section}]] field {flag[1].replace('-', '_')}", text)

    path = folder / file.replace("\\", "/")
    if not path.exists():
        raise where.error("file", f"{path} does not exist: it is relative to the TOML file.")
    try:
        table = read_table(path, options, lambda text: notify(with_fields(text)))
        if not table.lines:
            raise where.error("file", f"{path} has no rows below its headings.")
        yield table, Location(str(path), where.rates_in)
    except UserError as error:
        raise UserError(with_fields(str(error))) from None


def renamed_columns(
    columns: Mapping[str, str], fields: Sequence[str], table: Table, where: Location
) -> dict[str, str]:
    """Checks a `columns` setting, and returns the field of each heading that it names."""
    renamed = {}
    for field, heading in columns.items():
        where.choose("columns", field, fields)
        renamed[where.choose(f"columns.{field}", heading, table.headings)] = field
    return renamed


def as_field_name(heading: str) -> str:
    return re.sub(r"[\s-]+", "_", heading.strip().lower())
