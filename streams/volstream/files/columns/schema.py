"""Infers a table's schema: its time, symbol and price columns, and their formats."""

from dataclasses import dataclass, replace
from itertools import chain, pairwise

from volstream.errors import UserError, suggestion
from volstream.files.cells.cell_types import CellType, non_empty
from volstream.files.cells.headings import fold, is_correction_heading, parse_heading
from volstream.files.cells.numbers import parse_flag
from volstream.files.columns.decimal_mark import MarkDetector, find_marks
from volstream.files.columns.layout import Layout, find_layout
from volstream.files.columns.prices import SeriesColumns, find_series, number_columns
from volstream.files.columns.time_reader import TimeReader, instants
from volstream.files.columns.times import TimeColumns, find_time_columns
from volstream.files.formats.sheet import NoTableError, Sheet
from volstream.files.options import DecimalMark, Notify, ReadOptions
from volstream.files.wording import join_names


@dataclass(frozen=True)
class TableSchema:
    layout: Layout
    times: TimeReader
    marks: dict[int, DecimalMark]  # for each of `value_columns`
    series: list[SeriesColumns]
    is_one_of_several: bool  # the options selected this series among several
    symbol_columns: tuple[int, ...]  # their cells, joined by spaces, are the symbol
    features: dict[str, int]
    correction: int | None  # the column that marks rows as corrections

    @property
    def value_columns(self) -> list[int]:
        prices = chain.from_iterable(series.fields.values() for series in self.series)
        flags = [] if self.correction is None else [self.correction]
        return list(dict.fromkeys([*prices, *self.features.values(), *flags]))


def inspect_sheet(sheet: Sheet, options: ReadOptions) -> tuple[tuple[Layout, TimeColumns], int]:
    """Find a sheet's layout and time columns. Raises `NoTableError` if it has no dated numbers."""
    layout = find_layout(sheet)
    try:
        timing = find_time_columns(layout, options.time_column)
    except UserError as error:
        raise NoTableError(*error.args) from None
    if timing is None:
        first = ", ".join(repr(cells[0]) for cells in layout.sample[:4])
        raise NoTableError(
            f"{sheet.name} has no column of dates that can be read (row {layout.start + 1} has "
            f"{first}): write dates as 2024-03-01, or name their column with --time-column."
        )
    if not number_columns(layout, timing.columns) and not options.columns:
        raise NoTableError(f"{sheet.name} has dates, but no column of numbers to read as prices.")
    return (layout, timing), len(layout.sample[0])


def infer_schema(
    layout: Layout, timing: TimeColumns, options: ReadOptions, notify: Notify
) -> TableSchema:
    times = TimeReader(layout, timing, options.date_order, notify)
    features = {name: layout.find(name, "--feature") for name in options.features}
    symbol_columns = _symbol_columns(layout, timing, options)
    correction = _correction_column(layout)
    columns = number_columns(layout, [*timing.columns, *features.values(), *symbol_columns])
    columns = [at for at in columns if at != correction]
    chosen = list(dict.fromkeys(layout.find(column, "--column") for column in options.columns))
    if set(chosen) & set(timing.columns):
        raise UserError(f"{layout.sheet.name}: --column names the date column (the first is 1).")

    order = instants([time for time in times.read(layout.sample) if time])
    newest_first = bool(order) and order[0] > order[-1]
    first_guess = MarkDetector(chain.from_iterable(layout.sample[at][:50] for at in columns))
    mark = options.decimal or first_guess.majority or "point"
    if options.time_column is None and not any(layout.headings):
        _check_side_by_side(layout, timing, chosen or columns)
    try:
        found = find_series(
            layout, columns, mark, newest_first, symbol_columns, options.holds_returns
        )
    except UserError:
        if not chosen:
            raise
        found = []
    series = _select(layout, found, chosen, None if symbol_columns else options.symbol)
    if symbol_columns and len(series) > 1:
        raise UserError(
            f"{layout.sheet.name} has a column of symbols and several of numbers "
            f"({join_names([it.name for it in series])}): choose the prices with --column."
        )
    if options.time_column is None:
        _check_side_by_side(layout, timing, [it.main for it in series])
    schema = TableSchema(
        layout, times, {}, series, len(found) > 1, symbol_columns, features, correction
    )
    if options.decimal:
        return replace(schema, marks=dict.fromkeys(schema.value_columns, options.decimal))
    return replace(schema, marks=find_marks(layout, schema.value_columns, not times.note, notify))


