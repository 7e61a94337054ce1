"""When and how networks are retrained: the table `[trainer]`."""

from typing import Annotated

from msgspec import Meta

from volstream.settings.section import Section


class TrainerSettings(Section, frozen=True):
    every_seconds: Annotated[float, Meta(gt=0, le=31e6)] = 3600.0  # between checks for new bars
    new_bars: Annotated[int, Meta(ge=40)] = 60  # needed since the last round to start another
    holdout_bars: Annotated[int, Meta(ge=40)] = 250  # at most, to evaluate a challenger
    min_gain: Annotated[float, Meta(ge=0, lt=1)] = 0.002  # in QLIKE, for a promotion
    steps: Annotated[int, Meta(ge=1, le=100_000)] = 200  # at most, for each member
    max_symbols: Annotated[int, Meta(ge=1)] = 200  # in a round, for each bar size

    def __post_init__(self) -> None:
        if self.holdout_bars < self.new_bars:
            raise ValueError("holdout_bars must be at least new_bars")
