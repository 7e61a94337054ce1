"""Results as DataFrames, whose columns are the fields of the commands' JSON."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import msgspec
import pandas as pd
from msgspec import inspect

from volstream.reports.summary import Summary
from volstream.reports.table import TextTable

_NUMBERS = (inspect.FloatType, inspect.IntType)
_LEFT_OUT = ("schema", "id", "undefined")  # NaN says that a test is undefined


class Tables(dict[str, pd.DataFrame]):
    """DataFrames by name. It displays as the command's report; `notes` has its notices."""

    def __init__(
        self,
        frames: Mapping[str, pd.DataFrame],
        notes: Sequence[str],
        title: str,
        report: Iterable[TextTable | str],
    ) -> None:
        super().__init__(frames)
        self.notes = list(notes)
        self._summary = Summary(title, [*report, f"DataFrames: {', '.join(self)}."])

    def __repr__(self) -> str:
        return repr(self._summary)

    def _repr_html_(self) -> str:
        return self._summary._repr_html_()


def to_frame(shape: type[msgspec.Struct], records: Iterable[msgspec.Struct]) -> pd.DataFrame:
    """A row for each record. Nested fields are joined by "_", and lists are left out.

    The columns come from `shape`, so that they do not depend on which values are missing.
    """
    return pd.DataFrame(dict(_columns("", inspect.type_info(shape), list(records))))


def keyed_frame(
    shape: type[msgspec.Struct],
    rows: Sequence[tuple[Sequence[Any], msgspec.Struct]],
    key_names: Sequence[str],
) -> pd.DataFrame:
    """Each row is the values of `key_names`, which become the last columns, and a record."""
    keys = pd.DataFrame([key for key, _ in rows], columns=list(key_names))
    return to_frame(shape, [record for _, record in rows]).join(keys)


def _columns(
    name: str, kind: inspect.Type, values: list[Any]
) -> Iterator[tuple[str, "pd.Series[Any]"]]:
    is_optional = isinstance(kind, inspect.UnionType)
    if isinstance(kind, inspect.UnionType):
        kind = kind.types[0]
    prefix = f"{name}_" if name else ""
    if isinstance(kind, inspect.StructType):
        for field in kind.fields:
            if field.name not in _LEFT_OUT:
                inner = [getattr(value, field.name, None) for value in values]
                yield from _columns(prefix + field.encode_name, field.type, inner)
    elif isinstance(kind, inspect.DictType):
        if isinstance(kind.value_type, _NUMBERS):
            for key in dict.fromkeys(key for value in values for key in value or ()):
                inner = [None if value is None else value.get(key, 0) for value in values]
                yield from _columns(prefix + key, kind.value_type, inner)
    elif not isinstance(kind, inspect.CollectionType | inspect.TupleType):
        is_float = isinstance(kind, _NUMBERS) and (is_optional or None in values)
        is_float |= isinstance(kind, inspect.FloatType)
        yield name, pd.Series(values, dtype=float if is_float else None)
