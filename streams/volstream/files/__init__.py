"""Reads prices, series and plain tables from files, as vendors and spreadsheets write them.

A file goes through `formats/` (bytes to sheets of text), `columns/` (a sheet to a schema) and
`rows/` (rows to messages). `cells/` parses single cells, with the words in `vocabulary.py`.
"""

from volstream.files.options import ReadOptions
from volstream.files.prices import read_prices
from volstream.files.series import Series, read_series
from volstream.files.table import Table, read_table

__all__ = ["ReadOptions", "Series", "Table", "read_prices", "read_series", "read_table"]
