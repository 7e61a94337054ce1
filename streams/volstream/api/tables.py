"""Finds the times, symbols and price columns of a pandas, polars or Arrow table.

Headings mean what they mean in a file.
"""

import re
from typing import Any, Protocol, TypeAlias

import numpy as np
import pandas as pd

from volmodels.model import Floats
from volstream.errors import UserError
from volstream.files.cells.headings import (
    is_correction_heading,
    is_returns_heading,
    is_time_heading,
    parse_heading,
)
from volstream.files.cells.numbers import parse_flag
from volstream.files.columns.actions import dividends_apply
from volstream.files.wording import join_names
from volstream.times import parse_time


class ArrowTable(Protocol):
    """What polars, PyArrow, DuckDB and others implement."""

    def __arrow_c_stream__(self, requested_schema: Any = None) -> object: ...


Table: TypeAlias = "pd.Series[Any] | pd.DataFrame | ArrowTable"

_IMPLIED = "implied_volatility"  # beside a column for each symbol, it applies to them all
PRICE_ROLES = ("close", "price", "adjusted")
_CLOCK = re.compile(r"\d\d:\d\d(:\d\d(\.\d+)?)?")
_NO_TIMES = (
    "Index the prices by their dates or times, or give them a `date` column: ISO text or "
    "datetimes, none missing."
)


def split_by_symbol(table: Table, holds_returns: bool = False) -> dict[str, pd.DataFrame]:
    """A frame for each series, oldest first, whose columns are fields of `Price`.

    A series that the table does not name has the key "". Rows without a price are left out.
    """
    if isinstance(table, pd.Series):
        frame = indexed_by_time(table.to_frame("close"))
        series = split_frame(frame, holds_returns)
        return {name or str(table.name or ""): fields for name, fields in series.items()}
    return split_frame(indexed_by_time(to_pandas(table)), holds_returns)


