"""A table of prices, read to its end and ready to come out as messages."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, compress, islice, repeat
from typing import Any

from volstream.errors import UserError, suggestion
from volstream.files.columns.plan import Plan
from volstream.files.columns.prices import SeriesColumns
from volstream.files.rows import skipped
from volstream.files.rows.ordering import Sorter
from volstream.files.rows.pace import Pace
from volstream.files.rows.records import VALUES_FROM, Record, RecordReader
from volstream.files.wording import listed
from volstream.messages.price import Price

_Columns = Sequence[Sequence[Any]]


class PriceTable:
    """Reads every row at once, so that a fault stops a command before it has done anything."""

    def __init__(self, plan: Plan, symbol: str | None) -> None:
        self.plan = plan
        self.reader = RecordReader(plan)
        self.sorter = Sorter()
        self.pace = Pace()
        self.counts = [0] * len(plan.series)  # of prices
        self.symbols: Counter[str] = Counter()  # rows, by the column of symbols
        self.is_open_ended = False  # more rows will follow, of symbols and series not yet seen
        self._symbol = symbol
        self._place = {at: place for place, at in enumerate(plan.value_columns, VALUES_FROM)}
        for first, rows in plan.layout.blocks():
            if records := self.reader.read(first, rows):
                self.sorter.add(records)
                columns = list(zip(*records, strict=True))
                self.pace.add(*columns[:VALUES_FROM])
                self._count(columns)

    def _count(self, columns: _Columns) -> None:
        for position, series in enumerate(self.plan.series):
            self.counts[position] += sum(self._is_priced(series, columns))
        if self.plan.symbol_column is not None:
            self.symbols.update(columns[2])

    def check(self) -> None:
        """Refuse a file of which too little was understood for the rest to be trusted."""
        name, passed_over = self.plan.layout.sheet.name, self.reader.skipped
        self.reader.squarer.refuse_if_many_shifted(self.pace.count)
        for reason, good, cure in (
            (skipped.UNDATED, self.pace.count, "--time-column or --date-order"),
            (skipped.UNREADABLE, sum(self.counts) * self._fields_each, "--column or --decimal"),
        ):
            if passed_over.counts[reason] > max(good, 3 if good else 0):
                raise UserError(
                    f"{name} has {passed_over.describe(reason)}, more than could be read: "
                    f"correct them, or check {cure}."
                )
        if not any(self.counts):
            labels = listed([self.plan.layout.label(series.main) for series in self.plan.series])
            raise UserError(f"{name} has no prices under {labels}.")
        for symbol in self.doubtful_symbols:
            # Western words have an accent here and there; other scripts turn into runs of them.
            if re.search(r"[^ -~]{3}|\ufffd", symbol):
                raise UserError(
                    f"{name} does not show its encoding, and a symbol comes out as {symbol!r}: "
                    "give --encoding, such as cp1251, gbk or cp932, or save it as UTF-8."
                )

    @property
    def doubtful_symbols(self) -> list[str]:
        """Those whose spelling rests on a guess at the code page."""
        if not self.plan.layout.sheet.is_encoding_guessed:
            return []
        names = set(self.names())
        headings = [series.name for series in self.plan.series if series.name in names]
        return [symbol for symbol in (*self.symbols, *headings) if not symbol.isascii()]

    @property
    def _fields_each(self) -> int:
        return len(self.plan.series[0].fields)

    @property
    def picked(self) -> str | None:
        """The one symbol to keep, of several in the column of symbols."""
        is_choice = len(self.symbols) > 1 or (self.is_open_ended and bool(self.symbols))
        return self._symbol if is_choice else None

    def names(self) -> list[str | None]:
        """Each series' symbol, or None where its rows name their own."""
        plan = self.plan
        if plan.symbol_column is not None:
            if self.picked and self.picked not in self.symbols and not self.is_open_ended:
                advice = suggestion(self.picked, islice(self.symbols, 1000))
                raise UserError(f"{plan.layout.sheet.name} has no symbol {self.picked!r}: {advice}")
            return [self._symbol]
        # An empty column of remarks is no second series.
        several = len(plan.series) > 1 and (self.is_open_ended or sum(map(bool, self.counts)) > 1)
        if several:
            return [series.name for series in plan.series]
        is_picked = len(plan.series) == 1 and plan.is_one_of_several
        name = self._symbol or (plan.series[0].name if is_picked else plan.layout.sheet.stem)
        return [name] * len(plan.series)

    @property
    def is_bars(self) -> bool:
        return all("close" in it.fields and "price" not in it.fields for it in self.plan.series)

    @property
    def bar(self) -> str | None:
        is_shuffled = min(self.sorter.rises, self.sorter.falls) > self.pace.count / 10
        return self.pace.bar(is_shuffled) if self.is_bars else None

    def prices(self) -> Iterator[Price]:
        return self.messages(self.sorter.blocks())

    def messages(self, blocks: Iterable[list[Record]]) -> Iterator[Price]:
        names, bar = self.names(), self.bar
        return chain.from_iterable(self._block(records, names, bar) for records in blocks)

    def _block(
        self, records: list[Record], names: list[str | None], bar: str | None
    ) -> Iterable[Price]:
        if picked := self.picked:
            records = [record for record in records if record[2] == picked]
        if not records:
            return ()
        columns = list(zip(*records, strict=True))
        shared = {
            "time": self._times(columns[1], columns[2]),
            "bar": repeat(bar),
            "features": self._features(columns),
        }
        lanes: list[tuple[Iterable[Price], list[bool]]] = []
        for series, name in zip(self.plan.series, names, strict=True):
            fields = {field: columns[self._place[at]] for field, at in series.fields.items()}
            if "value" in fields:
                fields["close" if self.pace.is_daily else "price"] = fields.pop("value")
            symbols = {"symbol": repeat(name) if name else columns[2]}
            if ratios := fields.pop("split", None):
                notices = _built(symbols | {"time": shared["time"], "split": ratios})
                lanes.append((notices, [ratio not in (None, 0, 1) for ratio in ratios]))
            lanes.append((_built(symbols | shared | fields), self._is_priced(series, columns)))
        if len(lanes) == 1:
            return compress(*lanes[0])
        prices, wanted = zip(*lanes, strict=True)
        by_row = (chain.from_iterable(zip(*lane, strict=True)) for lane in (prices, wanted))
        return compress(*by_row)

    def _times(self, times: Sequence[str], symbols: Sequence[str | None]) -> Sequence[str]:
        if self.pace.is_daily:
            if self.is_open_ended:
                return [time[:10] if time[11:19] == "00:00:00" else time for time in times]
            return [time[:10] for time in times]
        # Spreadsheets drop the time from a stamp at midnight. Whole messages say what they mean.
        if self.pace.has_dates and "price" not in self.plan.series[0].fields:
            timed = self.pace.timed_symbols
            return [
                f"{time}T00:00:00" if len(time) == 10 and symbol in timed else time
                for time, symbol in zip(times, symbols, strict=True)
            ]
        return times

    def _features(self, columns: _Columns) -> Iterable[dict[str, float] | None]:
        features = self.plan.features
        if not features:
            return repeat(None)
        return [
            {name: it for name, it in zip(features, values, strict=True) if it is not None} or None
            for values in zip(*(columns[self._place[at]] for at in features.values()), strict=True)
        ]

    def _is_priced(self, series: SeriesColumns, columns: _Columns) -> list[bool]:
        def present(field: str) -> list[bool]:
            return [value is not None for value in columns[self._place[series.fields[field]]]]

        ways = [present(field) for field in ("close", "price", "value") if field in series.fields]
        if "bid" in series.fields:
            ways.append(list(map(min, present("bid"), present("ask"))))
        return ways[0] if len(ways) == 1 else list(map(max, *ways))


def _built(fields: dict[str, Any]) -> Iterator[Price]:
    return map(Price, *(fields.get(field, repeat(None)) for field in Price.__struct_fields__))
