"""The prices, settings and dates that `backtest` and `cost_at_risk` take."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import time
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from volstream.api import frames
from volstream.api.config import Config, read_config
from volstream.api.events import Events, Time, listed_events
from volstream.api.tables import Table, split_by_symbol
from volstream.api.values import InputValues, as_keywords, warn
from volstream.errors import UserError
from volstream.files.bar_check import with_bar_check
from volstream.files.options import Notify, ReadOptions
from volstream.files.prices import merge_by_time, read_prices, with_instants
from volstream.files.returns import compound
from volstream.files.values import apply_values
from volstream.messages.price import Price, Unreadable
from volstream.settings.schema import Settings
from volstream.settings.section import convert

FilePath: TypeAlias = str | PathLike[str]
Source: TypeAlias = "Table | FilePath | Mapping[str, Table | FilePath]"
Prices: TypeAlias = "Source | Sequence[Source]"

_FILE_OPTIONS = (
    *("columns", "features", "time_column", "symbol_column"),
    *("date_order", "decimal", "encoding", "sheet"),
)
_PLURALS = {"bar": "bars", "column": "columns", "feature": "features"}
_DESCRIBES_A_FILE = re.compile(
    r"^  (read as|skipped)|, in rows from |: read as |: the \S+ rows? of"
)


class Notes(list[str]):
    """What a command would print on standard error."""

    def keep(self, text: str) -> None:
        self.append(as_keywords(text.strip()))

    def report(self, text: str) -> None:
        """Also gives a warning, unless the text only says how a file was read."""
        self.keep(text)
        if not _DESCRIBES_A_FILE.search(text):
            warn(text.strip())


def written_time(when: Time | int) -> str:
    """As a flag takes it. A number is a year."""
    if isinstance(when, str | int | np.integer):
        return str(when)
    stamp = frames.timestamp(when)
    return stamp.date().isoformat() if stamp.time() == time() else stamp.isoformat()


def parse_keywords(
    keywords: Mapping[str, Any], config: Config | None, events: Events | None
) -> tuple[ReadOptions, Settings]:
    """A keyword is a reading option, or a setting that applies to every symbol."""
    given = {_PLURALS.get(name, name): it for name, it in keywords.items() if it is not None}
    for name in {"models", *_PLURALS.values()} & given.keys():
        if isinstance(text := given[name], str):
            given[name] = [text] if name in _FILE_OPTIONS else text.replace(" ", "").split(",")
    reading = {
        name: given.pop(name) for name in given.keys() & {"symbol", "values", *_FILE_OPTIONS}
    }
    convert(reading, ReadOptions, "keywords")  # checks their types

    table = read_config(config)
    listed = listed_events(Settings(table).events, events)
    symbols = {name: own | given for name, own in table.get("symbols", {}).items()}
    defaults = table.get("defaults", {}) | given
    settings = Settings(table | {"defaults": defaults, "symbols": symbols, "events": listed})
    return ReadOptions(**reading), settings


def read_sources(
    prices: Prices, options: ReadOptions, settings: Settings, notify: Notify, check_spacing: bool
) -> Iterator[Price | Unreadable]:
    """The prices of every table and file, oldest first."""
    streams, in_tables = [], set[str]()
    for symbol, source in _named(prices, options.symbol):
        own = replace(options, symbol=symbol)
        if isinstance(source, str | PathLike):
            read = read_prices([Path(source)], own, notify)
            streams.append(with_bar_check(read, settings, notify) if check_spacing else read)
            continue
        series = _series(source, own)
        if repeated := sorted(in_tables & series.keys()):
            raise UserError(
                f"Two tables have a series called {repeated[0]!r}: name each one, as in "
                '{"AAPL": first, "KO": second}.'
            )
        in_tables |= series.keys()
        rows = frames.series_prices(
            series, settings, InputValues("prices"), check_spacing=check_spacing
        )
        read = apply_values("The table", rows, own, notify)
        streams.append(compound(read, own.stored_close) if own.holds_returns else read)
    return merge_by_time(*map(with_instants, streams))


def _named(prices: Prices, symbol: str | None) -> Iterator[tuple[str | None, "Table | FilePath"]]:
    sources: Any = prices if isinstance(prices, list | tuple) else [prices]
    for source in sources:
        if isinstance(source, Mapping):
            yield from ((str(name), each) for name, each in source.items())
        else:
            yield symbol, source


def _series(table: Table, options: ReadOptions) -> dict[str, pd.DataFrame]:
    if unused := [name for name in _FILE_OPTIONS if getattr(options, name)]:
        raise UserError(f"`{unused[0]}` applies only to files, and one of the inputs is a table.")
    series = split_by_symbol(table, options.holds_returns)
    if options.symbol:
        return {options.symbol: frames.one_series(series, options.symbol)}
    return {name or frames.DEFAULT_SYMBOL: rows for name, rows in series.items()}
