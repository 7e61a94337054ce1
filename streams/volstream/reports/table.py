"""A table of text, which a command prints and a page shows."""

from collections.abc import Sequence
from typing import NamedTuple


class TextTable(NamedTuple):
    title: str
    headings: Sequence[str]
    rows: list[list[str]]
