"""Converts JSON other than price messages to rows of cells."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

from volstream.files import limits
from volstream.files.formats.sheet import Row, Sheet, as_cell
from volstream.files.formats.sources import Source

_MAX_DEPTH = 4


def longest_list(value: Any, depth: int = _MAX_DEPTH) -> list[Any]:
    """The longest list of records inside a nested value, such as a web API's response."""
    if not isinstance(value, list | dict) or not value or not depth:
        return []
    inner = list(value.values()) if isinstance(value, dict) else value
    own: list[Any] = []
    if isinstance(value, list):
        own = value if isinstance(value[0], list | dict) else []
    elif all(key[:1].isdigit() for key in value):  # keyed by date
        own = [
            {"date": key} | (item if isinstance(item, dict) else {"value": item})
            for key, item in value.items()
        ]
    elif all(isinstance(item, list) and len(item) == len(inner[0]) for item in inner):
        own = [dict(zip(value, items, strict=True)) for items in zip(*inner, strict=True)]
    if len(own) > 1:
        return own
    return max([own, *(longest_list(item, depth - 1) for item in inner)], key=len)


def records_sheet(source: Source, form: str, records: Callable[[], Iterable[Any]]) -> Sheet:
    """One column for each key of any record, because a series may start late."""
    keys = list({key: None for record in records() if isinstance(record, dict) for key in record})
    limits.COLUMNS.check(source.name, len(keys))

    def rows() -> Iterator[Row]:
        if keys:
            yield list(keys)
        for record in records():
            values = map(record.get, keys) if isinstance(record, dict) else record
            yield list(map(as_cell, values)) if isinstance(record, list | dict) else []

    return Sheet(source.name, source.stem, form, rows)
