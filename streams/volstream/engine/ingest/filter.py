"""Checks a price against the earlier ones: is it a duplicate, too far ahead, or in a wrong unit?"""

import math
from collections.abc import Mapping
from typing import Literal

import msgspec

from volstream.engine.ingest.validation import (
    MAX_FEATURES,
    WRONG_UNIT,
    Observation,
    too_many_features,
)
from volstream.engine.ingest.watermark import NEVER
from volstream.engine.return_type import ReturnType
from volstream.messages.envelope import Envelope
from volstream.messages.price import Price
from volstream.messages.rejected import Rejection
from volstream.times import DAY, HOUR, MINUTE, SECOND, format_time

_CLOSES_REMEMBERED = 8
_DAYS_AHEAD = 5 * DAY  # some official rates are dated by the day on which they become valid
_USUAL_JUMP, _LONGEST_JUMP = 20 * DAY, 100 * DAY
_BURST_TICKS, _BURST_LENGTH = 3, 10 * SECOND
_SUSPECT_SIGMAS = 25

Suspect = Literal["price", "time"]


class HeldPrice(msgspec.Struct, array_like=True, gc=False):
    """A suspect price. It is accepted if the next prices confirm it."""

    suspect: Suspect
    observation: Observation
    envelope: Envelope[Price]
    confirmations: int = 0

    def confirm(self, observation: Observation) -> bool:
        """False while more confirmations are needed, because bad ticks come in short bursts."""
        self.confirmations += 1
        is_soon = observation.is_tick and observation.time - self.observation.time < _BURST_LENGTH
        return not (self.suspect == "price" and is_soon and self.confirmations < _BURST_TICKS)


class PriceFilter(msgspec.Struct, array_like=True, gc=False):
    """In its methods, `newest` is the time of the latest accepted price.

    `last` is that price in the shares that the observation is quoted in.
    """

    last: float = math.nan
    closes: dict[int, float] = {}  # the latest few, by time
    feature_names: list[str] = []
    held: HeldPrice | None = None

    def is_ordinary(self, observation: Observation, newest: int, now: int) -> bool:
        """A quick test that most prices pass: if so, none of the checks below can object."""
        time, close, last = observation.time, observation.close, self.last
        return (
            newest < time <= now
            and time - newest <= _USUAL_JUMP
            and close < WRONG_UNIT * last
            and last < WRONG_UNIT * close
            and self.held is None
            and not observation.features
        )

    def is_duplicate(self, observation: Observation) -> bool:
        """The first close of a bar is kept, because its forecast may have been acted on."""
        time, close, held = observation.time, observation.close, self.held
        if held and (held.observation.time, held.observation.close) == (time, close):
            return True
        first = None if observation.is_tick else self.closes.get(time)
        if first is not None and first != close:
            raise Rejection(
                "corrected_close",
                f"This bar has already closed at {first!r}, so {close!r} is not accepted. "
                "To replace it, mark it as a `correction`.",
            )
        return first is not None

    def check(self, observation: Observation, newest: int, now: int, bar_length: int) -> None:
        # A simulated feed may run ahead of the clock step by step, but one price may not jump.
        allowed = _DAYS_AHEAD if observation.length >= DAY or newest > now + MINUTE else HOUR
        if observation.time > max(now + allowed, newest + max(allowed, 2 * bar_length)):
            raise future(observation)
        features = observation.features
        if features and len({*self.feature_names, *features}) > MAX_FEATURES:
            raise too_many_features()

    def has_suspect_time(self, observation: Observation, newest: int, now: int) -> bool:
        time, jump = observation.time, observation.time - newest
        if jump > _USUAL_JUMP and newest != NEVER and time < now - _DAYS_AHEAD:
            times = list(self.closes)[-2:]
            last_step = times[1] - times[0] if len(times) == 2 else _LONGEST_JUMP
            if jump > min(4 * last_step, _LONGEST_JUMP):
                return True
        return observation.is_tick and jump > MINUTE and newest <= now + MINUTE < time

    def remember(self, observation: Observation, newest: int) -> None:
        if observation.time >= newest:
            self.last = observation.close
        if not observation.is_tick:
            self.closes[observation.time] = observation.close
            if len(self.closes) > _CLOSES_REMEMBERED:
                del self.closes[next(iter(self.closes))]
        if observation.features:
            self.feature_names += [n for n in observation.features if n not in self.feature_names]

    def restate(self, closes: Mapping[int, float], newest: int) -> None:
        """Takes new values of closes that were accepted, by time."""
        self.closes = {time: closes.get(time, close) for time, close in self.closes.items()}
        self.last = closes.get(newest, self.last)


def is_suspect_price(
    price: float, last: float, returns: ReturnType, volatility: float | None
) -> bool:
    old, new = abs(last), abs(price)
    if not (old >= WRONG_UNIT * new or new >= WRONG_UNIT * old):
        return False
    # Near zero, a yield changes by large factors every day.
    return returns.is_log or bool(volatility and abs(price - last) > _SUSPECT_SIGMAS * volatility)


def agrees_with(
    held: HeldPrice, following: Observation, last: float, time: int, returns: ReturnType
) -> bool:
    """Whether the following price is nearer to the held one than to `last` at `time`."""
    suspect = held.observation
    if held.suspect == "time":
        return abs(following.time - suspect.time) < abs(following.time - time)
    to_held, to_last = (returns.change(old, following.close) for old in (suspect.close, last))
    return following.time >= suspect.time and abs(to_held) < abs(to_last)


def future(observation: Observation) -> Rejection:
    return Rejection(
        "future",
        f"The time {format_time(observation.time)} is too far ahead of the clock or of the "
        "symbol's other prices. Check the producer's clock and time zone.",
    )


def late(observation: Observation, late_before: int) -> Rejection:
    return Rejection(
        "late",
        f"The price at {format_time(observation.time)} is late: the symbol accepts none before "
        f"{format_time(late_before)}. Send prices oldest first, or raise the setting `grace`.",
    )


def suspect_price(observation: Observation, last: float) -> Rejection:
    return Rejection(
        "suspect_price",
        f"{observation.close:g} after {last:g} looks like a wrong unit or a split without notice. "
        "It is accepted if the next prices confirm it.",
    )
