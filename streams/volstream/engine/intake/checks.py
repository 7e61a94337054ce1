"""What can be told of one price message by itself: its symbol, its time and its numbers."""

import math
from datetime import date, tzinfo
from functools import lru_cache

import msgspec

from volstream.engine.clock.hours import Hours
from volstream.engine.intake.refusal import Refusal
from volstream.messages.price import Price
from volstream.settings.durations import parse_bar_size
from volstream.times import DAY, day_number, format_time, is_date, parse_time

LONGEST_SYMBOL = 128
MOST_FEATURES = 32
LONGEST_FEATURE_NAME = 64
LARGEST, SMALLEST = 1e15, 1e-15
WRONG_UNIT = 8.0  # a slipped decimal point is a factor of ten, give or take the day's move


class Piece(msgspec.Struct, gc=False):
    """A tick or a bar, checked."""

    time: int  # a tick's moment, a small bar's opening, or the last moment of a day
    day: int
    close: float
    is_tick: bool = False
    length: int = 0  # of a bar, where it is known
    open: float | None = None
    high: float | None = None
    low: float | None = None
    realized_variance: float | None = None
    features: dict[str, float] | None = None


def check_symbol(symbol: str) -> None:
    if not symbol.strip() or len(symbol) > LONGEST_SYMBOL or not symbol.isprintable():
        raise Refusal(
            "bad_symbol", f"A symbol is 1 to {LONGEST_SYMBOL} printable characters on one line."
        )


def read_time(time: str | int | float, hours: Hours, zone: tzinfo) -> tuple[int, int | None]:
    """The moment, and its day if `time` is a date: the moment is then the day's last."""
    try:
        if is_date(time):
            day = _read_date(time)
            return hours.session(day)[1] - 1, day
        return parse_time(time, zone), None
    except (ValueError, OverflowError):
        raise Refusal(
            "bad_time",
            f"The time {str(time)[:60]!r} is no ISO date (as text), ISO date-time or epoch "
            "in the years 1700 to 2249.",
        ) from None


@lru_cache(maxsize=64)
def _read_date(text: str) -> int:
    day = date.fromisoformat(text)
    if not 1700 <= day.year < 2250:
        raise ValueError
    return day_number(day)


def read_piece(price: Price, moment: int, day: int | None, hours: Hours, signed: bool) -> Piece:
    """`signed` lets prices be zero or negative."""
    value = _read_value(price, signed)
    length = DAY if day is not None else 0
    if price.bar is not None and price.close is not None:
        try:
            length = max(parse_bar_size(price.bar).length, length)
        except ValueError as error:
            raise Refusal("bad_field", f"In `bar`, {error}.") from None
    is_tick = price.close is None and day is None
    if day is None:
        day = hours.day_of(moment)
        if day is None and not is_tick and not length and hours.is_closing_bell(moment):
            length, moment, day = DAY, moment - 1, hours.day_of(moment - 1)
        if length >= DAY:
            if moment % DAY == 0:  # how a date is written as an epoch
                day = moment // DAY
            elif day is None:
                day = hours.local_day(moment)
            moment = hours.session(day)[1] - 1
        elif day is None:
            raise Refusal("market_closed", f"The market is closed at {format_time(moment)}.")

    piece = Piece(moment, day, value, is_tick, length)
    if not is_tick:
        _read_inside(price, piece, signed)
    if price.features:
        piece.features = _read_features(price.features)
    return piece


def _read_value(price: Price, signed: bool) -> float:
    value = price.close if price.close is not None else price.price
    if value is not None:
        return _check_number(value, signed)
    if price.bid is None and price.ask is None:
        raise Refusal("no_price", "The message has no `close`, no `price`, and no `bid` and `ask`.")
    if price.bid is None or price.ask is None or (not signed and 0 in (price.bid, price.ask)):
        raise Refusal(
            "one_sided_quote", "The quote's bid or ask is missing or zero: it has no mid."
        )
    if _check_number(price.bid, signed) > _check_number(price.ask, signed):
        raise Refusal("crossed_quote", f"The bid {price.bid:g} is above the ask {price.ask:g}.")
    return (price.bid + price.ask) / 2


def _check_number(value: float, signed: bool) -> float:
    if value <= 0 and not signed and math.isfinite(value):
        raise Refusal(
            "non_positive_price",
            f"A price of {value:g} has no log return. For yields, spreads and other quotes that "
            'can reach zero, set returns = "difference".',
        )
    if not (abs(value) <= LARGEST and (signed or value >= SMALLEST)):
        raise Refusal("absurd_price", f"The price {value:g} is outside 1e-15 to 1e15.")
    return value


def _read_inside(price: Price, piece: Piece, signed: bool) -> None:
    """A bar's close counts even where its other figures are impossible: old files have many."""
    close = piece.close
    least, most = (-LARGEST, LARGEST) if signed else (close / WRONG_UNIT, close * WRONG_UNIT)
    if price.open is not None and least < price.open < most:
        piece.open = price.open
    if price.high is not None and price.low is not None and least < price.low <= price.high < most:
        piece.high, piece.low = price.high, price.low
    if price.realized_variance is not None and 0 <= price.realized_variance <= LARGEST:
        piece.realized_variance = price.realized_variance


def _read_features(features: dict[str, float | None]) -> dict[str, float] | None:
    if len(features) > MOST_FEATURES or any(len(name) > LONGEST_FEATURE_NAME for name in features):
        raise too_many_features()
    known = {
        name: value
        for name, value in features.items()
        if value is not None and abs(value) <= LARGEST
    }
    return known or None


def too_many_features() -> Refusal:
    return Refusal(
        "too_many_features",
        f"A symbol has at most {MOST_FEATURES} features, "
        f"named in at most {LONGEST_FEATURE_NAME} characters.",
    )
