"""HTML tables, which some sites send with the file extension of a workbook."""

from functools import partial
from html.parser import HTMLParser

from volstream.errors import UserError
from volstream.files import limits
from volstream.files.formats.encoding import LENIENT
from volstream.files.formats.sheet import Row, Sheet
from volstream.files.formats.sources import Source

_MAX_COLSPAN = 100


class _HtmlTable:
    """One table. A cell that spans columns fills the first; one that spans rows fills each."""

    def __init__(self) -> None:
        self.rows: list[Row] = []
        self._spans: dict[int, tuple[int, int]] = {}  # by first column: the last row, the width

    def add_row(self) -> None:
        self.rows.append([])
        self._copy_from_above()

    def add_cell(self, width: int, height: int) -> tuple[Row, int]:
        """Return the row and the column for the cell's text."""
        row, column = self.rows[-1], len(self.rows[-1])
        row += [""] * width
        self._spans[column] = len(self.rows) + height - 1, width
        self._copy_from_above()
        return row, column

    def _copy_from_above(self) -> None:
        row = self.rows[-1]
        while (span := self._spans.get(len(row))) and span[0] >= len(self.rows):
            above = self.rows[-2][len(row) : len(row) + span[1]]
            row += above + [""] * (span[1] - len(above))


class _TableParser(HTMLParser):
    def __init__(self, name: str) -> None:
        super().__init__()
        self._name = name
        self._cells = 0  # in the finished rows
        self.tables: list[list[Row]] = []
        self._open: list[_HtmlTable] = []  # tables nest
        self._cell: tuple[Row, int] | None = None

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        if tag == "table":
            self._open.append(_HtmlTable())
            self.tables.append(self._open[-1].rows)
            limits.HTML_TABLES.check(self._name, len(self.tables))
        elif tag == "tr" and self._open:
            self._cells += sum(map(len, self._open[-1].rows[-1:]))
            limits.CELLS.check(self._name, self._cells)
            self._open[-1].add_row()
        elif tag in ("td", "th") and self._open and self._open[-1].rows:
            width, height = (_span(dict(attrs).get(name)) for name in ("colspan", "rowspan"))
            self._cell = self._open[-1].add_cell(min(width, _MAX_COLSPAN), height)
            limits.COLUMNS.check(self._name, len(self._cell[0]))
        elif tag == "br":
            self.handle_data(" ")

    def handle_endtag(self, tag: str) -> None:
        if tag in ("td", "th", "table"):
            self._cell = None
        if tag == "table" and self._open:
            self._open.pop()

    def handle_data(self, data: str) -> None:
        if self._cell:
            row, position = self._cell
            row[position] += data


def _span(written: str | None) -> int:
    return max(int(written[:9]), 1) if written and written.isdecimal() else 1


def html_sheets(source: Source, encoding: str) -> list[Sheet]:
    parser = _TableParser(source.name)
    content = source.read()
    limits.HTML_TAGS.check(source.name, content.count(b"<"))
    parser.feed(content.decode(encoding, LENIENT))
    if not parser.tables:
        raise UserError(
            f"{source.name} is a web page or XML without a table (perhaps a failed download): "
            "export the prices as CSV."
        )
    return [
        Sheet(source.name, source.stem, f"HTML table {tab}", partial(iter, rows), tab=str(tab))
        for tab, rows in enumerate(parser.tables, 1)
    ]
