"""Finds the series to fit in a table, an array or a list. Dates are optional."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from volmodels.model import Floats
from volstream.api import tables
from volstream.api.frames import DEFAULT_SYMBOL, iso_times, one_symbol
from volstream.api.values import warn
from volstream.errors import UserError
from volstream.files.cells.headings import is_returns_heading, is_time_heading, parse_heading
from volstream.files.wording import join_names
from volstream.fitting.samples import column_position
from volstream.messages.price import Price

Data: TypeAlias = "tables.Table | ArrayLike"

_NO_TIME = pd.NaT.value  # below every time
_BESIDE_CLOSE = ("high", "low", "realized_variance")


@dataclass
class DataSeries:
    """Oldest first, without the rows that lack a value."""

    name: str
    heading: str
    values: Floats
    labels: "pd.Index[Any]"  # the caller's own, for the results
    dates: pd.DatetimeIndex | None
    fields: pd.DataFrame | None = None  # may have a high, a low and a realized variance

    @property
    def is_returns(self) -> bool:
        return is_returns_heading(self.heading)

    @cached_property
    def times(self) -> list[str] | None:
        return None if self.dates is None else iso_times(self.dates)

    def prices(self) -> list[Price]:
        """With only the fields that measure a bar's variance."""
        if self.fields is None or self.times is None:
            return []
        rows = self.fields.reindex(columns=list(_BESIDE_CLOSE)).to_numpy().tolist()
        return [
            Price(self.name, time, high=high, low=low, realized_variance=realized)
            for time, (high, low, realized) in zip(self.times, rows, strict=True)
        ]


class NumberColumns:
    """A table's columns as they are, whatever their headings mean."""

    def __init__(self, data: Data) -> None:
        self.frame = pd.DataFrame(_to_pandas(data))
        self.headings = list(map(str, self.frame.columns))

    def numbers(self, column: int) -> Floats:
        return tables.numbers_of(self.frame.iloc[:, column])


def read_columns(
    data: Data, columns: Sequence[str], symbol: str | None, holds_returns: bool
) -> list[DataSeries]:
    """A series for each of `columns`, on the rows that they all have; by default the only one."""
    data = _to_pandas(data)
    if not columns and isinstance(data, pd.Series) and (series := _plain_series(data, symbol)):
        return [series]
    table = data.to_frame(_name_of(data) or "close") if isinstance(data, pd.Series) else data
    frame = _with_times(table)
    groups = tables.symbol_groups(frame)
    if groups and symbol and symbol not in groups:
        raise UserError(f"The table has no symbol {symbol!r}, only {join_names(list(groups))}.")
    name, rows = one_symbol(groups or {"": frame}, symbol or "")
    headings = list(map(str, rows.columns))
    positions = [column_position(column, headings) for column in columns]
    positions = positions or _only_column(headings, None if groups else symbol, holds_returns)

    if not positions:
        found = tables.split_frame(rows, holds_returns)
        own_name, fields = one_symbol(found, symbol or "")
        chosen = [(own_name or name, own_name, fields)]
    else:
        rows = rows[rows.iloc[:, positions].notna().all(axis=1).to_numpy()]
        chosen = [(name or headings[at], headings[at], _fields(rows, at)) for at in positions]
    return [
        DataSeries(
            heading if len(chosen) > 1 else symbol or name or DEFAULT_SYMBOL,
            heading,
            fields["close"].to_numpy() if "close" in fields else _quotes(fields),
            _labels(table.index, frame.index, fields.index),
            _dates(fields.index),
            fields,
        )
        for name, heading, fields in chosen
    ]


def _plain_series(data: "pd.Series[Any]", symbol: str | None) -> DataSeries | None:
    """Floats in order, as most callers give them. The general way takes longer than ten fits."""
    index = data.index
    if data.dtype != np.float64 or not (isinstance(index, pd.RangeIndex) or _is_increasing(index)):
        return None
    values = data.to_numpy()
    missing = np.isnan(values)
    if np.count_nonzero(missing):
        values, index = values[~missing], index[~missing]
    name, dates = _name_of(data), index if isinstance(index, pd.DatetimeIndex) else None
    return DataSeries(symbol or name or DEFAULT_SYMBOL, name, values, index, dates)


