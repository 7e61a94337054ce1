"""Parses a single cell: a number, a date or a heading."""
