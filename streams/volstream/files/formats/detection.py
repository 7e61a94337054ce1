"""Detects a source's format from its content."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TypeVar

from volstream.errors import UserError, suggestion
from volstream.files.cells.headings import fold
from volstream.files.formats.binary import parquet_sheet, workbook_sheets
from volstream.files.formats.delimited import delimited_sheet, resplit
from volstream.files.formats.encoding import decode_head, is_guess, json_encoding
from volstream.files.formats.html_tables import html_sheets
from volstream.files.formats.json_input import MessageSource, looks_like_json, open_json
from volstream.files.formats.sheet import NoTableError, Sheet
from volstream.files.formats.sources import DECOMPRESSORS, ZIP, Source
from volstream.files.options import ReadOptions

Found = TypeVar("Found")

_WORKBOOKS = (ZIP, b"\xd0\xcf\x11\xe0")
_PARQUET = b"PAR1"
_MARKUP = re.compile(r"\s*<(!|\?xml|(html|head|body|table|meta|div|style)\b)", re.IGNORECASE)


def is_binary(head: bytes) -> bool:
    return head.startswith((*_WORKBOOKS, _PARQUET, *DECOMPRESSORS))


def open_source(source: Source, options: ReadOptions) -> MessageSource | list[Sheet]:
    head = source.head()
    if head.startswith(_WORKBOOKS):
        return list(map(resplit, _select(workbook_sheets(source), source, options.sheet)))
    if head.startswith(_PARQUET):
        return [parquet_sheet(source)]
    encoding, text = decode_head(source.name, head, options.encoding)
    if not text.strip():
        raise NoTableError(f"{source.name} is empty.")
    if _MARKUP.match(text):
        return _select(html_sheets(source, encoding), source, options.sheet)
    if looks_like_json(text):
        content = open_json(source, json_encoding(encoding, options.encoding), text)
        return [content] if isinstance(content, Sheet) else content
    is_guessed = not options.encoding and is_guess(head, encoding)
    sheet = resplit(delimited_sheet(source, encoding, text))
    return [replace(sheet, is_encoding_guessed=is_guessed)]


def _select(sheets: list[Sheet], source: Source, wanted: str | None) -> list[Sheet]:
    if wanted is None:
        return sheets
    if named := [sheet for sheet in sheets if fold(sheet.tab or "").strip() == fold(wanted)]:
        return named
    if wanted.isdecimal() and 1 <= int(wanted) <= len(sheets):
        return [sheets[int(wanted) - 1]]
    if source.in_archive:  # the option named the workbook itself
        return sheets
    tabs = [sheet.tab or "" for sheet in sheets]
    raise UserError(f"{source.name} has no sheet {wanted!r}: {suggestion(wanted, tabs)}")


def only_table(sheets: Sequence[Sheet], inspect: Callable[[Sheet], tuple[Found, int]]) -> Found:
    """The only sheet with a table. `inspect` returns its result and the number of rows."""
    found, failures = [], []
    for sheet in sheets:
        try:
            found.append((sheet, *inspect(sheet)))
        except NoTableError as failure:
            failures.append(failure)
    if not found:
        raise failures[0] if failures else NoTableError("The workbook has no sheet of cells.")
    found = [entry for entry in found if entry[2] > 2] or found
    if len(found) > 1:
        tabs = ", ".join(repr(sheet.tab or sheet.name) for sheet, _, _ in found)
        raise UserError(f"{sheets[0].name} has several tables ({tabs}): choose one with --sheet.")
    return found[0][1]
