"""Counts the rows and cells that were skipped, by reason."""

import re
from collections import Counter

_MAX_EXAMPLE_LENGTH = 50

NO_DATE = "rows without a readable date"
TEXT_ROWS = "rows of text"
NOT_A_NUMBER = "non-numeric cells"
TOO_MANY_CELLS = "rows with more cells than there are columns"
SECOND_TABLE = "rows of a second table"
NO_SYMBOL = "rows without a symbol"


class SkipCounter:
    def __init__(self) -> None:
        self.counts: Counter[str] = Counter()
        self._first: dict[str, str] = {}

    def add(self, reason: str, row: int, text: str) -> None:
        self.counts[reason] += 1
        if reason not in self._first:
            cut = text[:_MAX_EXAMPLE_LENGTH] + ("..." if len(text) > _MAX_EXAMPLE_LENGTH else "")
            self._first[reason] = f"row {row}: {cut!r}"

    def describe(self, reason: str) -> str:
        count = self.counts[reason]
        if count > 1:
            return f"{count:,} {reason} (first in {self._first[reason]})"
        one = re.sub(r"s\b", "", reason, count=1)
        return f"1 {one} ({self._first[reason]})"

    def descriptions(self) -> list[str]:
        return [self.describe(reason) for reason in self._first]
