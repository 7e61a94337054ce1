"""CSV with any separator."""

import csv
import io
import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial
from itertools import chain, islice

from volstream.errors import UserError
from volstream.files import limits
from volstream.files.cells.cell_types import is_value, non_empty
from volstream.files.cells.numbers import is_number
from volstream.files.formats.encoding import LENIENT
from volstream.files.formats.sheet import NoTableError, Row, Sheet
from volstream.files.formats.sources import HEAD_BYTES, Source

_SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "pipes", ",": "commas", " ": "spaces"}
_ONE_COLUMN = "\x1f"
_DECLARED = re.compile(r'"?sep=(.)"?\s*$', re.IGNORECASE)
_SPACED_CELL = re.compile(r'"([^"]*)"|(\S+(?: \d\d?:\d\d\S*(?: [AP]M)?)?)')
_DATE_LIKE = re.compile(r"\d[-/.]\w{1,3}[-/.]\d|\d{8}")
_JOINED_FIELDS = re.compile(r"(?<![\d.,])\d{21}|\d{8}[A-Z]+ *\d{8}")
_SAMPLE_LINES = 60
_BLOCK_CHARACTERS = 32_768


def delimited_sheet(source: Source, encoding: str, head: str) -> Sheet:
    separator = _find_separator(head)
    if separator in (" ", _ONE_COLUMN) or separator not in head:
        lines = head.splitlines()[1:_SAMPLE_LINES]
        if sum(bool(_JOINED_FIELDS.search(line)) for line in lines) > len(lines) / 2:
            raise NoTableError(
                f"{source.name} has fixed-width records without separators, which cannot be read: "
                "export it as CSV."
            )
    description = "in one column"
    if separator != _ONE_COLUMN:
        description = f"with {_SEPARATORS.get(separator, repr(separator))}"
    form = f"{encoding.removesuffix('-sig').upper()} text {description}"
    return Sheet(
        source.name, source.stem, form, partial(_rows, source, encoding, separator), separator
    )


def resplit(sheet: Sheet) -> Sheet:
    """Split lines that a spreadsheet left whole in the first cell, expecting another separator."""
    rows = list(islice(sheet.rows(), _SAMPLE_LINES))
    if any(non_empty(row[1:]) for row in rows):
        return sheet
    lines = [row[0] for row in rows if row and row[0].strip()]
    separator = _find_separator("\n".join(lines))
    if separator in (" ", _ONE_COLUMN) or not any(
        separator in line and _DATE_LIKE.search(line) and not is_value(line) for line in lines
    ):
        return sheet

    def split() -> Iterator[Row]:
        return split_lines(sheet.name, (row[0] if row else "" for row in sheet.rows()), separator)

    return replace(sheet, rows=split, separator=separator)


def _rows(source: Source, encoding: str, separator: str) -> Iterator[Row]:
    with source.open() as stream, io.TextIOWrapper(stream, encoding, LENIENT, newline="") as text:
        lines = chain.from_iterable(_blocks_of_lines(source.name, text, separator))
        yield from split_lines(source.name, lines, separator)


def _blocks_of_lines(name: str, text: io.TextIOWrapper, separator: str) -> Iterator[list[str]]:
    """A block is too short to exceed a limit, so only the line that completes it is checked."""
    while block := text.read(_BLOCK_CHARACTERS):
        block += text.readline(limits.LINE_LENGTH.size + 1)
        lines = io.StringIO(block, newline="").readlines()
        last = lines[-1]
        limits.LINE_LENGTH.check(name, len(last))
        cells = len(last.split()) if separator == " " else last.count(separator) + 1
        limits.COLUMNS.check(name, cells)
        yield lines


def split_lines(name: str, lines: Iterable[str], separator: str) -> Iterator[Row]:
    if separator == " ":
        for line in lines:
            yield [quoted or bare for quoted, bare in _SPACED_CELL.findall(line)]
        return
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    line_number = 0
    try:
        for row in reader:
            line_number += 1
            if reader.line_num != line_number:
                if _has_unclosed_quote(row, separator):
                    raise csv.Error
                line_number = reader.line_num
            yield row
    except csv.Error:
        raise UserError(
            f"{name}, line {line_number or 1}: a quotation mark opens here or just below and is "
            "not closed, or a cell is far too long."
        ) from None


def _has_unclosed_quote(row: Row, separator: str) -> bool:
    """A quoted cell may span lines, but if those look like rows, the quote was never closed."""
    return any(
        line.count(separator) >= max(1, len(row) - 1) and _DATE_LIKE.search(line)
        for cell in row
        for line in cell.splitlines()[1:]
        if len(line.split()) <= 3 * (line.count(separator) + 1)
    )


def _find_separator(head: str) -> str:
    """The separator that splits the lines into the most numbers and dates."""
    lines = [line for line in re.split(r"[\r\n]+", head) if line.strip()]
    if lines and (declared := _DECLARED.match(lines[0])):
        return declared[1]
    if len(lines) > 2 and len(head) > HEAD_BYTES / 8:
        lines.pop()  # the last line may be incomplete
    if len(lines) > 1 and "," not in lines[0] and all(map(is_number, lines[1:_SAMPLE_LINES])):
        return _ONE_COLUMN
    sample = [line for line in lines[-_SAMPLE_LINES:] if re.search(r"\d", line)]
    scores = {separator: _score(sample, separator) for separator in _SEPARATORS}
    spaces = scores.pop(" ")
    best = max(scores, key=lambda separator: scores[separator])
    # Spaces also occur inside names and dates, so they need a clearly higher score.
    if spaces > 1.5 * scores[best] and (spaces > 0.7 or not scores[best]):
        return " "
    return best if scores[best] else max(",;\t|", key=head.count)


def _score(lines: list[str], separator: str) -> float:
    total = 0.0
    for line in lines:
        try:
            row = next(split_lines("", [line], separator))
        except UserError:
            continue
        if len(row) > 1 and (cells := list(islice(non_empty(row), 20))):
            total += sum(map(is_value, cells)) / len(cells)
    return total / max(1, len(lines))
