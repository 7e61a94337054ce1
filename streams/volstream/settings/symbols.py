"""How one symbol is forecast: the table `[defaults]`, and `[symbols."PATTERN"]` on top of it."""

from typing import Annotated, Literal
from zoneinfo import ZoneInfo

from msgspec import Meta

from volmodels.model import LONGEST_HORIZON
from volstream.errors import suggestion
from volstream.settings.durations import BarSize, parse_bar_size, parse_duration
from volstream.settings.section import Section
from volstream.times import HOUR, MINUTE, SECOND

CLOCK_HOURS = ("weekdays", "24/7", "fx")

Horizon = Annotated[int, Meta(ge=1, le=LONGEST_HORIZON)]
Level = Annotated[float, Meta(ge=0.75, lt=1)]


class SymbolSettings(Section, frozen=True):
    bars: Annotated[tuple[str, ...], Meta(min_length=1, max_length=8)] = ("1d",)
    models: Annotated[tuple[str, ...], Meta(min_length=1)] | None = None  # None: every model
    horizons: Annotated[tuple[Horizon, ...], Meta(min_length=1, max_length=16)] = (1, 5, 22)
    levels: tuple[Level, ...] = (0.95, 0.975, 0.99)
    multi_bar_levels: tuple[Level, ...] = (0.99,)
    returns: Literal["log", "difference"] = "log"
    hours: str = "weekdays"
    timezone: str | None = None
    grace: str | None = None
    provisional_every: str = "15m"
    time_of_day: bool = True
    repair_prices: bool = True
    shock_sigmas: Annotated[float, Meta(gt=1, le=1000)] = 4.0
    spike_ratio: Annotated[float, Meta(gt=1, le=1000)] = 1.6

    def __post_init__(self) -> None:
        for size in self.bars:
            parse_bar_size(size)
        if self.grace_length > HOUR:
            raise ValueError("grace is at most 1h")
        if self.provisional_length == 0:
            raise ValueError('provisional_every is at least 1s, or "never"')
        if self.timezone is not None:
            _check_timezone(self.timezone)
        if self.hours not in CLOCK_HOURS:
            _check_exchange(self.hours)

    @property
    def bar_sizes(self) -> list[BarSize]:
        """Shortest first."""
        return sorted({parse_bar_size(size) for size in self.bars}, key=lambda size: size.length)

    @property
    def all_horizons(self) -> list[int]:
        """Ascending. Always includes 1, because risk and alerts need the one-bar forecast."""
        return sorted({1, *self.horizons})

    @property
    def risk_points(self) -> list[tuple[float, int]]:
        """The (level, horizon) of each VaR and ES."""
        return [
            (level, horizon)
            for horizon in self.all_horizons
            for level in sorted(set(self.levels if horizon == 1 else self.multi_bar_levels))
        ]

    @property
    def grace_length(self) -> int:
        if self.grace is not None:
            return parse_duration(self.grace)
        return 5 * SECOND if self.bar_sizes[0].intraday else MINUTE

    @property
    def provisional_length(self) -> int | None:
        return None if self.provisional_every == "never" else parse_duration(self.provisional_every)


def _check_timezone(name: str) -> None:
    try:
        ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise ValueError(f"{name!r} is not a time zone: write it like America/New_York") from None


def _check_exchange(name: str) -> None:
    from exchange_calendars import get_calendar_names  # slow to import, and rarely needed

    known = get_calendar_names(include_aliases=True)
    if name not in known:
        raise ValueError(f"unknown hours {name!r}; {suggestion(name, [*CLOCK_HOURS, *known])}")
