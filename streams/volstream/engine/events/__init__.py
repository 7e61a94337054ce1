"""Scheduled events: which are announced, when a series knew of them, and what they add."""
