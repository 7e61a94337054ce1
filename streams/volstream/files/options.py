"""Options for reading a file whose content is ambiguous."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Literal, Self

from volstream.messages.price import Price

if TYPE_CHECKING:  # slow to import, and `read` does not need it
    from volstream.settings.schema import Settings

Notify = Callable[[str], None]
# The stored close that a return starts from, if any, with its time if the return is not new.
StoredClose = Callable[[Price], tuple[float, str | None] | None]
DateOrder = Literal["dmy", "mdy", "ymd"]
DecimalMark = Literal["point", "comma"]
Values = Literal[
    "prices", "levels", "returns", "percent-returns", "simple-returns", "simple-percent-returns"
]


@dataclass(frozen=True)
class ReadOptions:
    """A column is named by its heading, or by its number counted from 1."""

    symbol: str | None = None
    columns: Sequence[str] = ()
    features: Sequence[str] = ()
    time_column: str | None = None
    date_order: DateOrder | None = None
    decimal: DecimalMark | None = None
    encoding: str | None = None
    sheet: str | None = None
    symbol_column: str | None = None  # several are separated by commas
    values: Values | None = None  # None: prices, unless they move like returns
    is_level: Callable[[str], bool] = lambda symbol: False  # such symbols are never returns
    stored_close: StoredClose = lambda price: None

    @property
    def holds_returns(self) -> bool:
        return "returns" in (self.values or "")

    def for_settings(self, settings: "Settings") -> Self:
        return replace(self, is_level=lambda it: settings.for_symbol(it).returns == "difference")
