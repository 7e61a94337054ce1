"""Reads calendars of scheduled events: tables with the columns `date`, `symbol` and `event`."""

from collections.abc import Iterable, Iterator
from datetime import datetime, time
from pathlib import Path

from volstream.errors import UserError
from volstream.files.cells.dates import split_timestamp
from volstream.files.cells.headings import fold, parse_heading
from volstream.files.cells.numbers import parse_flag
from volstream.files.options import Notify, ReadOptions
from volstream.files.table import Table, read_table
from volstream.messages.price import Price
from volstream.settings.events import ListedEvent

_KINDS = ("event", "evento", "kind")


def load_events(sources: Iterable[str | ListedEvent], notify: Notify) -> list[ListedEvent]:
    """Takes the setting `events`: the names of files, and single events."""
    events = []
    for source in sources:
        events += read_events(Path(source), notify) if isinstance(source, str) else [source]
    return events


def read_events(path: Path, notify: Notify) -> list[ListedEvent]:
    table = read_table(path, ReadOptions(), notify)
    roles = [
        "event" if fold(heading) in _KINDS else parse_heading(heading).exact_role or fold(heading)
        for heading in table.headings
    ]
    if not {"time", "symbol", "event"} <= set(roles):
        raise UserError(
            f"{table.name} is not a calendar of events: it needs the columns date, symbol and "
            f"event, and has {', '.join(table.headings)[:200]}."
        )
    events = []
    columns = (table.texts(roles.index(role)) for role in ("symbol", "event"))
    rows = zip(table.lines, _times(table, roles), *columns, _flags(table, roles), strict=True)
    for line, when, symbol, kind, is_cancelled in rows:
        try:
            if not (when and symbol):
                raise ValueError("an event needs a date and a symbol, which may be *")
            events.append(ListedEvent(when, symbol, kind, is_cancelled))
        except ValueError as error:
            raise UserError(f"{table.name}, line {line}: {error}.") from None
    return events


def _times(table: Table, roles: list[str]) -> list[str | None]:
    """The time of day may be beside the date, or in a second column."""
    first, *others = (column for column, role in enumerate(roles) if role == "time")
    times: list[str | None] = []
    for line, row, day in zip(table.lines, table.rows, table.dates(first), strict=True):
        text = " ".join(row[column] for column in (first, *others[:1]))
        stamp = split_timestamp(text)
        if stamp is None or stamp.unknown_zone:
            raise UserError(
                f"{table.name}, line {line}: cannot read the time in {text!r}; write it like "
                "2024-05-02T16:30:00-04:00."
            )
        # Spreadsheets give every date a time of midnight.
        has_clock = stamp.clock is not None and (stamp.clock.tzinfo or stamp.clock != time())
        moment = datetime.combine(day, stamp.clock) if day and stamp.clock and has_clock else day
        times.append(moment.isoformat() if moment else None)
    return times


def _flags(table: Table, roles: list[str]) -> list[bool]:
    if "cancelled" not in roles:
        return [False] * len(table.rows)
    flags = list(map(parse_flag, table.texts(roles.index("cancelled"))))
    if None in flags:
        line = table.lines[flags.index(None)]
        raise UserError(f"{table.name}, line {line}: `cancelled` must be true, false or empty.")
    return list(map(bool, flags))


def as_messages(events: Iterable[ListedEvent]) -> Iterator[Price]:
    return (Price(e.symbol, e.time, event=e.kind, cancelled=e.cancelled or None) for e in events)
