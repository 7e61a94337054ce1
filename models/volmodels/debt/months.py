"""The calendar of Cost-at-Risk: days and months, both counted from the start of 1970."""

from datetime import date

import numpy as np

from volmodels.model import Integers

DAYS_A_YEAR = 365.25
_EPOCH = date(1970, 1, 1).toordinal()


def day_of(when: date) -> int:
    return when.toordinal() - _EPOCH


def format_date(day: int) -> str:
    return date.fromordinal(day + _EPOCH).isoformat()


def month_of(day: int) -> int:
    when = date.fromordinal(day + _EPOCH)
    return month_number(when.year, when.month)


def month_number(year: int, month: int) -> int:
    return (year - 1970) * 12 + month - 1


def year_of(month: int) -> int:
    return 1970 + month // 12


def month_name(month: int) -> str:
    return f"{year_of(month)}-{month % 12 + 1:02}"


def first_day(month: int) -> int:
    return day_of(date(year_of(month), month % 12 + 1, 1))


def months_of(days: Integers) -> Integers:
    return days.astype("datetime64[D]").astype("datetime64[M]").astype(np.int64)


def first_days(months: Integers) -> Integers:
    return months.astype("datetime64[M]").astype("datetime64[D]").astype(np.int64)


def latest_weekday(day: int) -> int:
    """The day itself, or the Friday before a Saturday or Sunday."""
    return day - max(0, (day + 3) % 7 - 4)


def last_weekday(month: int) -> int:
    return latest_weekday(first_day(month + 1) - 1)


def remaining_share(day: int) -> float:
    """The share of the month that remains after `day`: zero from its last weekday on."""
    month = month_of(day)
    last = last_weekday(month)
    return max(last - day, 0) / (last - first_day(month) + 1)


def add_months(day: int, months: int) -> int:
    """The same day of another month. The last day of a month stays the last."""
    month = month_of(day)
    last = first_day(month + months + 1) - 1
    if day == first_day(month + 1) - 1:
        return last
    return min(first_day(month + months) + day - first_day(month), last)
