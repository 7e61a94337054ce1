"""A plain table, such as a list of loans."""

import csv
from dataclasses import dataclass
from datetime import date
from pathlib import Path

from volstream.files.options import Notify, ReadOptions


@dataclass(frozen=True)
class Table:
    headings: list[str]
    lines: list[int]
    rows: list[list[str]]

    def texts(self, column: int) -> list[str]:
        return [row[column] for row in self.rows]

    def numbers(self, column: int) -> list[float | None]:
        return [float(text) if text else None for text in self.texts(column)]

    def dates(self, column: int) -> list[date | None]:
        return [
            date.fromisoformat((text + "-01")[:10]) if text else None for text in self.texts(column)
        ]


def read_table(path: Path, options: ReadOptions, notify: Notify) -> Table:
    with path.open() as text:
        headings, *rows = csv.reader(text)
    return Table(headings, list(range(2, len(rows) + 2)), rows)
