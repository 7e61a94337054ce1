"""Prices, series and plain tables from files as vendors and spreadsheets write them.

A file goes through `formats/` (bytes to sheets of text), `columns/` (a sheet to a plan) and `rows/`
(the plan to messages). They judge single cells by `cells/`, whose words are in `vocabulary.py`.
"""

from volstream.files.options import ReadOptions
from volstream.files.prices import read_prices
from volstream.files.series import Series, read_series
from volstream.files.table import Table, read_table

__all__ = ["ReadOptions", "Series", "Table", "read_prices", "read_series", "read_table"]
