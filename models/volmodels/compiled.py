"""Numba's decorator, with this project's defaults and a disk cache that follows imports.

Numba checks only a function's own file, although the machine code also holds the functions and
constants that it imports. Here the cache key is a hash of all those source files.
"""

import hashlib
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.runtime import rtsys

from volmodels.compiler import Kernel

Function = TypeVar("Function", bound=Callable[..., Any])

_DEFAULTS = {
    "nopython": True,
    "nogil": True,
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
    # A function that left these out would take them from whichever caller was compiled first.
    "_nrt": True,
    "fastmath": False,
    "forceinline": False,
}
# Parsing the files with `ast` would slow every start. A false match only adds a file to the key.
_IMPORT = re.compile(r"^[ \t]*(?:from +(\.*)([\w.]*) +)?import +(\([^)]*\)|(?:\\\n|.)*)", re.M)
# Each file as this process first read it, so that a later edit does not label the old code as new.
_sources: dict[Path, bytes] = {}


def compiled(cache: bool = True, **options: Any) -> Callable[[Function], Function]:
    """Compile on first use and cache on disk; `options` are those of `numba.njit`.

    Division by zero gives an infinity, as in NumPy, so callers check the result.
    The GIL is released, so a refit never delays a worker's heartbeats.
    """

    def decorate(function: Function) -> Function:
        kernel = Kernel(function, _DEFAULTS | options)
        if cache:
            # Without a source file or a writable folder, each process compiles for itself.
            with suppress(OSError, RuntimeError):
                kernel._cache = _SourceKeyedCache(function)
        return cast(Function, kernel)

    return decorate


def brief(allocates: bool = False, **options: Any) -> Callable[[Function], Function]:
    """For functions that run for microseconds, once a bar: a call costs half as much.

    The GIL is kept. Unless the function `allocates` arrays, reference counting is turned off, and
    it must then not return an array.
    """
    return compiled(nogil=False, _nrt=allocates, **options)


def inner(allocates: bool = False, **options: Any) -> Callable[[Function], Function]:
    """For functions that compiled code calls: they are cached as a part of their callers.

    Unless the function `allocates` arrays, reference counting is turned off.
    """
    return compiled(cache=False, _nrt=allocates, **options)


def is_missing_from_cache(function: Any) -> bool:
    """Whether a compiled function has a disk cache, and is neither there nor in memory yet."""
    stored = function._cache
    return isinstance(stored, _SourceKeyedCache) and not function.overloads and stored.is_empty()


class _SourceKeyedCache(FunctionCache):  # type: ignore[misc]
    """The key is in the file names: an old index cannot be read once a class in it is renamed."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._source = Path(function.__code__.co_filename).absolute()
        package = function.__globals__.get("__package__") or ""
        depth = package.count(".") + 1 if package else 0
        self._key = _source_key(self._source, self._source.parents[: depth + 1][-1])
        name = f"{self._impl.filename_base}.{self._key}"
        self._cache_file = IndexDataCacheFile(self.cache_path, name, self._key)

    def is_empty(self) -> bool:
        with suppress(OSError):
            return not self._cache_file._load_index()
        return False

    def load_overload(self, signature: object, context: object) -> object:
        """Numba would first import all that its compiler needs, a quarter of a short run."""
        rtsys.initialize(context)
        with self._guard_against_spurious_io_errors():
            return self._load_overload(signature, context)

    def save_overload(self, signature: object, result: object) -> None:
        with suppress(OSError):  # a full disk must not fail the forecast
            self._delete_stale_files()
            super().save_overload(signature, result)

    def _delete_stale_files(self) -> None:
        """Delete the code of this module's earlier versions, and of modules that are gone."""
        for file in Path(self.cache_path).glob("*.nb[ic]"):
            module = self._source.with_name(file.name.partition(".")[0] + ".py")
            if self._key not in file.name if module == self._source else not module.exists():
                file.unlink(missing_ok=True)


def _source_key(source: Path, root: Path) -> str:
    """A hash of `source` and of all that it imports, directly or not, from volmodels or `root`."""
    _sources[source] = source.read_bytes()  # read again, since the module may have been reloaded
    files = [source]
    for file in files:
        if file not in _sources:
            _sources[file] = file.read_bytes()
        files += [new for new in _imported_files(file, _sources[file], root) if new not in files]
    return hashlib.sha256(b"\0".join(_sources[file] for file in files)).hexdigest()[:16]


@cache
def _imported_files(file: Path, text: bytes, root: Path) -> tuple[Path, ...]:
    paths = []
    for dots, module, names in _imports(text.decode(errors="replace")):
        top = module.partition(".")[0]
        if dots:
            folder = file.parents[:dots][-1]
        elif top == "volmodels":
            folder = Path(__file__).parents[1]
        elif root.name.endswith("-packages") and not file.is_relative_to(root / top):
            continue  # another installed library
        else:
            folder = root
        path = folder.joinpath(*module.split("."))
        paths += [path, *(path / name for name in names)] if path.is_dir() else [path]
    files = (path / "__init__.py" if path.is_dir() else Path(f"{path}.py") for path in paths)
    return tuple(dict.fromkeys(filter(Path.is_file, files)))


def _imports(text: str) -> Iterator[tuple[int, str, list[str]]]:
    """Each import's number of leading dots, its module, and the names that it takes from it."""
    for dots, module, rest in _IMPORT.findall(re.sub("#.*", "", text)):
        names = re.findall(r"[\w.]+", rest)
        if dots or module:
            yield len(dots), module, names
        else:
            yield from ((0, name, []) for name in names)
