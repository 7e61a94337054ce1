"""Judges a price by what came before it: repeated, late, from the future, or in the wrong unit."""

import math
from typing import Literal

import msgspec

from volstream.engine.intake.checks import MOST_FEATURES, WRONG_UNIT, Piece, too_many_features
from volstream.engine.intake.refusal import Refusal
from volstream.messages.price import Price
from volstream.times import DAY, HOUR, MINUTE, SECOND, format_time

NEVER = -(1 << 62)

_CLOSES_REMEMBERED = 8
_DAYS_AHEAD = 5 * DAY  # some official rates are dated by the day on which they become valid
_USUAL_LEAP, _LONGEST_LEAP = 20 * DAY, 100 * DAY
_BURST_TICKS, _BURST_LENGTH = 3, 10 * SECOND
_DOUBTFUL_SIGMAS = 25

Doubt = Literal["price", "time"]


class Held(msgspec.Struct, array_like=True, gc=False):
    """A price that counts only if the next one bears it out."""

    doubt: Doubt
    piece: Piece
    original: Price
    offset: int
    item: int
    seconded: int = 0

    def needs_more_than(self, piece: Piece) -> bool:
        """Counts a tick that agrees with it. Bad ticks come in short bursts."""
        self.seconded += 1
        is_soon = piece.is_tick and piece.time - self.piece.time < _BURST_LENGTH
        return self.doubt == "price" and is_soon and self.seconded < _BURST_TICKS


class Screen(msgspec.Struct, array_like=True, gc=False):
    newest: int = NEVER  # the latest time counted
    last: float = math.nan  # the price at that time
    settled: int = NEVER  # no price before this counts any more, whatever the grace
    closes: dict[int, float] = {}  # the latest few, by time
    feature_names: list[str] = []
    held: Held | None = None

    def is_repeat(self, piece: Piece) -> bool:
        """The first close of a bar stands, since its forecast may have been acted on."""
        held = self.held
        if held and (held.piece.time, held.piece.close) == (piece.time, piece.close):
            return True
        first = None if piece.is_tick else self.closes.get(piece.time)
        if first is not None and first != piece.close:
            raise Refusal(
                "corrected_close",
                f"This bar has closed at {first!r}. The first close stands, not {piece.close!r}.",
            )
        return first is not None

    def check_not_far_ahead(self, piece: Piece, now: int, bar_length: int) -> None:
        """A simulated feed may run ahead of the clock step by step; a single price may not leap."""
        is_ahead_already = self.newest > now + MINUTE
        allowed = _DAYS_AHEAD if piece.length >= DAY or is_ahead_already else HOUR
        if piece.time > max(now + allowed, self.newest + max(allowed, 2 * bar_length)):
            raise future(piece)

    def check_features(self, piece: Piece) -> None:
        if piece.features and len({*self.feature_names, *piece.features}) > MOST_FEATURES:
            raise too_many_features()

    def doubt(
        self, piece: Piece, last: float, now: int, signed: bool, volatility: float | None
    ) -> Doubt | None:
        """`last` is the last price, after any split."""
        old, new = abs(last), abs(piece.close)
        # Near zero, a yield changes by large factors every day.
        if (old >= WRONG_UNIT * new or new >= WRONG_UNIT * old) and (
            not signed or (volatility and abs(piece.close - last) > _DOUBTFUL_SIGMAS * volatility)
        ):
            return "price"
        leap = piece.time - self.newest
        if leap > _USUAL_LEAP and self.newest != NEVER and piece.time < now - _DAYS_AHEAD:
            times = list(self.closes)[-2:]
            last_step = times[1] - times[0] if len(times) == 2 else _LONGEST_LEAP
            if leap > min(4 * last_step, _LONGEST_LEAP):
                return "time"
        if piece.is_tick and leap > MINUTE and self.newest <= now + MINUTE < piece.time:
            return "time"
        return None

    def bears_out(self, held: Held, piece: Piece, last: float, now: int, signed: bool) -> bool:
        """Whether the next price lies nearer to the held one than to the last one counted."""
        if held.doubt == "time":
            before = now if self.newest == NEVER else self.newest
            return abs(piece.time - held.piece.time) < abs(piece.time - before)
        scale = float if signed else math.log
        new, doubted, old = scale(piece.close), scale(held.piece.close), scale(last)
        return piece.time >= held.piece.time and abs(new - doubted) < abs(new - old)

    def count(self, piece: Piece) -> None:
        if piece.time >= self.newest:
            self.newest, self.last = piece.time, piece.close
        if not piece.is_tick:
            self.closes[piece.time] = piece.close
            if len(self.closes) > _CLOSES_REMEMBERED:
                del self.closes[next(iter(self.closes))]
        if piece.features:
            self.feature_names += [n for n in piece.features if n not in self.feature_names]


def future(piece: Piece) -> Refusal:
    return Refusal(
        "future",
        f"The time {format_time(piece.time)} is too far ahead of the clock or of the symbol's "
        "other prices. Check the producer's clock and time zone.",
    )


def late(piece: Piece, settled: int) -> Refusal:
    return Refusal(
        "late",
        f"The price at {format_time(piece.time)} came after the symbol's bars were settled up to "
        f"{format_time(settled)}. Send prices oldest first, or raise the setting `grace`.",
    )


def suspect(piece: Piece, last: float) -> Refusal:
    return Refusal(
        "suspect_price",
        f"{piece.close:g} after {last:g} looks like a wrong unit or a split without notice. "
        "It counts after all if the next prices bear it out.",
    )
