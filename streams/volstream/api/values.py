"""The keyword `values`, which does what --values does; and messages that name keywords."""

import inspect
import re
import warnings
from collections.abc import Callable, Iterator
from functools import wraps
from typing import ParamSpec, TypeVar, get_args

import msgspec

from volmodels.errors import DataError
from volstream.errors import UserError, suggestion
from volstream.files.options import ReadOptions, StoredClose, Values
from volstream.files.returns import compound
from volstream.files.values import FirstMessages
from volstream.messages.price import Price
from volstream.settings.schema import Settings

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")
_RENAMED_FLAGS = {"from": "start", "to": "end"}
_FLAG_WITH_VALUE = re.compile(r"--(values|bar|method|quoted-in|particles(?= auto\b)) ([\w-]+)")
_FLAG = re.compile(r"(?<!\S)--([a-z]+(?:-[a-z]+)*)")


def warn(text: str) -> None:
    """Gives a notice of the file reader as a warning, at the caller's line."""
    level, frame = 1, inspect.currentframe()
    while frame and frame.f_globals.get("__name__", "").startswith("volstream."):
        level, frame = level + 1, frame.f_back
    warnings.warn(_with_keywords(text), stacklevel=level)


def as_keywords(text: str) -> str:
    """Rewrites the flags that a message names as keywords: --method pmmh is method="pmmh"."""

    def keyword(flag: str) -> str:
        return _RENAMED_FLAGS.get(flag, flag.replace("-", "_"))

    text = _FLAG_WITH_VALUE.sub(lambda found: f'{keyword(found[1])}="{found[2]}"', text)
    return _FLAG.sub(lambda found: f"`{keyword(found[1])}`", text)


def errors_with_keywords(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """Makes every error about the input a `UserError` that names keywords, and not flags."""

    @wraps(function)
    def wrapper(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> _Result:
        try:
            return function(*args, **kwargs)
        except (UserError, DataError) as error:
            raise UserError(as_keywords(str(error))) from None

    return wrapper


def _with_keywords(text: str) -> str:
    """For the engine, levels are a setting."""
    return as_keywords(text.replace("--values levels", 'returns="difference"'))


class InputValues(msgspec.Struct):
    """What the input holds."""

    kind: Values | None = None
    has_units: bool = False  # the first returns decide between decimals and percent

    def __post_init__(self) -> None:
        if self.kind not in (None, *get_args(Values)):
            advice = suggestion(str(self.kind), get_args(Values))
            raise UserError(f"`values` cannot be {self.kind!r}: {advice}")

    @property
    def holds_returns(self) -> bool:
        return "returns" in (self.kind or "")

    def to_prices(
        self, messages: list[Price], settings: Settings, stored_close: StoredClose
    ) -> Iterator[Price]:
        """Refuses returns given as prices and the reverse, and converts returns to an index."""
        if self.kind in ("prices", "levels") or not messages:
            return iter(messages)
        sample = FirstMessages("The table", iter(messages))
        try:
            if self.kind is None:
                sample.check_prices(ReadOptions().for_settings(settings))
                return iter(messages)
            sample.check_returns()
        except UserError as error:
            raise UserError(_with_keywords(str(error))) from None
        if not self.has_units:
            self.kind, self.has_units = sample.units(self.kind, warn), True
        factors = sample.to_factors(self.kind, warn, settings.defaults.bar_sizes[0].length)
        return iter([it for it in compound(factors, stored_close) if isinstance(it, Price)])