def symbol_groups(frame: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """Each symbol's part, if a column or a level of the columns names the symbols."""
    return _by_column_level(frame) or _by_symbol_column(frame)


def split_frame(frame: pd.DataFrame, holds_returns: bool) -> dict[str, pd.DataFrame]:
    """As `split_by_symbol`, for a frame whose index already orders its rows."""
    groups = symbol_groups(frame) or _by_heading(frame, holds_returns)
    headings = list(map(str, frame.columns))
    found = {name: _fields(group, headings, holds_returns) for name, group in groups.items()}
    if series := {name: fields for name, fields in found.items() if fields is not None}:
        return series
    if returns := list(filter(is_returns_heading, headings)):
        raise UserError(f'{returns[0]!r} holds returns, not prices: give values="returns".')
    raise UserError(f"The table has no `close` column, only {join_names(headings) or 'times'}.")


def to_pandas(table: object, others: str = "a Series of closes indexed by time") -> pd.DataFrame:
    if isinstance(table, pd.DataFrame):
        return table
    if hasattr(table, "__arrow_c_stream__"):
        import pyarrow

        try:
            frame: pd.DataFrame = pyarrow.table(table).to_pandas(date_as_object=False)
            return frame
        except pyarrow.ArrowException:
            pass  # one column, without times
    advice = "; call collect() first" if hasattr(table, "collect") else ""
    raise UserError(
        f"Give {others}, or a pandas, polars or Arrow table, and not "
        f"{type(table).__name__}{advice}."
    )


def indexed_by_time(frame: pd.DataFrame) -> pd.DataFrame:
    index = frame.index
    if index.nlevels == 1 and (times := _times(index)) is not None:
        return frame.set_axis(times)
    if index.nlevels > 1:  # unnamed levels hold the times and the symbols
        names = [
            name or ("symbol" if _times(index.unique(at)) is None else "date")
            for at, name in enumerate(index.names)
        ]
        frame = frame.rename_axis(names).reset_index(allow_duplicates=True)
    elif index.name is not None:
        frame = frame.reset_index(allow_duplicates=True)
    headings = list(map(str, frame.columns.get_level_values(0)))
    dated = [at for at, dtype in enumerate(frame.dtypes) if dtype.kind == "M"]
    named = [at for at, heading in enumerate(headings) if is_time_heading(heading)]
    named.sort(key=lambda at: (parse_heading(headings[at]).exact_role != "time", at not in dated))
    clocks = [at for at in named if len(frame) and _CLOCK.fullmatch(str(frame.iloc[0, at]))][:1]
    for at in (*named, *dated):
        times = _times(pd.Index(frame.iloc[:, at]), takes_numbers=True)
        if times is not None and clocks:
            times = _times(times.strftime("%Y-%m-%d ") + frame.iloc[:, clocks[0]].astype(str).array)
        if times is not None:
            others = [it for it in range(len(headings)) if it not in (at, *clocks)]
            return frame.iloc[:, others].set_axis(times)
    if len(frame):
        raise UserError(_NO_TIMES)
    return frame.set_axis(pd.DatetimeIndex([]))


def _times(values: "pd.Index[Any]", takes_numbers: bool = False) -> pd.DatetimeIndex | None:
    if isinstance(values, pd.PeriodIndex):
        values = values.to_timestamp(how="end").normalize()
    try:
        if not pd.api.types.is_numeric_dtype(values):
            times = _from_text(values)
        elif takes_numbers:
            times = _from_numbers(values)
        else:
            return None
    except (ValueError, TypeError, OverflowError):
        return None
    return None if times.hasnans else times


def _from_text(values: "pd.Index[Any]") -> pd.DatetimeIndex:
    try:
        return pd.DatetimeIndex(pd.to_datetime(values, format="ISO8601"))
    except ValueError:  # the offset changes with daylight saving time
        texts = values.astype(str)
        if (texts.str[11:19] == "00:00:00").all():
            return pd.DatetimeIndex(pd.to_datetime(texts.str[:10], format="ISO8601"))
        if not texts.str.contains(r"(?:Z|[-+]\d\d:?\d\d)$").all():
            raise
        return pd.DatetimeIndex(pd.to_datetime(texts, format="ISO8601", utc=True))


def _from_numbers(values: "pd.Index[Any]") -> pd.DatetimeIndex:
    """YYYYMM, YYYYMMDD, or epochs."""
    if values.min() >= 1e8:
        return pd.to_datetime([parse_time(it) for it in values.tolist()], unit="us", utc=True)
    if not (170_000 < values.min() < 225_000 or values.min() > 17e6):
        raise ValueError
    form = "%Y%m" if values.max() < 1e6 else "%Y%m%d"
    return pd.DatetimeIndex(pd.to_datetime(values.astype("int64").astype(str), format=form))


def _by_column_level(frame: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """As yfinance gives them: (Close, AAPL), or (AAPL, Close)."""
    if frame.columns.nlevels == 1:
        return {}
    if frame.columns.nlevels > 2:
        raise UserError("The columns may have two levels at most: the field and the symbol.")

    def likeness_to_fields(level: int) -> tuple[bool, float]:
        roles = [parse_heading(str(it)).exact_role for it in frame.columns.unique(level)]
        return "close" in roles, sum(map(bool, roles)) / len(roles)

    fields = max((0, 1), key=likeness_to_fields)
    symbols = frame.columns.get_level_values(1 - fields)
    flat = frame.set_axis(frame.columns.get_level_values(fields), axis=1)
    return {str(symbol): flat.loc[:, symbols == symbol] for symbol in symbols.unique()}


def _by_symbol_column(frame: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """A column of other names holds the symbols only if the times repeat."""
    roles = ("symbol",) if frame.index.is_unique else ("symbol", "label")
    for role in roles:
        for heading, column in frame.items():
            # Above decimals, SYM is itself a ticker.
            if parse_heading(str(heading)).exact_role == role and column.dtype.kind != "f":
                if column.hasnans:
                    raise UserError(f"The column {heading!r} has rows without a symbol.")
                return {str(name): rows for name, rows in frame.groupby(column.to_numpy())}
    return {}


def _by_heading(frame: pd.DataFrame, holds_returns: bool) -> dict[str, pd.DataFrame]:
    """One series, groups such as AAPL.Close and AAPL.High, or a column for each symbol."""
    frame = frame.rename(columns=str)
    parsed = {name: parse_heading(name) for name in frame.columns}
    roles = {heading.exact_role for heading in parsed.values()}
    # Among tickers, PX, LOW and RET are tickers too.
    are_capitals = all(name == name.upper() for name in parsed)
    are_names = sum(not heading.role for heading in parsed.values()) >= len(parsed) / 2
    main = {*PRICE_ROLES, "returns"} if holds_returns else set(PRICE_ROLES)
    has_price = bool(main & roles) or {"bid", "ask"} <= roles
    if "close" in map(str.lower, parsed) or (has_price and not (are_capitals and are_names)):
        return {"": frame}
    symbols = dict.fromkeys(it.rest for it in parsed.values() if it.role == "close")
    if symbols and not are_names:
        return {
            symbol: frame[[name for name in parsed if parsed[name].rest == symbol]].rename(
                columns=lambda name: parsed[name].role
            )
            for symbol in symbols
        }
    if not frame.columns.is_unique:
        repeated = frame.columns[frame.columns.duplicated()][0]
        raise UserError(f"The table has several columns {repeated!r}.")
    flags = [name for name in parsed if is_correction_heading(name) or name == _IMPLIED]
    return {
        name: frame[[name, *flags]].rename(columns={name: "close"})
        for name, column in frame.items()
        if isinstance(name, str)
        and (are_capitals or not parsed[name].exact_role)
        and name not in flags
        and _has_numbers(column)
    }


def _has_numbers(column: "pd.Series[Any]") -> bool:
    if column.dtype.kind == "O":
        return bool(pd.to_numeric(column, errors="coerce").notna().any())
    return column.dtype.kind in "fiu"


def _fields(group: pd.DataFrame, headings: list[str], holds_returns: bool) -> pd.DataFrame | None:
    """None if the group has no price. `headings` are those of the whole table."""
    names = list(map(str, group.columns))
    roles: dict[str, str] = {}
    for name in sorted(names, key=lambda it: parse_heading(it).rank):
        heading = parse_heading(name)
        is_adjusted = heading.role == "adjusted" and parse_heading(heading.rest).role == "close"
        role = "adjusted" if is_adjusted else heading.exact_role
        roles.setdefault("correction" if is_correction_heading(name) else role, name)
    preferred = ("returns", *PRICE_ROLES) if holds_returns else PRICE_ROLES
    main = next((role for role in preferred if role in roles), None)
    if main is None and not {"bid", "ask"} <= roles.keys():
        return None
    prices = {"price" if main == "price" else "close": roles[main]} if main else {}
    prices = prices or {side: roles[side] for side in ("bid", "ask")}
    optional = ["realized_variance", "implied_volatility", "correction"]
    if main != "adjusted":  # which includes splits and dividends, and so has another scale
        optional += ["open", "high", "low", "split", "dividend"]
    chosen = prices | {role: roles[role] for role in optional if role in roles}
    if repeated := [name for name in chosen.values() if _count(name, names) > 1]:
        raise UserError(f"The table has several columns {repeated[0]!r}.")
    columns = {
        field: _column(group.iloc[:, names.index(name)], field) for field, name in chosen.items()
    }
    if "dividend" in columns:
        paid = columns["dividend"]
        columns["dividend"] = np.where(paid == 0, np.nan, paid)
        if not dividends_apply(headings, int((paid > 0).sum()), len(paid)):
            del columns["dividend"]
    return pd.DataFrame(columns, group.index).dropna(subset=list(prices)).sort_index(kind="stable")


def _count(name: str, names: list[str]) -> int:
    return sum(other.lower() == name.lower() for other in names)


def _column(column: "pd.Series[Any]", field: str) -> Any:
    if field == "correction":
        flags = [parse_flag(str(value)) for value in column.tolist()]
        if None in flags:
            raise UserError(f"The column {column.name!r} must hold true or false.")
        return np.array(flags, bool)
    return numbers_of(column)


def numbers_of(column: "pd.Series[Any]") -> Floats:
    """NaN where there is none."""
    if column.dtype.kind in "bcmM":
        raise UserError(f"Prices are numbers, but {column.name!r} holds {column.dtype}.")
    try:
        return column.to_numpy(float, na_value=np.nan)
    except (TypeError, ValueError) as error:
        raise UserError(f"Prices are numbers, but in {column.name!r}: {error}.") from None
