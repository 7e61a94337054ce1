"""Validates one price message by itself: its symbol, its time and its numbers."""

import math
from datetime import date, tzinfo
from functools import lru_cache

import msgspec

from volmodels.implied import FEATURE as IMPLIED
from volstream.engine.clock.hours import Hours
from volstream.engine.return_type import ReturnType
from volstream.messages.price import Price
from volstream.messages.rejected import Rejection
from volstream.settings.durations import parse_bar_size
from volstream.times import DAY, day_number, format_time, is_date, parse_time

MAX_SYMBOL_LENGTH = 128
MAX_FEATURES = 32
MAX_FEATURE_LENGTH = 64
LARGEST, SMALLEST = 1e15, 1e-15
_FIRST_DAY_NUMBER, _LAST_DAY_NUMBER = 3653, 60_000  # 1980 and 2134
WRONG_UNIT = 8.0  # a misplaced decimal point is a factor of ten, plus or minus the day's move


class Observation(msgspec.Struct, gc=False):
    """A validated tick or bar."""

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
    if not symbol.strip() or len(symbol) > MAX_SYMBOL_LENGTH or not symbol.isprintable():
        raise Rejection(
            "bad_symbol", f"A symbol is 1 to {MAX_SYMBOL_LENGTH} printable characters on one line."
        )


def is_day_number(price: Price, has_intraday_bars: bool, newest: int) -> bool:
    """Whether `time` counts days since 1970, as in Kafka Connect and Avro, and not seconds."""
    if type(price.time) is not int or abs(price.time) > _LAST_DAY_NUMBER:
        return False
    if price.close is not None and not has_intraday_bars:
        return True
    # A simulated feed may count seconds from zero.
    is_simulated = price.time < _FIRST_DAY_NUMBER or 0 <= newest < DAY
    return not is_simulated and (price.close is not None or not has_intraday_bars)


def read_time(time: str | int | float, hours: Hours, zone: tzinfo) -> tuple[int, int | None]:
    """The moment, and its day if `time` is a date: the moment is then the day's last."""
    try:
        if is_date(time):
            day = _read_date(time)
            return hours.session(day)[1] - 1, day
        return parse_time(time, zone), None
    except (ValueError, OverflowError):
        raise Rejection(
            "bad_time",
            f"The time {str(time)[:60]!r} is not an ISO date (as text), ISO date-time or epoch "
            "in the years 1700 to 2249.",
        ) from None


@lru_cache(maxsize=4096)
def _read_date(text: str) -> int:
    day = date.fromisoformat(text)
    if not 1700 <= day.year < 2250:
        raise ValueError
    return day_number(day)


def read_observation(
    price: Price, moment: int, day: int | None, hours: Hours, returns: ReturnType
) -> Observation:
    value = _read_value(price, returns)
    length = DAY if day is not None else 0
    if price.bar is not None and price.close is not None:
        try:
            length = max(parse_bar_size(price.bar).length, length)
        except ValueError as error:
            raise Rejection("bad_field", f"In `bar`, {error}.") from None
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
            raise Rejection("market_closed", f"The market is closed at {format_time(moment)}.")

    observation = Observation(moment, day, value, is_tick, length)
    if not (is_tick or price.open is price.high is price.realized_variance is None):
        _read_range(price, observation, returns)
    if price.features:
        observation.features = _read_features(price.features)
    if price.implied_volatility and SMALLEST <= price.implied_volatility <= LARGEST:
        observation.features = (observation.features or {}) | {IMPLIED: price.implied_volatility}
    return observation


def _read_value(price: Price, returns: ReturnType) -> float:
    value = price.close if price.close is not None else price.price
    if value is not None:
        return _check_number(value, returns)
    if price.bid is None and price.ask is None:
        raise Rejection(
            "no_price",
            "The message has no `close`, no `price`, and no `bid` and `ask`. In Kafka, another "
            "name for them needs [input] fields.",
        )
    if price.bid is None or price.ask is None or (returns.is_log and 0 in (price.bid, price.ask)):
        raise Rejection(
            "one_sided_quote", "The quote's bid or ask is missing or zero: it has no mid."
        )
    if _check_number(price.bid, returns) > _check_number(price.ask, returns):
        raise Rejection("crossed_quote", f"The bid {price.bid:g} is above the ask {price.ask:g}.")
    return (price.bid + price.ask) / 2


def _check_number(value: float, returns: ReturnType) -> float:
    if value <= 0 and returns.is_log and math.isfinite(value):
        raise Rejection(
            "non_positive_price",
            f"A price of {value:g} has no log return. For yields, spreads and other quotes that "
            'can reach zero, set returns = "difference". For returns, give --values returns.',
        )
    if not (abs(value) <= LARGEST and (value >= SMALLEST or not returns.is_log)):
        raise Rejection("absurd_price", f"The price {value:g} is outside 1e-15 to 1e15.")
    return value


def _read_range(price: Price, observation: Observation, returns: ReturnType) -> None:
    """A bar's close is accepted even if its other values are impossible, as in many old files."""
    close = observation.close
    least, most = (
        (close / WRONG_UNIT, close * WRONG_UNIT) if returns.is_log else (-LARGEST, LARGEST)
    )
    if price.open is not None and least < price.open < most:
        observation.open = price.open
    if price.high is not None and price.low is not None and least < price.low <= price.high < most:
        observation.high, observation.low = price.high, price.low
    if price.realized_variance is not None and 0 <= price.realized_variance <= LARGEST:
        observation.realized_variance = price.realized_variance


def _read_features(features: dict[str, float | None]) -> dict[str, float] | None:
    if len(features) > MAX_FEATURES or any(len(name) > MAX_FEATURE_LENGTH for name in features):
        raise too_many_features()
    known = {
        name: value
        for name, value in features.items()
        if value is not None and abs(value) <= LARGEST
    }
    return known or None


def too_many_features() -> Rejection:
    return Rejection(
        "too_many_features",
        f"A symbol has at most {MAX_FEATURES} features, "
        f"named in at most {MAX_FEATURE_LENGTH} characters.",
    )
