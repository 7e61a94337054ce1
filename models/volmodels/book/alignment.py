"""Puts the histories of several symbols on common days."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from volmodels.book.history import CHANGE, DAY, DEVIATION, SUSPECT, VOLATILITY
from volmodels.compiled import compiled, inner
from volmodels.elementary import Singles
from volmodels.model import Floats, Integers

WINDOW = 1250  # common days
CALENDAR_DAYS = 1850  # in which they lie


class Aligned(NamedTuple):
    """Arrays are (symbols, days). Volatilities and deviations are those known the day before."""

    days: Integers
    changes: Singles  # since the symbol's previous close; 0 without a close, or for a suspect one
    spans: NDArray[np.int16]  # how many of the days that return covers; 0 where it is not usable
    returns: Singles  # the same returns, scaled to the variance of that many trading days
    volatilities: Singles  # (horizons, symbols, days); before the first forecast, that one
    deviations: Singles


def align(histories: Sequence[Floats], today: int) -> Aligned:
    """Takes each symbol's `SymbolHistory.rows` up to `today`. The last of each has a forecast.

    A common day is one on which most of the symbols that were listed then have a close. The other
    days' returns join the next common day's: a coin's weekend, in a book of shares.
    """
    start = today - CALENDAR_DAYS
    votes = np.zeros(CALENDAR_DAYS + 1, np.int64)
    closed = np.zeros(CALENDAR_DAYS + 1, np.bool_)
    for rows in histories:
        _vote(rows, start, votes, closed)
    days = start + np.flatnonzero(closed & (votes > 0))[-WINDOW - 1 :]
    shape = (len(histories), max(len(days) - 1, 0))
    aligned = Aligned(
        days[1:],
        np.zeros(shape, np.float32),
        np.zeros(shape, np.int16),
        np.zeros(shape, np.float32),
        np.empty((histories[0].shape[1] - VOLATILITY, *shape), np.float32),
        np.zeros(shape, np.float32),
    )
    for symbol, rows in enumerate(histories):
        _place(rows, days, symbol, *aligned[1:])
    return aligned


@inner()
def _weekdays_through(day: int) -> int:
    return (day + 3) // 7 * 5 + min((day + 3) % 7, 4)


@inner()
def _has_traded(rows: Floats, row: int) -> bool:
    """Several unchanged closes in a row are a halt, a thin market or a filled weekend."""
    if rows[row, CHANGE] != 0:
        return True
    return rows[row - 1, CHANGE] != 0 and (row + 1 == len(rows) or rows[row + 1, CHANGE] != 0)


@compiled(_nrt=False)
def _vote(rows: Floats, start: int, votes: Integers, closed: NDArray[np.bool_]) -> None:
    """From its first forecast to its last close: adds 1 on days it traded, and -1 on the others."""
    previous = -1
    for row in range(len(rows)):
        day = int(rows[row, DAY]) - start
        is_listed = previous >= 0 or not math.isnan(rows[row, VOLATILITY])
        if day >= 0 and is_listed and _has_traded(rows, row):
            for between in range(previous + 1 if previous >= 0 else day, day):
                votes[between] -= 1
            votes[day] += 1
            closed[day], previous = True, day


@compiled(_nrt=False)
def _place(
    rows: Floats,
    days: Integers,
    symbol: int,
    changes: Singles,
    spans: NDArray[np.int16],
    returns: Singles,
    volatilities: Singles,
    deviations: Singles,
) -> None:
    """`days` has one more than the arrays: the day before the first."""
    if len(days) < 2:
        return
    row = 0
    while row < len(rows) and rows[row, DAY] <= days[0]:
        row += 1
    known = max(row - 1, 0)  # the row whose forecast holds
    while math.isnan(rows[known, VOLATILITY]):
        known += 1
    is_usable, span = known < row and rows[known, DAY] == days[0], 0
    change, periods = 0.0, 0
    for column in range(len(days) - 1):
        for horizon in range(len(volatilities)):
            volatilities[horizon, symbol, column] = rows[known, VOLATILITY + horizon]
        deviations[symbol, column] = rows[known, DEVIATION]
        span += 1
        has_traded = False
        while row < len(rows) and rows[row, DAY] <= days[column + 1]:
            is_trade = _has_traded(rows, row)
            if rows[row, SUSPECT] or not row:
                is_usable = False
            else:
                change += rows[row, CHANGE]
                before, after = int(rows[row - 1, DAY]), int(rows[row, DAY])
                if is_trade and after == before + 1:
                    periods += 1
                else:
                    weekdays = _weekdays_through(after) - _weekdays_through(before)
                    periods += max(weekdays, int(is_trade))
            has_traded |= is_trade
            row += 1
        if has_traded:
            changes[symbol, column] = change
            if is_usable:
                spans[symbol, column] = span
                returns[symbol, column] = change * (
                    1.0 if span == periods else math.sqrt(span / periods)
                )
            is_usable, span = not math.isnan(rows[row - 1, VOLATILITY]), 0
            known, change, periods = row - 1 if is_usable else known, 0.0, 0
