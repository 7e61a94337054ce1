"""When and how networks are retrained: the table `[trainer]`."""

from typing import Annotated

from msgspec import Meta

from volstream.settings.section import Section


class TrainerSettings(Section, frozen=True):
    every_seconds: Annotated[float, Meta(gt=0, le=31e6)] = 3600.0  # between looks at the history
    new_bars: Annotated[int, Meta(ge=40)] = 60  # since the last round, before there is another
    holdout_bars: Annotated[int, Meta(ge=40)] = 250  # the most that a challenger is judged on
    min_gain: Annotated[float, Meta(ge=0, lt=1)] = 0.002  # in QLIKE, for a promotion
    steps: Annotated[int, Meta(ge=1, le=100_000)] = 200  # at most, for each member
    max_symbols: Annotated[int, Meta(ge=1)] = 200  # of one bar size that a round learns from

    def __post_init__(self) -> None:
        if self.holdout_bars < self.new_bars:
            raise ValueError("holdout_bars must be at least new_bars")
