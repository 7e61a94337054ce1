"""Day counts, business-day calendars and date rolls."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from volmodels.debt.months import first_days, months_of
from volmodels.model import Floats, Integers

DayCount = Literal[
    "actual/360",
    "actual/365",
    "actual/actual ISDA",
    "actual/actual ICMA",
    "30E/360",
    "30/360 US",
    "30/360 bond basis",
    "business/252",
]
Roll = Literal["none", "following", "modified following", "preceding", "modified preceding"]


@dataclass(frozen=True)
class BusinessCalendar:
    """Business days are Monday to Friday, except the holidays."""

    holidays: tuple[int, ...] = ()

    def roll(self, days: Integers, roll: Roll) -> Integers:
        return days if roll == "none" else self._offset(days, 0, roll.replace(" ", ""))

    def before(self, days: Integers, business_days: int) -> Integers:
        return self._offset(days, -business_days, "following") if business_days else days

    def count(self, starts: Integers, ends: Integers) -> Integers:
        """The business days from each start up to the day before its end."""
        counts: Integers = np.busday_count(_dates(starts), _dates(ends), busdaycal=self._numpy)
        return counts

    def _offset(self, days: Integers, offset: int, roll: str) -> Integers:
        moved = np.busday_offset(_dates(days), offset, roll, busdaycal=self._numpy)  # type: ignore[call-overload]
        return np.asarray(moved).astype(np.int64)

    @cached_property
    def _numpy(self) -> np.busdaycalendar:
        return np.busdaycalendar(holidays=_dates(np.array(self.holidays, np.int64)))


def year_fractions(
    day_count: DayCount, starts: Integers, ends: Integers, calendar: BusinessCalendar
) -> Floats:
    """ICMA's rule needs the coupon dates (`icma_fractions`): here it counts whole months."""
    match day_count:
        case "actual/360":
            return (ends - starts) / 360
        case "actual/365":
            return (ends - starts) / 365
        case "business/252":
            return calendar.count(starts, ends) / 252
        case "actual/actual ISDA":
            return _in_years(ends) - _in_years(starts)
        case "actual/actual ICMA":
            return (months_of(ends) - months_of(starts)) / 12
    return _thirty_day_months(day_count, starts, ends) / 360


def icma_fractions(starts: Integers, ends: Integers, regular: Integers, months: int) -> Floats:
    """Each regular coupon period is `months`/12 of a year, whatever its number of days."""
    years = np.arange(len(regular)) * months / 12
    fractions: Floats = np.interp(ends, regular, years) - np.interp(starts, regular, years)
    return fractions


def _thirty_day_months(day_count: DayCount, starts: Integers, ends: Integers) -> Integers:
    first_month, last_month = months_of(starts), months_of(ends)
    first, last = starts - first_days(first_month) + 1, ends - first_days(last_month) + 1
    if day_count == "30/360 US":
        from_february = _ends_february(starts)
        last = np.where(from_february & _ends_february(ends), 30, last)
        first = np.where(from_february, 30, first)
    last = np.where((first >= 30) | (day_count == "30E/360"), np.minimum(last, 30), last)
    days: Integers = 30 * (last_month - first_month) + last - np.minimum(first, 30)
    return days


def _ends_february(days: Integers) -> np.ndarray:
    return np.asarray((months_of(days) % 12 == 1) & (months_of(days + 1) % 12 == 2))


def _in_years(days: Integers) -> Floats:
    year = months_of(days) // 12
    start, end = first_days(12 * year), first_days(12 * year + 12)
    years: Floats = (days - start) / (end - start) + year
    return years


def _dates(days: Integers) -> np.ndarray:
    return days.astype("datetime64[D]")
