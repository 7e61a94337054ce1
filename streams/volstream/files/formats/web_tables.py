"""The tables of a web page, which some sites send under the name of a workbook."""

from functools import partial
from html.parser import HTMLParser

from volstream.errors import UserError
from volstream.files.formats.encoding import LENIENT
from volstream.files.formats.sheet import Row, Sheet
from volstream.files.formats.sources import Source

_WIDEST_SPAN = 100


class _Tables(HTMLParser):
    def __init__(self) -> None:
        super().__init__()
        self.tables: list[list[Row]] = []
        self._open: list[list[Row]] = []  # tables nest
        self._cell: tuple[Row, int] | None = None

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        if tag == "table":
            self._open.append([])
            self.tables.append(self._open[-1])
        elif tag == "tr" and self._open:
            self._open[-1].append([])
        elif tag in ("td", "th") and self._open and self._open[-1]:
            row, span = self._open[-1][-1], dict(attrs).get("colspan") or ""
            self._cell = row, len(row)
            row += [""] * (min(int(span), _WIDEST_SPAN) or 1 if span.isdecimal() else 1)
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


def web_sheets(source: Source, encoding: str) -> list[Sheet]:
    parser = _Tables()
    with source.open() as stream:
        parser.feed(stream.read().decode(encoding, LENIENT))
    if not parser.tables:
        raise UserError(
            f"{source.name} is a web page or XML without a table, as a failed download often is: "
            "export the prices as CSV."
        )
    return [
        Sheet(source.name, source.stem, f"HTML table {tab}", partial(iter, rows), tab=str(tab))
        for tab, rows in enumerate(parser.tables, 1)
    ]
