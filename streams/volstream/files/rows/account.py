"""Tells the user what was understood of a table, and what was skipped."""

from volstream.files.cells.headings import fold
from volstream.files.cells.kinds import Kind
from volstream.files.options import Notify
from volstream.files.rows.price_table import PriceTable
from volstream.files.wording import counted, listed


def give_account(table: PriceTable, notify: Notify, noun: str = "price") -> None:
    notify(f"{table.plan.layout.sheet.name}: {_prices(table, noun)}")
    notify(f"  read as {'; '.join(_understood(table))}")
    if passed_over := _passed_over(table):
        notify(f"  skipped {'; '.join(passed_over)}")
    for warning in _warnings(table):
        notify(f"  note: {warning}")


def _prices(table: PriceTable, noun: str) -> str:
    names = [name for name, count in zip(table.names(), table.counts, strict=True) if count]
    symbols = list(filter(None, names)) or list(table.symbols)
    if table.is_open_ended:
        return f"prices of {listed(symbols)}, passed on as they come"
    if table.picked:
        return f"the {counted(table.symbols[table.picked], 'row')} of {table.picked}"
    return (
        f"{counted(sum(table.counts), noun)} of {listed(symbols)}, in rows from {table.pace.span}"
    )


def _understood(table: PriceTable) -> list[str]:
    plan, layout, pace = table.plan, table.plan.layout, table.pace
    remarks = [plan.times.remark, f"{table.bar} bars" if table.bar else ""]
    if not pace.is_daily and not pace.has_zone:
        remarks.append("in each symbol's own time zone")
    when = " + ".join(map(layout.label, plan.times.where.columns))
    if any(remarks):
        when += f" ({', '.join(filter(None, remarks))})"
    parts = [layout.sheet.form, f"time = {when}"]
    if plan.symbol_column is not None:
        parts.append(f"symbol = {layout.label(plan.symbol_column)}")
    if len(plan.series) == 1:
        value = "close" if pace.is_daily else "price"
        fields = plan.series[0].fields.items()
        parts.append(
            ", ".join(f"{value if it == 'value' else it} = {layout.label(at)}" for it, at in fields)
        )
    else:
        is_plain = all(len(series.fields) == 1 for series in plan.series)
        parts.append(f"a series in each {'column' if is_plain else 'group of columns'}")
    if plan.features:
        parts.append(f"features = {listed(list(plan.features))}")
    if "comma" in plan.marks.values():
        parts.append("decimal comma")
    if table.sorter.falls:
        parts.append("out of order, so sorted" if table.sorter.rises else "newest first")
    return parts


def _passed_over(table: PriceTable) -> list[str]:
    plan, layout = table.plan, table.plan.layout
    parts = []
    if (titles := layout.start - any(layout.headings)) > 0:
        parts.append(f"{counted(titles, 'row')} above the data")
    if missing := sum(table.pace.count - count for count in table.counts if count):
        parts.append(counted(missing, "missing price"))
    parts += table.reader.skipped.descriptions()
    used = {*plan.times.where.columns, *plan.value_columns, plan.symbol_column}
    empty = [it.main for it, count in zip(plan.series, table.counts, strict=True) if not count]
    unused = [
        layout.label(at)
        for at, kind in enumerate(layout.kinds)
        if at in empty or (at not in used and (kind is not Kind.EMPTY or layout.headings[at]))
    ]
    if unused:
        parts.append(f"{counted(len(unused), 'column')} ({listed(unused)})")
    return parts


def _warnings(table: PriceTable) -> list[str]:
    pace, warnings = table.pace, []
    if short := table.reader.squarer.short_rows:
        warnings.append(f"the last cells of {counted(short, 'row')} are absent, as if cut short")
    if pace.is_daily and pace.off_midnight:
        example = next(iter(pace.off_midnight.values()))
        warnings.append(
            f"the stamps are at midnight but for {len(pace.off_midnight):,}, such as {example}; "
            "each gives the date written in it"
        )
    if pace.is_daily and not table.symbols and (repeats := pace.count - len(pace.days)):
        warnings.append(
            f"a date comes again in {counted(repeats, 'row')}; if the file holds several "
            "symbols, give --symbol-column"
        )
    if table.is_bars and not pace.is_daily and pace.has_repeats:
        warnings.append("times come again; if the file holds several symbols, give --symbol-column")
    if doubtful := table.doubtful_symbols:
        warnings.append(f"the encoding is a guess; if {doubtful[0]!r} is wrong, give --encoding")
    spellings: dict[str, str] = {}
    for symbol in table.symbols:
        if (other := spellings.setdefault(fold(symbol).rstrip("."), symbol)) != symbol:
            warnings.append(f"{other!r} and {symbol!r} are taken as two symbols")
            break
    return warnings
