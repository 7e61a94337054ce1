"""Prices in, messages out. Owns the state of each symbol and does no I/O."""
