"""Decides whether a column of dividends applies to the closes beside it."""

from collections.abc import Collection

from volstream.files.cells.headings import parse_heading, words


def dividends_apply(headings: Collection[str], paid_rows: int, rows: int) -> bool:
    """False if the closes already include them, or if they are not cash on the ex-date."""
    # yfinance, which writes Stock Splits, adjusts Close unless it also writes Adj Close.
    is_yfinance = any("stock splits" in " ".join(words(heading)) for heading in headings)
    if is_yfinance and not any(parse_heading(it).role == "adjusted" for it in headings):
        return False
    return paid_rows <= max(3, rows / 2)  # a figure in most rows is a yearly rate
