"""Limits on the size of input, well above real use, so that a small file cannot exhaust memory."""

from typing import NamedTuple

from volstream.errors import UserError

MB = 1 << 20


class Limit(NamedTuple):
    size: int
    problem: str  # follows the file's name in the error

    def check(self, name: str, size: int) -> None:
        if size > self.size:
            raise UserError(f"{name} {self.problem}.")


LINE_LENGTH = Limit(16 * MB, "has a line longer than 16 MB: check that it is a file of prices")
COLUMNS = Limit(50_000, "has more than 50,000 columns: split it, or use a column of symbols")
ZIP_MEMBERS = Limit(20_000, "holds more than 20,000 files: unpack it first")
# A compressed file may unpack to this size, or to this many times its own size if that is more.
UNPACKED_BYTES = Limit(100 * MB, "unpacks to over 100 MB and 200 times its size: save it as CSV")
UNPACKED_RATIO = 200
# For the formats that are held in memory.
DOCUMENT_BYTES = Limit(256 * MB, "is over 256 MB in one line or document: save it as rows of CSV")
HTML_TAGS = Limit(5_000_000, "has more than 5 million tags: save it as CSV")
HTML_TABLES = Limit(10_000, "has more than 10,000 tables: save the one with prices as CSV")
CELLS = Limit(10_000_000, "has more than 10 million cells: save it as CSV with one row per date")
WORKBOOK_MEMORY = Limit(2048 * MB, "is damaged, or needs over 2 GB of memory: save it as CSV")
