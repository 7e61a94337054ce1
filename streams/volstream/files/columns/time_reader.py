"""Converts a table's dates and times to ISO text."""

import re
from collections.abc import Sequence
from datetime import datetime, timedelta, tzinfo

from volstream.errors import UserError
from volstream.files.cells.dates import YEARS, parse_dates, parse_zone, split_timestamp
from volstream.files.columns.date_order import ORDER_NAMES, OrderDetector, mixed_orders
from volstream.files.columns.layout import Layout, padded
from volstream.files.columns.times import SERIAL_DAYS, SERIAL_ZERO, TimeColumns, bare_number
from volstream.files.options import DateOrder, Notify
from volstream.times import format_time, parse_time

_EPOCH = datetime(1970, 1, 1)
_MICROSECOND = timedelta(microseconds=1)
_ISO_DAY = r"(?:1[7-9]|2[01])\d\d-\d\d-\d\d"
_ALL_ISO = re.compile(
    rf"(?:{_ISO_DAY}(?:T\d\d:\d\d:\d\d(?:\.(?!0{{6}})\d{{6}})?Z?)?\n)*+", re.ASCII
)
_ISO_DATETIME = re.compile(rf"{_ISO_DAY}[T ]\d\d:\d\d(?::\d\d(?:\.\d+)?)?(?:Z|[-+][\d:]+)?")
_ZONE_IN_HEADING = re.compile(r"(?<![A-Z])(?:(?:UTC|GMT)(?:\s?[-+]\d\d?(?::?\d\d)?)?|ET)(?![A-Z])")
_EPOCH_AMONG_DATES = re.compile(r"1\d{9}(?:\d{3}){0,3}")
_PLAIN_CLOCK = re.compile(r"(?:[01]\d|2[0-3]):[0-5]\d(?::[0-5]\d)?", re.ASCII)
_NUMERIC_FORMATS = {
    "serial": "spreadsheet serial dates, counted from 1900",
    "seconds": "epochs, UTC",
    "epoch": "epochs, UTC",
}


