"""What a test does when a program that it needs is not installed."""

import os

import pytest


def missing(reason):
    """Skip, saying what to install. In CI nothing may be missing, so fail."""
    if os.environ.get("CI"):
        pytest.fail(reason, pytrace=False)
    pytest.skip(reason)
