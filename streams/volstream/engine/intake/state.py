"""What is stored of a symbol's prices that are not yet in a closed bar."""

import math

import msgspec

from volstream.engine.intake.bars import OpenBars
from volstream.engine.intake.screen import NEVER, Screen
from volstream.engine.intake.splits import Splits


class Intake(msgspec.Struct, array_like=True, gc=False):
    signed: bool
    screen: Screen = msgspec.field(default_factory=Screen)
    splits: Splits = msgspec.field(default_factory=Splits)
    open_bars: dict[str, OpenBars] = {}
    previewed_at: int = NEVER
    arrived_at: int = 0  # the wall clock at the latest price
    portfolios: list[str] = []  # that were told of the latest close

    def change_units(self, signed: bool) -> None:
        """The setting `returns` has changed."""
        self.signed, self.screen.held, self.screen.last = signed, None, math.nan
        for bars in self.open_bars.values():
            bars.change_units(signed)
