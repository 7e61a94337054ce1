"""The keyword `values`: what --values does for files, over several calls."""

import inspect
import re
import warnings
from collections.abc import Iterator
from typing import get_args

import msgspec

from volstream.errors import UserError, suggestion
from volstream.files.options import ReadOptions, Values
from volstream.files.returns import at_level, main_value
from volstream.files.values import Sample
from volstream.messages.price import Price
from volstream.settings.schema import Settings
from volstream.times import parse_time


def warn(text: str) -> None:
    """Gives a notice of the file reader as a warning, at the caller's line."""
    level, frame = 1, inspect.currentframe()
    while frame and frame.f_globals.get("__name__", "").startswith("volstream."):
        level, frame = level + 1, frame.f_back
    warnings.warn(_with_keywords(text), stacklevel=level)


def _with_keywords(text: str) -> str:
    text = text.replace("--values levels", 'returns="difference"')
    return re.sub(r"--(values|bar) ([\w-]+)", r'\1="\2"', text)


class InputValues(msgspec.Struct):
    """What the input holds. For returns, also where each symbol's price index has got to."""

    kind: Values | None = None
    ends: dict[str, tuple[int, float]] = {}  # the instant and the level

    def __post_init__(self) -> None:
        if self.kind not in (None, *get_args(Values)):
            advice = suggestion(str(self.kind), get_args(Values))
            raise UserError(f"`values` cannot be {self.kind!r}: {advice}")

    @property
    def holds_returns(self) -> bool:
        return "returns" in (self.kind or "")

    def to_prices(self, messages: list[Price], settings: Settings) -> Iterator[Price]:
        """Refuses returns given as prices and the reverse, and converts returns to an index."""
        if self.kind in ("prices", "levels") or not messages:
            return iter(messages)
        sample = Sample("The table", iter(messages))
        try:
            if self.kind is None:
                sample.check_prices(ReadOptions().for_settings(settings))
                return iter(messages)
            sample.check_returns()
        except UserError as error:
            raise UserError(_with_keywords(str(error))) from None
        if not self.ends:  # later calls are in the same units
            self.kind = sample.units(self.kind, warn)
        index = sample.to_index(self.kind, warn, settings.defaults.bar_sizes[0].length)
        return self._continued([price for price in index if isinstance(price, Price)])

    def _continued(self, index: list[Price]) -> Iterator[Price]:
        """Rescales each index to agree with the end of the earlier one, which it may overlap."""
        scales: dict[str, tuple[float, float]] = {}  # the earlier level, and the new one
        kept = []
        for price in index:
            end, is_start = self.ends.get(price.symbol), price.symbol not in scales
            if end and (is_start or parse_time(price.time) <= end[0]):
                scales[price.symbol] = end[1], main_value(price) or 0
            if not (end and (is_start or parse_time(price.time) < end[0])):
                kept.append(price)
        for price in kept:
            level, (earlier, new) = main_value(price) or 0, scales.get(price.symbol, (1, 1))
            if earlier != new:
                level = earlier * (level / new)
            yield at_level(price, price, level)
            # Not reached if the engine refuses the price.
            instant, end = parse_time(price.time), self.ends.get(price.symbol)
            if end is None or instant > end[0] or (instant == end[0] and price.correction):
                self.ends[price.symbol] = instant, level
