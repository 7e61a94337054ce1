"""Parses a cell's date and time of day in any common format."""

import re
import unicodedata
from datetime import UTC, date, time, timedelta, timezone, tzinfo
from functools import cache, lru_cache
from typing import NamedTuple
from zoneinfo import ZoneInfo

from volstream.files import vocabulary
from volstream.files.cells.headings import fold, folded_words
from volstream.files.options import DateOrder

ORDERS: tuple[DateOrder, ...] = ("dmy", "mdy", "ymd")
YEARS = range(1700, 2250)
_MAX_LENGTH = 80

_CLOCK = re.compile(
    r"""(?:(?<=\d)T|[\s,_-]+|^)(?P<early_half>[上下]午|오[전후])?\s*
    (?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d)(?:[.,:](?P<fraction>\d+))?)?
    (?:\s*(?P<half>[AaPp])\.?\s?[Mm]\b\.?|\s*(?:Uhr|hrs?|h)\b\.?)?
    \s*(?P<zone>(?:UTC|GMT)?\s?[-+]\d\d?(?::?\d\d)?|[A-Z][A-Za-z]+/[\w/]+|[A-Z]{1,5}\b|z\b)?
    (?:\s*(?:\(.*\)|\[.*\]|UTC))?""",
    re.VERBOSE,
)
_COMPACT = re.compile(r"(\d{8})[T _-]?(\d\d)(\d\d)(?:(\d\d)\.?(\d{3,9})?)?(Z?)")
_OFFSET = re.compile(r"(?:UTC|GMT)?\s?([-+])(\d\d?):?(\d\d)?")
_QUARTER = re.compile(r"(\d{4})[-/ ]?[qt]([1-4])|[qt]([1-4])[-/ ]?(\d{4})")
_ERA_DATE = re.compile(r"(s|h|r|昭和|平成|令和) ?(\d\d?|元)[./年](\d\d?)[./月](\d\d?)日?")
_ERAS = {"s": 1925, "昭和": 1925, "h": 1988, "平成": 1988, "r": 2018, "令和": 2018}  # Japanese
_PARTS = re.compile(r"\d+|[^\W\d_]+")
_DATE_CHARACTERS = re.compile(r"[\w\s./,'-]+")
_FILLERS = set(folded_words(vocabulary.DATE_FILLERS))
# Only unambiguous abbreviations: not CST, IST or BST.
_ZONE_HOURS = {"Z": 0, "UTC": 0, "GMT": 0, "CET": 1, "CEST": 2, "EET": 2, "EEST": 3, "MSK": 3}
_ZONE_HOURS |= {"HKT": 8, "SGT": 8, "JST": 9, "KST": 9, "BRT": -3, "EDT": -4, "EST": -5, "PDT": -7}


class Timestamp(NamedTuple):
    day: str  # as written
    clock: time | None  # with its zone, if that is stated and known
    unknown_zone: str | None = None


def split_timestamp(text: str) -> Timestamp | None:
    """Separate the time of day from the date. None if the time of day is invalid."""
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text)
    text = text.strip().removeprefix("=").strip("\"'")
    if compact := _COMPACT.fullmatch(text):
        day, hour, minute, second, fraction, zone = compact.groups()
        half = None
    elif found := _CLOCK.search(text):
        day = f"{text[: found.start()]} {text[found.end() :]}".strip()
        early_half, hour, minute, second, fraction, half, zone = found.groups()
        if early_half:
            half = "a" if early_half in ("上午", "오전") else "p"
    else:
        return Timestamp(text, None)
    hours = int(hour)
    if half and hours <= 12:
        hours = hours % 12 + (12 if half in "Pp" else 0)
    microseconds = int(fraction[:6].ljust(6, "0")) if fraction else 0
    try:
        known = parse_zone(zone) if zone else None
        clock = time(hours, int(minute), int(second or 0), microseconds, known)
    except ValueError:
        return None
    return Timestamp(day, clock, zone if zone and not known else None)


@lru_cache(maxsize=256)
def parse_zone(text: str) -> tzinfo | None:
    if offset := _OFFSET.fullmatch(text):
        size = timedelta(hours=int(offset[2]), minutes=int(offset[3] or 0))
        return timezone(-size if offset[1] == "-" else size)
    if (hours := _ZONE_HOURS.get(text.upper())) is not None:
        return timezone(timedelta(hours=hours)) if hours else UTC
    name = "America/New_York" if text == "ET" else text
    try:
        return ZoneInfo(name) if "/" in name else None
    except (KeyError, OSError):
        return None