def _correction_column(layout: Layout) -> int | None:
    """Under that heading, numbers other than 0 and 1 are amounts and not flags."""
    for at, heading in enumerate(layout.headings):
        if is_correction_heading(heading) and None not in map(parse_flag, layout.sample[at]):
            return at
    return None


def _symbol_columns(layout: Layout, timing: TimeColumns, options: ReadOptions) -> tuple[int, ...]:
    if (wanted := options.symbol_column) is not None:
        names = [wanted] if wanted in layout.headings else wanted.split(",")
        return tuple(layout.find(name, "--symbol-column") for name in names)
    parsed = {
        at: parse_heading(it) for at, it in enumerate(layout.headings) if at not in timing.columns
    }
    named = [
        at
        for at, heading in parsed.items()
        if heading.role == "symbol"
        and parse_heading(heading.rest).exact_role in ("label", "other" if heading.rest else "")
        and non_empty(layout.sample[at])
        # A ticker may be a number, as in Tokyo. But above decimals, SYM is itself a ticker.
        and not (layout.types[at] is CellType.NUMBER and any("." in it for it in layout.sample[at]))
    ]
    return tuple(sorted(named, key=lambda at: parsed[at].rank)[:1])


def _select(
    layout: Layout, found: list[SeriesColumns], chosen: list[int], symbol: str | None
) -> list[SeriesColumns]:
    if chosen:
        by_main = {series.main: series for series in found if "bid" not in series.fields}
        found = [
            by_main[at]
            if at in by_main and (by_main[at].name or len(chosen) == 1)
            else SeriesColumns(layout.label(at), {_single_field(layout, at): at})
            for at in chosen
        ]
    if symbol is None or len(found) == 1:
        return found
    names = [series.name for series in found]
    for spelling in (str, fold):
        if selected := [series for series in found if spelling(series.name) == spelling(symbol)]:
            return selected[:1]
    raise UserError(
        f"{layout.sheet.name} has several series, and none is {symbol!r} (to rename one, add "
        f"--column): {suggestion(symbol, names)}"
    )


def _single_field(layout: Layout, column: int) -> str:
    is_close = parse_heading(layout.headings[column]).role in ("close", "adjusted")
    return "close" if is_close else "value"


def _has_table_dates(layout: Layout, column: int) -> bool:
    """A table's dates start at the top and differ. The dates of events are sparse or repeat."""
    cells = layout.sample[column]
    dates = non_empty(cells)
    is_dense = dates == cells[: len(dates)] and len(dates) >= min(3, len(cells))
    return is_dense and len(set(dates)) > len(dates) / 2 and layout.types[column] is CellType.DATE


def _check_side_by_side(layout: Layout, timing: TimeColumns, prices: list[int]) -> None:
    """Date, A, Date, B: the second series must not be read against the first one's dates."""
    own = timing.date[0]
    numbers = [
        at
        for at, dtype in enumerate(layout.types)
        if dtype is CellType.NUMBER and parse_heading(layout.headings[at]).role != "other"
    ]
    dates = [at for at in range(layout.width) if at == own or _has_table_dates(layout, at)]
    for left, right in pairwise(dates):
        are_apart = any(left < at < right for at in numbers) and max(numbers) > right
        differ = layout.sample[left] != layout.sample[right]
        if are_apart and differ and any((at > right) != (own >= right) for at in prices):
            raise UserError(
                f"{layout.sheet.name} has tables side by side, with dates in columns {left + 1} "
                f"and {right + 1}: read one at a time, with --time-column and --column."
            )
