"""Parses a table's rows with its schema, sorts them, and counts the skipped ones."""
