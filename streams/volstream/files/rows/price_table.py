"""A fully parsed table of prices, which yields price messages."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, compress, islice, repeat
from operator import and_
from typing import Any

import msgspec

from volstream.errors import UserError, suggestion
from volstream.files.columns.prices import SeriesColumns
from volstream.files.columns.schema import TableSchema
from volstream.files.options import ReadOptions
from volstream.files.rows.frequency import FrequencyDetector
from volstream.files.rows.records import VALUES_FROM, Record, RecordReader
from volstream.files.rows.skipped import NO_DATE, NOT_A_NUMBER
from volstream.files.rows.sorting import ExternalSorter
from volstream.files.wording import join_names
from volstream.messages.price import Price

SAMPLE_ROWS = 100_000  # that are searched for repeated times

_Columns = Sequence[Sequence[Any]]
_DEFAULTS = {field.name: field.default for field in msgspec.structs.fields(Price)}
# The dates that spreadsheets and libraries give to a time of day that has none.
_DAYS_ZERO = ("1899-12-3", "1900-01-01", "1904-01-01", "1970-01-01")


class PriceTable:
    """Parses every row first, so that an error stops a command before it has any effect."""

    def __init__(self, schema: TableSchema, options: ReadOptions) -> None:
        self.schema = schema
        self.reader = RecordReader(schema, options.sheet)
        self.sorter = ExternalSorter()
        self.freq = FrequencyDetector()
        self.counts = [0] * len(schema.series)  # of prices
        self.symbols: Counter[str] = Counter()  # rows for each value of the symbol column
        self.is_streaming = False  # more rows will follow, perhaps of new symbols or series
        self.has_repeats = False  # a symbol has two rows with one time, among the first rows
        self._symbol = options.symbol
        self._index = {at: index for index, at in enumerate(schema.value_columns, VALUES_FROM)}
        keys: set[int] = set()
        for first, rows in schema.layout.blocks():
            if records := self.reader.read(first, rows):
                self.sorter.add(records)
                columns = list(zip(*records, strict=True))
                self.freq.add(*columns[:VALUES_FROM])
                self._count(columns)
                if self._needs_keys and not self.has_repeats and len(keys) < SAMPLE_ROWS:
                    keys.update(map(hash, zip(columns[0], columns[2], strict=True)))
                    self.has_repeats = len(keys) < self.freq.count
        self.has_repeats |= self.freq.has_repeats

    @property
    def _needs_keys(self) -> bool:
        """Trades may share a time, and the gaps of one intraday series already show repeats."""
        return self.freq.off_midnight is not None or (self.is_bars and bool(self.symbols))

    def _count(self, columns: _Columns) -> None:
        for position, series in enumerate(self.schema.series):
            self.counts[position] += sum(self._has_price(series, columns))
        if self.schema.symbol_columns:
            self.symbols.update(columns[2])

    def check(self) -> None:
        """Refuse the file if too many of its rows could not be parsed."""
        name, skipped = self.schema.layout.sheet.name, self.reader.skipped
        self.reader.check_shifted_rows(self.freq.count)
        for reason, good, options in (
            (NO_DATE, self.freq.count, "--time-column or --date-order"),
            (NOT_A_NUMBER, sum(self.counts) * self._fields_per_series, "--column or --decimal"),
        ):
            if skipped.counts[reason] > max(good, 3 if good else 0):
                raise UserError(
                    f"{name} has {skipped.describe(reason)}, more than the valid ones: "
                    f"correct them, or check {options}."
                )
        if not any(self.counts):
            labels = join_names([self.schema.layout.label(it.main) for it in self.schema.series])
            raise UserError(f"{name} has no prices under {labels}.")
        if not self.freq.is_daily and self.freq.span.split()[-1].startswith(_DAYS_ZERO):
            raise UserError(f"{name} has times of day without dates: add a column of dates.")
        for symbol in self.uncertain_symbols:
            # Western words have isolated accents; a wrong code page gives runs of them.
            if re.search(r"[^ -~]{3}|\ufffd", symbol):
                raise UserError(
                    f"{name} does not show its encoding, and a symbol is decoded as {symbol!r}: "
                    "give --encoding, such as cp1251, gbk or cp932, or save it as UTF-8."
                )

    @property
    def uncertain_symbols(self) -> list[str]:
        """The symbols whose spelling depends on a guessed code page."""
        if not self.schema.layout.sheet.is_encoding_guessed:
            return []
        names = set(self.names())
        headings = [series.name for series in self.schema.series if series.name in names]
        return [symbol for symbol in (*self.symbols, *headings) if not symbol.isascii()]

    @property
    def _fields_per_series(self) -> int:
        return len(self.schema.series[0].fields)

    @property
    def selected(self) -> str | None:
        """The symbol to keep, if --symbol selects one of several in the symbol column."""
        is_choice = len(self.symbols) > 1 or (self.is_streaming and bool(self.symbols))
        return self._symbol if is_choice else None

    def names(self) -> list[str | None]:
        """Each series' symbol, or None if it comes from the symbol column."""
        schema, sheet = self.schema, self.schema.layout.sheet
        if schema.symbol_columns:
            if self.selected and self.selected not in self.symbols and not self.is_streaming:
                advice = suggestion(self.selected, islice(self.symbols, 1000))
                raise UserError(f"{sheet.name} has no symbol {self.selected!r}: {advice}")
            return [self._symbol]
        # An empty column of comments is not a second series.
        several = len(schema.series) > 1 and (self.is_streaming or sum(map(bool, self.counts)) > 1)
        if several:
            return [series.name for series in schema.series]
        is_selected = len(schema.series) == 1 and schema.is_one_of_several
        name = self._symbol or (schema.series[0].name if is_selected else sheet.stem)
        return [name] * len(schema.series)

    @property
    def is_bars(self) -> bool:
        return all("close" in it.fields and "price" not in it.fields for it in self.schema.series)

    @property
    def bar(self) -> str | None:
        is_shuffled = min(self.sorter.increases, self.sorter.decreases) > self.freq.count / 10
        return self.freq.bar(is_shuffled) if self.is_bars else None

    def prices(self) -> Iterator[Price]:
        return self.messages(self.sorter.blocks())

    def messages(self, blocks: Iterable[list[Record]]) -> Iterator[Price]:
        names, bar = self.names(), self.bar
        return chain.from_iterable(self._block(records, names, bar) for records in blocks)

    def _block(
        self, records: list[Record], names: list[str | None], bar: str | None
    ) -> Iterable[Price]:
        if selected := self.selected:
            records = [record for record in records if record[2] == selected]
        if not records:
            return ()
        columns = list(zip(*records, strict=True))
        flags = self.schema.correction
        shared = {
            "correction": repeat(False) if flags is None else columns[self._index[flags]],
            "time": self._times(columns[1], columns[2]),
            "bar": repeat(bar),
            "features": self._features(columns),
        }
        streams: list[tuple[Iterable[Price], list[bool]]] = []
        for series, name in zip(self.schema.series, names, strict=True):
            fields = {field: columns[self._index[at]] for field, at in series.fields.items()}
            if "value" in fields:
                fields["close" if self.freq.is_daily else "price"] = fields.pop("value")
            if "dividend" in fields:
                fields["dividend"] = tuple(cash or None for cash in fields["dividend"])
            symbols = {"symbol": repeat(name) if name else columns[2]}
            if ratios := fields.pop("split", None):
                common = {field: shared[field] for field in ("time", "correction")}
                notices = _to_prices(symbols | common | {"split": ratios})
                streams.append((notices, [ratio not in (None, 0, 1) for ratio in ratios]))
            streams.append(
                (_to_prices(symbols | shared | fields), self._has_price(series, columns))
            )
        if len(streams) == 1:
            return compress(*streams[0])
        prices, wanted = zip(*streams, strict=True)
        by_row = (chain.from_iterable(zip(*stream, strict=True)) for stream in (prices, wanted))
        return compress(*by_row)

    def _times(self, times: Sequence[str], symbols: Sequence[str | None]) -> Sequence[str]:
        if self.freq.is_daily:
            if self.is_streaming:
                return [time[:10] if time[11:19] == "00:00:00" else time for time in times]
            return [time[:10] for time in times]
        # Spreadsheets drop a time of 00:00, so restore it, except in the CSV that `read` writes.
        if self.freq.has_dates and "price" not in self.schema.series[0].fields:
            timed = self.freq.timed_symbols
            return [
                f"{time}T00:00:00" if len(time) == 10 and symbol in timed else time
                for time, symbol in zip(times, symbols, strict=True)
            ]
        return times

    def _features(self, columns: _Columns) -> Iterable[dict[str, float] | None]:
        features = self.schema.features
        if not features:
            return repeat(None)
        return [
            {name: it for name, it in zip(features, values, strict=True) if it is not None} or None
            for values in zip(*(columns[self._index[at]] for at in features.values()), strict=True)
        ]

    def _has_price(self, series: SeriesColumns, columns: _Columns) -> list[bool]:
        def present(field: str) -> list[bool]:
            return [value is not None for value in columns[self._index[series.fields[field]]]]

        ways = [present(field) for field in ("close", "price", "value") if field in series.fields]
        if "bid" in series.fields:
            ways.append(list(map(and_, present("bid"), present("ask"))))
        return ways[0] if len(ways) == 1 else list(map(max, *ways))


def _to_prices(fields: dict[str, Any]) -> Iterator[Price]:
    return map(Price, *(fields.get(name, repeat(default)) for name, default in _DEFAULTS.items()))
