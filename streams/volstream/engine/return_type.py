"""How the change between two prices is measured."""

import math
from enum import Enum

from volstream.messages.forecast import Units


class ReturnType(Enum):
    """Each value is the `units` of a forecast."""

    LOG = "log_return"
    DIFFERENCE = "difference"  # for yields and spreads, which can be zero or negative

    def __init__(self, units: Units) -> None:
        # Plain attributes, because looking up an enum's member or value is slow.
        self.units = units
        self.is_log = units == "log_return"

    def change(self, earlier: float, later: float) -> float:
        return math.log(later / earlier) if self.is_log else later - earlier

    def apply(self, price: float, change: float) -> float:
        """The price after that change."""
        return price * math.exp(min(change, 700)) if self.is_log else price + change

    def allows(self, price: float) -> bool:
        return price > 0 or not self.is_log
