"""The variance that scheduled events add, learned for each kind of event of one series.

An event has two parts: its own bar, and the bar after it, since a report may come after the close.
A part's size is the variance that it adds, in days of usual variance. It is the fading mean of
(r² - v) / usual over past events, where v was forecast for the return r without them, shrunk toward
a prior and never below zero.
"""

import re
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import msgspec

_FADE = 0.98  # for each event
_LARGEST = 10.0  # times the expected variance: one crash must not mark a kind of event for years
_LEAST_SHARE = 0.1  # so that a part of size zero still learns from a bar that it shares
_MAX_KINDS = 256

_EARNINGS = {"earnings", "results", "resultados"}
_CENTRAL_BANKS = {
    *("fed", "fomc", "ecb", "boe", "boj", "boc", "snb", "rba", "rbnz", "riksbank", "norges"),
    *("banxico", "banrep", "copom", "sarb", "rbi", "central"),
}


class EventPrior(NamedTuple):
    size: float  # of each part
    events: float  # how many it is worth


EARNINGS, CENTRAL_BANK, NEUTRAL = EventPrior(3.0, 3.0), EventPrior(0.3, 12.0), EventPrior(0.0, 8.0)


@lru_cache(maxsize=1024)
def prior_of(kind: str) -> EventPrior:
    """By the words in the kind's name.

    >>> prior_of("quarterly_earnings") is EARNINGS, prior_of("product launch") is NEUTRAL
    (True, True)
    """
    words = set(re.findall("[a-z]+", kind))
    return EARNINGS if words & _EARNINGS else CENTRAL_BANK if words & _CENTRAL_BANKS else NEUTRAL


class Part(msgspec.Struct, frozen=True, array_like=True, gc=False):
    kind: str
    lag: int = 0  # 0 for the event's own bar, 1 for the bar after it
    prior_share: float = 1.0


class EventSizes(msgspec.Struct, array_like=True, gc=False):
    # By kind, least recently seen first. For each lag: a fading sum of outcomes, and of weights.
    outcomes: dict[str, list[list[float]]] = {}

    def size(self, part: Part) -> float:
        prior, learned = prior_of(part.kind), self.outcomes.get(part.kind)
        total, weight = learned[part.lag] if learned else (0.0, 0.0)
        total += prior.events * prior.size * part.prior_share
        return max(total / (weight + prior.events), 0.0)

    def learn(self, parts: Sequence[Part], excess: float, weight: float = 1.0) -> None:
        """`excess` is (r² - v) / usual on their bar. The larger parts take more of a surprise."""
        sizes = [self.size(part) for part in parts]
        expected = sum(sizes)
        surprise = min(excess, _LARGEST * (1 + expected) / weight**0.5) - expected
        for part, size in zip(parts, sizes, strict=True):
            share = (size + _LEAST_SHARE) / (expected + _LEAST_SHARE * len(parts))
            learned = self.outcomes.pop(part.kind, None) or [[0.0, 0.0], [0.0, 0.0]]
            self.outcomes[part.kind] = learned
            total, count = learned[part.lag]
            outcome = size + share * surprise
            learned[part.lag] = [_FADE * total + weight * outcome, _FADE * count + weight]
        while len(self.outcomes) > _MAX_KINDS:
            del self.outcomes[next(iter(self.outcomes))]
