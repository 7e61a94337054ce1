"""Reads all of a table's rows by its plan, sorts them, and accounts for each."""
