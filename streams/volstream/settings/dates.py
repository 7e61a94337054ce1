"""Dates as options give them: a day, a month or a year."""

import re
from calendar import monthrange
from datetime import date

from volstream.errors import UserError
from volstream.times import DAY, day_number, parse_time


def days_of(flag: str, written: str) -> range:
    """The days, counted from 1970, that a DATE covers: it is a day, a month or a year."""
    try:
        if re.fullmatch(r"\d{4}", written):
            first, last = date(int(written), 1, 1), date(int(written), 12, 31)
        elif re.fullmatch(r"\d{4}-\d\d", written):
            first = date.fromisoformat(f"{written}-01")
            last = first.replace(day=monthrange(first.year, first.month)[1])
        else:
            first = last = date.fromisoformat(written)
        parse_time(first.isoformat())  # rejects years that are out of range
    except ValueError:
        raise UserError(
            f"{flag} takes a date such as 2020-01-31, 2020-01 or 2020, not {written!r}."
        ) from None
    return range(day_number(first), day_number(last) + 1)


def start_time(flag: str, written: str) -> int:
    """A date-time, or the start of a day, a month or a year."""
    try:
        return parse_time(written)
    except ValueError:
        return days_of(flag, written).start * DAY
