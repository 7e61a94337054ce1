"""Converts the bytes of a file, in any format, to sheets of text cells or to price messages."""
