"""Numba's decorator, with this project's defaults and a signature that mypy can follow."""

import importlib
import sys
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])
_BLAS = "scipy.linalg.cython_blas"

# On its first call Numba imports SciPy's linear algebra, which takes a fifth of a second, only to
# choose an inner loop for `np.convolve`. Have it choose now, with that module out of its sight.
if _BLAS not in sys.modules:
    sys.modules[_BLAS] = None  # type: ignore[assignment]
    try:
        importlib.import_module("numba.np.arraymath")
    finally:
        del sys.modules[_BLAS]


def compiled(**options: Any) -> Callable[[Function], Function]:
    """Compile on first use and cache on disk; `options` go to `numba.njit`.

    Division by zero gives an infinity, as in NumPy, and callers check what they get back.
    The GIL is released, so a refit never holds up a worker's heartbeats.
    """
    defaults = {"cache": True, "nogil": True, "error_model": "numpy", "_nrt": True}
    return cast(Callable[[Function], Function], numba.njit(**(defaults | options)))


def inner(allocates: bool = False, **options: Any) -> Callable[[Function], Function]:
    """For what only compiled code calls: without wrappers it compiles in half the time.

    Unless it `allocates` arrays, it is also spared counting the references to each row it takes.
    """
    return compiled(no_cpython_wrapper=True, no_cfunc_wrapper=True, _nrt=allocates, **options)