class TimeReader:
    def __init__(
        self, layout: Layout, timing: TimeColumns, order: DateOrder | None, notify: Notify
    ) -> None:
        self.timing = timing
        self._name = layout.sheet.name
        self._notify = notify
        self._is_order_given = order is not None
        self._last_day: tuple[str | None, str] = (None, "")  # as written, and as ISO
        self._unknown_zones: set[str] = set()
        first = timing.texts(layout.sample)
        self._has_years = sum(len(text.strip()) == 4 for text in first) > len(first) / 2
        heading = " ".join(layout.headings[column] for column in timing.columns)
        self._zone = _stated_zone(heading)
        self._order: DateOrder = order or "ymd"
        self.note = _NUMERIC_FORMATS.get(timing.form, ORDER_NAMES[order] if order else "")
        if timing.form in _NUMERIC_FORMATS:
            _refuse_rounded(layout, timing)
        elif order is None:
            detector = self._sample_dates(layout)
            self._order = detector.decide(heading, notify, is_series=True)
            self.note = ORDER_NAMES[self._order] if detector.order_matters else ""

    def _sample_dates(self, layout: Layout) -> OrderDetector:
        """Read beyond the sample if its date order is ambiguous, as in a single day of ticks."""
        detector = OrderDetector(self._name)

        def add(columns: Sequence[Sequence[str]]) -> bool:
            stamps = map(split_timestamp, self.timing.texts(columns))
            detector.add(stamp.day for stamp in stamps if stamp)
            return detector.has_enough_dates and (detector.order_matters or detector.is_unambiguous)

        if not add(layout.sample):
            for _, rows in layout.blocks():
                if add(list(zip(*(padded(row, layout.width) for row in rows), strict=True))):
                    break
        return detector

    def read(self, columns: Sequence[Sequence[str]]) -> Sequence[str | None]:
        """None for each row that has no date."""
        texts = self.timing.texts(columns)
        if self.timing.form in ("seconds", "epoch"):
            return [self._from_epoch(text) or self._from_text(text) for text in texts]
        if self.timing.form == "serial":
            return [self._from_serial(text) for text in texts]
        joined = "\n".join(texts).replace(" ", "T")
        if self._zone is None and _ALL_ISO.fullmatch(joined + "\n"):
            times = joined.split("\n")
            try:
                if len(list(map(datetime.fromisoformat, times))) == len(texts):
                    return times
            except ValueError:
                pass
        return [self._from_text(text) for text in texts]

    def _from_text(self, text: str) -> str | None:
        """Intraday rows repeat their date, so the previous row's parsed date is reused."""
        day, _, clock = text.rpartition(" ")
        is_plain = self._zone is None and _PLAIN_CLOCK.fullmatch(clock)
        if is_plain and day == self._last_day[0]:
            return self._last_day[1] + (clock if len(clock) > 5 else f"{clock}:00")
        time = self._parsed(text)
        if is_plain and time and time[11:].startswith(clock) and day.isascii():
            self._last_day = day, time[:11]
        return time

    def _parsed(self, text: str) -> str | None:
        if _ISO_DATETIME.fullmatch(text):
            try:
                return self._format(datetime.fromisoformat(text))
            except ValueError:
                return None
        if len(text.strip()) == 4 and not self._has_years:  # a yearly total among months or days
            return None
        if (stamp := split_timestamp(text)) is None or not (found := parse_dates(stamp.day)):
            is_epoch = self.timing.form == "written" and _EPOCH_AMONG_DATES.fullmatch(text)
            return self._from_epoch(text) if is_epoch else None
        if (day := found.get(self._order)) is None:
            if self._is_order_given or list(found) == ["ymd"]:
                return None
            raise mixed_orders(self._name, self._order, stamp.day)
        if stamp.unknown_zone and stamp.unknown_zone not in self._unknown_zones:
            self._unknown_zones.add(stamp.unknown_zone)
            self._notify(
                f"{self._name}: the time zone {stamp.unknown_zone!r} is unknown or has several "
                "meanings, so each symbol's own zone applies."
            )
        if stamp.clock is None:
            return day.isoformat()
        return self._format(datetime.combine(day, stamp.clock))

    def _format(self, moment: datetime) -> str:
        if self._zone and not moment.tzinfo:
            moment = moment.replace(tzinfo=self._zone)
        return moment.isoformat().replace("+00:00", "Z")

    def _from_epoch(self, text: str) -> str | None:
        if (value := bare_number(text)) is None:
            return None
        if self.timing.form == "epoch" and abs(value) < 1e11:
            value /= 1000  # milliseconds near 1970 would be mistaken for seconds
        try:
            return format_time(parse_time(value))
        except (ValueError, OverflowError):
            return None

    def _from_serial(self, text: str) -> str | None:
        days, _, clock = (
            text.strip().partition(" ") if self.timing.clock is not None else (text, "", "")
        )
        if (value := bare_number(days)) is None or not 60 < value < SERIAL_DAYS.stop:
            return None
        # A day's fraction is often saved with too few digits for anything finer than seconds.
        digits = 3 if len(days.strip()) > 14 else 0
        moment = SERIAL_ZERO + timedelta(seconds=round(value * 86_400, digits))
        if clock:
            return self._from_text(f"{moment.date()} {clock}")
        return self._format(moment) if moment.year in YEARS else None


def _stated_zone(heading: str) -> tzinfo | None:
    found = _ZONE_IN_HEADING.search(heading.upper())
    if not found or (found[0] == "ET" and "ET" not in heading):
        return None
    try:
        return parse_zone(found[0])
    except ValueError:
        return None


def _refuse_rounded(layout: Layout, timing: TimeColumns) -> None:
    cells = layout.sample[timing.date[0]]
    if re.fullmatch(r"\d[.,]\d{1,5}E\+\d+", cells[0].strip()) and len(set(cells)) < len(cells):
        raise UserError(
            f"{layout.sheet.name} has times like {cells[0]!r}, which a spreadsheet has rounded: "
            "export them again with every digit."
        )


def instants(times: Sequence[str]) -> list[int]:
    """Sort keys: microseconds since 1970. A time without a zone counts as UTC."""
    try:
        return [(datetime.fromisoformat(time) - _EPOCH) // _MICROSECOND for time in times]
    except TypeError:
        return [parse_time(time) for time in times]
