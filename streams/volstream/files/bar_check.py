"""Warns when the times of the rows do not suit the bars of the settings."""

from collections import defaultdict, deque
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress

from volstream.files.options import Notify
from volstream.files.spacing import suggest_bar_size
from volstream.files.wording import join_names
from volstream.messages.price import Price, Unreadable
from volstream.settings.durations import parse_bar_size
from volstream.settings.schema import Settings
from volstream.settings.symbols import SymbolSettings
from volstream.times import DAY, HOUR, parse_time, to_datetime

LATEST_ROWS = 30  # a long history may be monthly only at its start

_SPACINGS = {"1w": "a week", "1mo": "a month or more"}
_FRIDAY, _SUNDAY = 4, 6


def with_bar_check(
    prices: Iterable[Price | Unreadable], settings: Settings, warn: Notify
) -> Iterator[Price | Unreadable]:
    """Passes the prices on, and checks their times when they end."""
    latest: dict[str, deque[str | float]] = defaultdict(lambda: deque(maxlen=LATEST_ROWS))
    for price in prices:
        if isinstance(price, Price) and not price.is_event:
            latest[price.symbol].append(price.time)
        yield price
    check_bars(latest, settings, warn)


def check_bars(
    latest: Mapping[str, Iterable[str | float]], settings: Settings, warn: Notify
) -> None:
    """`latest` has the times of each symbol's last rows, oldest first."""
    symbols: dict[str, list[str]] = defaultdict(list)
    for symbol, times in latest.items():
        with suppress(ValueError, OverflowError):  # the engine rejects such times
            if problem := _problem(list(map(parse_time, times)), settings.for_symbol(symbol)):
                symbols[problem].append(symbol)
    for problem, names in symbols.items():
        warn(f"The rows of {join_names(names)} {problem}.")


def _problem(instants: list[int], own: SymbolSettings) -> str | None:
    bar = own.bar_sizes[0]
    if (size := suggest_bar_size(instants)) and bar.length < parse_bar_size(size).length:
        return (
            f"are {_SPACINGS[size]} apart, but the forecasts count in bars of {bar.name}: "
            f"give --bar {size}"
        )
    is_in_utc = own.timezone is None and own.hours == "weekdays"
    if bar.length == DAY and is_in_utc and _are_eastern_midnights(instants):
        return (
            "run from Sunday to Thursday in UTC; if they are local midnights, each is dated a day "
            "early: set `timezone`"
        )
    return None


def _are_eastern_midnights(instants: list[int]) -> bool:
    weekdays = [to_datetime(instant).weekday() for instant in instants]
    are_daily = len({instant // DAY for instant in instants}) == len(instants)
    are_late = all(instant % DAY >= 10 * HOUR for instant in instants)
    return are_daily and are_late and weekdays.count(_SUNDAY) > 1 and _FRIDAY not in weekdays
