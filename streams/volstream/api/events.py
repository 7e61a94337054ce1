"""Scheduled events in Python: from files, tables and single calls."""

from collections.abc import Iterable, Mapping
from datetime import date, time
from os import PathLike, fspath
from typing import Any, TypeAlias

import msgspec
import numpy as np
import pandas as pd

from volstream.api.frames import timestamp
from volstream.api.values import warn
from volstream.engine.events.calendar import matches
from volstream.errors import UserError
from volstream.files.events import load_events
from volstream.messages.price import Price
from volstream.settings.events import ListedEvent

Time: TypeAlias = str | date | np.datetime64
Source: TypeAlias = str | PathLike[str] | Mapping[str, Any]
Events: TypeAlias = str | PathLike[str] | pd.DataFrame | Iterable[Source]


def listed_events(
    configured: Iterable[str | ListedEvent], given: Events | None, symbol: str | None = None
) -> list[dict[str, Any]]:
    """As the setting `events` lists single ones, so that saved state needs no file.

    With `symbol`, only its events, and a row needs no symbol.
    """
    sources = list(configured)
    if isinstance(given, pd.DataFrame):
        table = given.reset_index(names="date") if _is_indexed_by_time(given) else given
        given = [{str(k).lower(): v for k, v in row.items()} for row in table.to_dict("records")]
    elif isinstance(given, str | PathLike | Mapping):
        given = [given]
    for each in given or ():
        sources.append(fspath(each) if isinstance(each, str | PathLike) else _row(each, symbol))
    events = load_events(sources, warn)
    own = [event for event in events if symbol is None or matches(symbol, event.symbol)]
    if given and not own and symbol:
        warn(f"None of the events is for {symbol!r}: give the `symbol` that they name.")
    return list(msgspec.to_builtins(own))


def event_message(
    symbol: str, when: Time, event: str, cancelled: bool, moved_from: Time | None, correction: bool
) -> Price:
    price = Price(symbol, _iso(when), event=str(event), cancelled=bool(cancelled))
    price.moved_from = None if moved_from is None else _iso(moved_from)
    price.correction = bool(correction)
    return price


def _is_indexed_by_time(table: pd.DataFrame) -> bool:
    has_column = "date" in (str(name).lower() for name in table.columns)
    return not has_column and not isinstance(table.index, pd.RangeIndex)


def _row(row: Any, symbol: str | None) -> ListedEvent:
    try:
        name, kind, flag = row.get("symbol", symbol), row["event"], row.get("cancelled")
        if not (isinstance(name, str) and isinstance(kind, str)):
            raise TypeError
        return ListedEvent(_iso(row["date"]), name, kind, bool(pd.notna(flag) and flag))
    except (AttributeError, KeyError, TypeError):
        raise UserError(f"An event has a date, a symbol and an event: not {row!r:.200}.") from None
    except ValueError as error:
        raise UserError(f"The event {row!r:.200} is not valid: {error}.") from None


def _iso(when: Any) -> str:
    """A midnight is a date."""
    stamp = timestamp(when)
    return stamp.date().isoformat() if stamp.time() == time() else stamp.isoformat()
