"""Sentences and tables that show as aligned text in a terminal, and as HTML in a notebook."""

from collections.abc import Iterable
from html import escape

from volstream.reports.table import TextTable

_CELL = "padding: .2em .6em; text-align: "


class Summary:
    def __init__(self, title: str, parts: Iterable[TextTable | str]) -> None:
        self._title, self._parts = title, list(parts)

    def __repr__(self) -> str:
        parts = (self._title, *self._parts)
        return "\n\n".join(printable(it) if isinstance(it, str) else _text(it) for it in parts)

    def _repr_html_(self) -> str:
        parts = (f"<p>{escape(it)}</p>" if isinstance(it, str) else _html(it) for it in self._parts)
        # The classes stop a notebook from reading the text between two $ signs as a formula.
        return (
            '<div class="tex2jax_ignore mathjax_ignore">'
            f"<p><strong>{escape(self._title)}</strong></p>{''.join(parts)}</div>"
        )


def printable(text: str) -> str:
    """A user's text, with control characters escaped for the terminal."""
    return "".join(char if char.isprintable() else repr(char)[1:-1] for char in text)


def _text(table: TextTable) -> str:
    rows = [list(map(printable, row)) for row in (table.headings, *table.rows)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = [
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]).rstrip()
        for row in rows
    ]
    return "\n".join([printable(table.title), *lines])


def _html(table: TextTable) -> str:
    def row(tag: str, cells: Iterable[str]) -> str:
        styled = (
            f'<{tag} style="{_CELL}{"right" if at else "left"}">{escape(cell)}</{tag}>'
            for at, cell in enumerate(cells)
        )
        return f"<tr>{''.join(styled)}</tr>"

    body = "".join(row("td", cells) for cells in table.rows)
    return (
        f"<p><em>{escape(table.title)}</em></p>"
        f"<table><thead>{row('th', table.headings)}</thead><tbody>{body}</tbody></table>"
    )
