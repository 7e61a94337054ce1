"""The count of what was passed over in a file, for the user to see."""

from collections import Counter

_LONGEST_EXAMPLE = 50

UNDATED = "rows without a readable date"
TEXT_ROWS = "rows of text"
UNREADABLE = "cells that are no number"
OVERLONG = "rows with more cells than there are columns"
NAMELESS = "rows without a symbol"


class Skipped:
    def __init__(self) -> None:
        self.counts: Counter[str] = Counter()
        self._first: dict[str, str] = {}

    def add(self, reason: str, row: int, text: str) -> None:
        self.counts[reason] += 1
        if reason not in self._first:
            cut = text[:_LONGEST_EXAMPLE] + ("..." if len(text) > _LONGEST_EXAMPLE else "")
            self._first[reason] = f"row {row}: {cut!r}"

    def describe(self, reason: str) -> str:
        count = self.counts[reason]
        if count > 1:
            return f"{count:,} {reason} (first in {self._first[reason]})"
        one = reason.replace("s ", " ", 1).replace("that are", "that is")
        return f"1 {one} ({self._first[reason]})"

    def descriptions(self) -> list[str]:
        return [self.describe(reason) for reason in self._first]