def _is_increasing(index: Any) -> bool:
    """Whether it has times, each after the last. On a new index, pandas' own test is slower."""
    if not isinstance(index, pd.DatetimeIndex) or not len(instants := index.asi8):
        return False
    return instants[0] != _NO_TIME and not np.count_nonzero(instants[1:] <= instants[:-1])


def _name_of(series: "pd.Series[Any]") -> str:
    return "" if series.name is None else str(series.name)


def _to_pandas(data: Any) -> "pd.Series[Any] | pd.DataFrame":
    if isinstance(data, pd.Series | pd.DataFrame):
        return data
    if hasattr(type(data), "columns") or not (
        hasattr(data, "__array__") or isinstance(data, list | tuple)
    ):
        return tables.to_pandas(data, "a Series, an array, a list")
    try:
        array = data if isinstance(data, np.ndarray) else np.asarray(data)
    except ValueError:
        raise UserError("The rows of the list have different lengths.") from None
    if array.ndim == 1:
        return pd.Series(array, name=getattr(data, "name", None) or None)
    if array.ndim != 2:
        raise UserError(f"An array to fit has one or two dimensions, not {array.ndim}.")
    return pd.DataFrame(array)


def _with_times(table: pd.DataFrame) -> pd.DataFrame:
    """Indexed by time, or else by position."""
    try:
        return tables.indexed_by_time(table)
    except UserError:
        kinds = [table.index.dtype.kind]
        kinds += [it.kind for name, it in table.dtypes.items() if is_time_heading(str(name))]
        if "M" in kinds or table.index.nlevels > 1:
            raise
    if "O" in kinds:
        warn(
            "No dates were found, so the first row is assumed to be the oldest. Dates are ISO "
            "text or datetimes: see `pandas.to_datetime`."
        )
    return table.reset_index(drop=True)


def _only_column(headings: list[str], symbol: str | None, holds_returns: bool) -> list[int]:
    """The symbol's column, the only one, or the only one of returns unless prices are wanted."""
    if symbol in headings:
        return [headings.index(symbol)]
    if len(headings) == 1:
        return [0]
    has_price = any(parse_heading(it).exact_role in tables.PRICE_ROLES for it in headings)
    found = [at for at, heading in enumerate(headings) if is_returns_heading(heading)]
    return found if len(found) == 1 and (holds_returns or not has_price) else []


def _fields(rows: pd.DataFrame, position: int) -> pd.DataFrame:
    """A high and a low belong to the close, and not to another column."""
    roles = [parse_heading(str(heading)).exact_role for heading in rows.columns]
    chosen = {"close": position}
    if roles[position] == "close":
        chosen |= {role: roles.index(role) for role in _BESIDE_CLOSE if role in roles}
    columns = {field: tables.numbers_of(rows.iloc[:, at]) for field, at in chosen.items()}
    return pd.DataFrame(columns, rows.index).sort_index(kind="stable")


def _quotes(fields: pd.DataFrame) -> Floats:
    quotes = fields["price"] if "price" in fields else (fields["bid"] + fields["ask"]) / 2
    return quotes.to_numpy()


def _dates(index: "pd.Index[Any]") -> pd.DatetimeIndex | None:
    if not isinstance(index, pd.DatetimeIndex):
        return None
    if repeats := int(index.duplicated().sum()):
        warn(f"{repeats:,} of the rows repeat an earlier time, and each is taken as a new value.")
    return index


def _labels(
    given: "pd.Index[Any]", parsed: "pd.Index[Any]", kept: "pd.Index[Any]"
) -> "pd.Index[Any]":
    """The caller's labels of the rows that were `kept`. If a column held the times, those."""
    if not isinstance(parsed, pd.DatetimeIndex):
        return given[kept]
    if given.nlevels > 1 or given.dtype.kind != "O" or not parsed.is_unique:
        return kept
    return given[parsed.get_indexer(kept)]  # periods, dates or text
