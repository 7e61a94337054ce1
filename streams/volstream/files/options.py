"""Options for reading a file whose content is ambiguous."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal

Notify = Callable[[str], None]
DateOrder = Literal["dmy", "mdy", "ymd"]
DecimalMark = Literal["point", "comma"]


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
    symbol_column: str | None = None
