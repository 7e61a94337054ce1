"""Tells the user how a table was read, and what was skipped."""

from volstream.files.cells.cell_types import CellType
from volstream.files.cells.headings import fold
from volstream.files.options import Notify
from volstream.files.rows.price_table import PriceTable
from volstream.files.wording import join_names, pluralize


def print_summary(table: PriceTable, notify: Notify, noun: str = "price") -> None:
    notify(f"{table.schema.layout.sheet.name}: {_prices(table, noun)}")
    notify(f"  read as {'; '.join(_interpretation(table))}")
    if skipped := _skipped(table):
        notify(f"  skipped {'; '.join(skipped)}")
    for warning in _warnings(table):
        notify(f"  note: {warning}")


def _prices(table: PriceTable, noun: str) -> str:
    names = [name for name, count in zip(table.names(), table.counts, strict=True) if count]
    symbols = list(filter(None, names)) or list(table.symbols)
    if table.is_streaming:
        return f"prices of {join_names(symbols)}, streamed as they arrive"
    if table.selected:
        return f"the {pluralize(table.symbols[table.selected], 'row')} of {table.selected}"
    count = pluralize(sum(table.counts), noun)
    return f"{count} of {join_names(symbols)}, in rows from {table.freq.span}"


def _interpretation(table: PriceTable) -> list[str]:
    schema, layout, freq = table.schema, table.schema.layout, table.freq
    notes = [schema.times.note, f"{table.bar} bars" if table.bar else ""]
    if not freq.is_daily and not freq.has_zone:
        notes.append("in each symbol's own time zone")
    when = " + ".join(map(layout.label, schema.times.timing.columns))
    if any(notes):
        when += f" ({', '.join(filter(None, notes))})"
    parts = [layout.sheet.form, f"time = {when}"]
    if schema.symbol_columns:
        parts.append(f"symbol = {' + '.join(map(layout.label, schema.symbol_columns))}")
    if len(schema.series) == 1:
        value = "close" if freq.is_daily else "price"
        fields = schema.series[0].fields.items()
        parts.append(
            ", ".join(f"{value if it == 'value' else it} = {layout.label(at)}" for it, at in fields)
        )
    else:
        is_plain = all(len(series.fields) == 1 for series in schema.series)
        parts.append(f"a series in each {'column' if is_plain else 'group of columns'}")
    if schema.correction is not None:
        parts.append(f"correction = {layout.label(schema.correction)}")
    if schema.features:
        parts.append(f"features = {join_names(list(schema.features))}")
    if "comma" in schema.marks.values():
        parts.append("decimal comma")
    if table.sorter.decreases:
        parts.append("out of order, so sorted" if table.sorter.increases else "newest first")
    return parts


def _skipped(table: PriceTable) -> list[str]:
    schema, layout = table.schema, table.schema.layout
    parts = []
    if (titles := layout.start - any(layout.headings)) > 0:
        parts.append(f"{pluralize(titles, 'row')} above the data")
    if missing := sum(table.freq.count - count for count in table.counts if count):
        parts.append(pluralize(missing, "missing price"))
    parts += table.reader.skipped.descriptions()
    used = {*schema.times.timing.columns, *schema.value_columns, *schema.symbol_columns}
    empty = [it.main for it, count in zip(schema.series, table.counts, strict=True) if not count]
    unused = [
        layout.label(at)
        for at, dtype in enumerate(layout.types)
        if at in empty or (at not in used and (dtype is not CellType.EMPTY or layout.headings[at]))
    ]
    if unused:
        parts.append(f"{pluralize(len(unused), 'column')} ({join_names(unused)})")
    return parts


def _warnings(table: PriceTable) -> list[str]:
    freq, warnings = table.freq, []
    if short := table.reader.normalizer.short_rows:
        warnings.append(f"the last cells of {pluralize(short, 'row')} are missing (truncated?)")
    if freq.is_daily and freq.off_midnight:
        example = next(iter(freq.off_midnight.values()))
        warnings.append(
            f"the times are at midnight except for {len(freq.off_midnight):,}, such as {example}; "
            "only the date of each is used"
        )
    is_one_series = not table.symbols and table.schema.correction is None
    if freq.is_daily and is_one_series and (repeats := freq.count - len(freq.days)):
        warnings.append(
            f"a date repeats in {pluralize(repeats, 'row')}; if the file holds several "
            "symbols, give --symbol-column"
        )
    if table.is_bars and not freq.is_daily and freq.has_repeats:
        warnings.append("times repeat; if the file holds several symbols, give --symbol-column")
    if uncertain := table.uncertain_symbols:
        warnings.append(f"the encoding is a guess; if {uncertain[0]!r} is wrong, give --encoding")
    spellings: dict[str, str] = {}
    for symbol in table.symbols:
        if (other := spellings.setdefault(fold(symbol).rstrip("."), symbol)) != symbol:
            warnings.append(f"{other!r} and {symbol!r} are read as two symbols")
            break
    return warnings