@lru_cache(maxsize=4096)
def parse_dates(text: str, years_ahead: int = 1) -> dict[DateOrder, date]:
    """The date under each order of day, month and year for which the text is valid.

    A month or a quarter gives its first day. A two-digit year gives the latest year that is at
    most `years_ahead` from now.
    """
    if len(text) > _MAX_LENGTH or not _DATE_CHARACTERS.fullmatch(text):
        return {}
    latest = date.today().year + years_ahead
    found: dict[DateOrder, date] = {}
    for order, (year, month, day) in _date_fields(fold(text)).items():
        if len(year) in (2, 4) and len(month) <= 2 and len(day) <= 2:
            number = int(year) if len(year) == 4 else latest - (latest - int(year)) % 100
            try:
                if number in YEARS:
                    found[order] = date(number, int(month), int(day))
            except ValueError:
                continue
    return found


_DateFields = dict[DateOrder, tuple[str, str, str]]  # year, month, day


def _in_any_order(year: str, month: str, day: str = "1") -> _DateFields:
    return dict.fromkeys(ORDERS, (year, month, day))


def _date_fields(text: str) -> _DateFields:
    if quarter := _QUARTER.fullmatch(text):
        return _in_any_order(quarter[1] or quarter[4], str(3 * int(quarter[2] or quarter[3]) - 2))
    if era := _ERA_DATE.fullmatch(text):
        return _in_any_order(str(_ERAS[era[1]] + int(era[2].replace("元", "1"))), era[3], era[4])
    parts = [part for part in _PARTS.findall(text) if part not in _FILLERS]
    numbers = [part for part in parts if part.isdecimal()]
    names = [part for part in parts if not part.isdecimal()]
    if names == ["m"] and len(numbers) == 2:  # 2024M03
        return _numeric_date_fields(numbers)
    months = [name for name in names if name in _months()]
    # "mar" is both a Tuesday and March; the weekday comes first.
    if months:
        names.remove(months[-1])
    if not all(name in _weekdays() for name in names):
        return {}
    if not months:
        return _numeric_date_fields(numbers)
    month = str(_months()[months[-1]])
    if len(numbers) == 1:
        # "Jan-24" is how spreadsheets write a month; "Jan 24" and "24-Jan" lack their year.
        is_year = len(numbers[0]) == 4 or re.fullmatch(r"\D+[-/']\d\d", text)
        return _in_any_order(numbers[0], month) if is_year else {}
    if len(numbers) != 2:
        return {}
    first, last = numbers
    if len(first) == 4:
        return _in_any_order(first, month, last)
    if len(last) == 4 or parts[-2].isdecimal():
        return _in_any_order(last, month, first)
    return _in_any_order(last, month, first) | {"ymd": (first, month, last)}


def _numeric_date_fields(numbers: list[str]) -> _DateFields:
    match numbers:
        case [year] if len(year) == 4:
            return _in_any_order(year, "1")
        case [digits] if len(digits) in (6, 8):
            if (
                int(digits[:4]) in range(1800, 2100)
                and 1 <= int(digits[4:6]) <= 12
                and len(digits) == 8
            ):
                return _in_any_order(digits[:4], digits[4:6], digits[6:])
            return _numeric_date_fields([digits[:2], digits[2:4], digits[4:]])
        case [first, last] if 4 in (len(first), len(last)):
            return _in_any_order(first, last) if len(first) == 4 else _in_any_order(last, first)
        case [year, month, day] if len(year) == 4:
            return _in_any_order(year, month, day)
        case [a, b, c]:
            return {"dmy": (c, b, a), "mdy": (c, a, b), "ymd": (a, b, c)}
    return {}


def is_month_name(text: str) -> bool:
    return fold(text).rstrip(".") in _months()


@cache
def _months() -> dict[str, int]:
    numbers: dict[str, set[int]] = {}
    for position, name in enumerate(folded_words(vocabulary.MONTHS)):
        for length in range(3, len(name) + 1):
            numbers.setdefault(name[:length], set()).add(position % 12 + 1)
    return {name: months.pop() for name, months in numbers.items() if len(months) == 1}


@cache
def _weekdays() -> set[str]:
    names = folded_words(vocabulary.WEEKDAYS)
    return {name[:length] for name in names for length in range(2, len(name) + 1)}
