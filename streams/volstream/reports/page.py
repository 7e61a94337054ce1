"""One HTML file that needs no network: headings, text, tables and Plotly charts."""

from collections.abc import Iterable
from html import escape
from pathlib import Path

import plotly.graph_objects as go
from plotly.offline import get_plotlyjs

from volstream.errors import UserError
from volstream.reports.table import TextTable

_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c2430; max-width: 1100px; margin: 2rem auto;
       padding: 0 1rem }
h2 { margin-top: 2.2rem; border-bottom: 1px solid #d8dee6 }
.table { overflow-x: auto }
table { border-collapse: collapse; font-variant-numeric: tabular-nums }
caption { text-align: left; font-weight: 600; padding: 1rem .8rem .2rem }
th, td { padding: .3rem .8rem; text-align: right; border-bottom: 1px solid #e6eaef }
th:first-child, td:first-child { text-align: left }
"""


def chart_text(text: str) -> str:
    """A user's text for a chart's title or legend, where Plotly would read tags."""
    return escape(text, quote=False)


class Page:
    """Escapes all text that it is given, except inside charts: use `chart_text` there."""

    def __init__(self, title: str) -> None:
        self._title = escape(title)
        self._parts: list[str] = []
        self._headings: list[str] = []
        self._contents_at: int | None = None

    def heading(self, text: str) -> None:
        self._parts.append(f'<h2 id="part-{len(self._headings)}">{escape(text)}</h2>')
        self._headings.append(escape(text))

    def contents(self) -> None:
        """A line of links to every heading, also to those that are added later."""
        self._contents_at = len(self._parts)

    def text(self, text: str) -> None:
        self._parts.append(f"<p>{escape(text)}</p>")

    def table(self, table: TextTable) -> None:
        """Without its title, for a table that follows a heading."""
        self._add_table(table, caption="")

    def captioned_table(self, table: TextTable) -> None:
        self._add_table(table, f"<caption>{escape(table.title)}</caption>")

    def chart(self, figure: go.Figure, height: int = 380) -> None:
        figure.update_layout(
            template="plotly_white", height=height, margin={"l": 60, "r": 20, "t": 50, "b": 50}
        )
        self._parts.append(
            figure.to_html(
                full_html=False,
                include_plotlyjs=False,
                div_id=f"chart-{len(self._parts)}",
                # Plotly's share button would upload the data.
                config={"displaylogo": False, "showSendToCloud": False, "responsive": True},
            )
        )

    def write(self, path: Path) -> None:
        parts = list(self._parts)
        if self._contents_at is not None:
            links = (f'<a href="#part-{n}">{text}</a>' for n, text in enumerate(self._headings))
            parts.insert(self._contents_at, f"<nav>{' · '.join(links)}</nav>")
        body = "\n".join(parts)
        page = (
            '<!doctype html><html lang="en"><meta charset="utf-8">'
            '<meta name="viewport" content="width=device-width, initial-scale=1">'
            f"<title>{self._title}</title><style>{_STYLE}</style>"
            f"<script>{get_plotlyjs()}</script><h1>{self._title}</h1>\n{body}</html>"
        )
        try:
            path.write_text(page, encoding="utf-8")
        except OSError as error:
            raise UserError(f"Cannot write the report {path}: {error.strerror}.") from error

    def _add_table(self, table: TextTable, caption: str) -> None:
        head = _row("th", table.headings)
        body = "".join(_row("td", row) for row in table.rows)
        self._parts.append(f'<div class="table"><table>{caption}{head}{body}</table></div>')


def _row(tag: str, cells: Iterable[str]) -> str:
    return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"
