"""Numba's decorator, with this project's defaults and a signature that mypy can follow."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def compiled(**options: Any) -> Callable[[Function], Function]:
    """Compile on first use and cache on disk; `options` go to `numba.njit`.

    Division by zero gives an infinity, as in NumPy, and callers check what they get back.
    The GIL is released, so a refit never holds up a worker's heartbeats.
    """
    defaults = {"cache": True, "nogil": True, "error_model": "numpy"}
    return cast(Callable[[Function], Function], numba.njit(**(defaults | options)))


def inner(**options: Any) -> Callable[[Function], Function]:
    """For what only compiled code calls: without wrappers it compiles in half the time."""
    return compiled(no_cpython_wrapper=True, no_cfunc_wrapper=True, **options)
