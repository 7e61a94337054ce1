"""Opens files, including compressed files and the members of zip archives."""

import bz2
import gzip
import lzma
import os
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path, PurePath
from typing import IO, Any

from volstream.errors import UserError, suggestion
from volstream.files import limits
from volstream.files.cells.headings import clean_text
from volstream.files.formats.encoding import LENIENT

HEAD_BYTES = 1 << 16
_MAX_NESTING = 4
# Magic numbers.
ZIP = b"PK\x03\x04"
DECOMPRESSORS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_WORKBOOK_MEMBERS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}


@dataclass(frozen=True)
class Source:
    """Bytes that can be read from their start any number of times."""

    name: str  # for messages
    stem: str  # the symbol, if there is a single series
    opener: Callable[[], AbstractContextManager[IO[bytes]]]
    in_archive: bool = False

    @contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        try:
            with self.opener() as stream:
                yield stream
        except (EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as error:
            raise UserError(f"{self.name} is damaged or truncated: {error}.") from None
        except OSError as error:
            raise UserError(f"{self.name} cannot be read: {error.strerror or error}.") from None

    def head(self) -> bytes:
        with self.open() as stream:
            return stream.read(HEAD_BYTES)

    def chunks(self) -> Iterator[bytes]:
        with self.open() as stream:
            yield from iter(partial(stream.read, HEAD_BYTES), b"")

    def read(self) -> bytearray:
        """The whole content, for the formats that must be held in memory."""
        content = bytearray()
        for chunk in self.chunks():
            content += chunk
            limits.DOCUMENT_BYTES.check(self.name, len(content))
        return content


class UnpackingBudget:
    """Counts the bytes and the files that one input unpacks to, through every nested archive."""

    def __init__(self, source: Source) -> None:
        with source.open() as stream:
            self._packed = stream.seek(0, os.SEEK_END)
        self._name = source.name
        self._bytes = self._files = 0

    def spend(self, size: int, files: int = 0) -> None:
        self._bytes += size
        self._files += files
        limits.ZIP_MEMBERS.check(self._name, self._files)
        if self._bytes > limits.UNPACKED_RATIO * self._packed:
            limits.UNPACKED_BYTES.check(self._name, self._bytes)


def stem_of(name: str) -> str:
    """`BRK.B.csv.gz` gives `BRK.B`."""
    path = PurePath(name)
    if path.suffix.lower() in (".gz", ".bz2", ".xz", ".zip"):
        path = PurePath(path.stem)
    return clean_text(path.stem)


def file_source(path: Path) -> Source:
    try:
        if path.is_dir():
            raise UserError(f"{path} is a folder: name the files in it, as in {path / '*.csv'}.")
        path.stat()
    except FileNotFoundError:
        raise UserError(f"{path} does not exist.") from None
    except OSError as error:
        raise UserError(f"{path} cannot be read: {error.strerror}.") from None
    name = path.name.encode(errors="surrogateescape").decode(errors=LENIENT)
    return Source(name, stem_of(name), lambda: path.open("rb"))


def unpack(source: Source, wanted: str | None) -> list[Source]:
    """The source itself, or the files inside it. The content decides, not the file extension."""
    return _unpack(source, wanted, UnpackingBudget(source), 0)


def _unpack(
    source: Source, wanted: str | None, budget: UnpackingBudget, depth: int
) -> list[Source]:
    if depth > _MAX_NESTING:
        raise UserError(f"{source.name} has too many nested archives: unpack it first.")
    head = source.head()
    for magic, decompressor in DECOMPRESSORS.items():
        if head.startswith(magic):
            inner = replace(source, opener=partial(_decompressed, source, decompressor))
            for chunk in inner.chunks():  # these formats do not state their unpacked size
                budget.spend(len(chunk))
            return _unpack(inner, wanted, budget, depth + 1)
    if not head.startswith(ZIP):
        return [source]
    with source.open() as stream, zipfile.ZipFile(stream) as archive:
        names = archive.namelist()
        budget.spend(sum(member.file_size for member in archive.infolist()), len(names))
    if _WORKBOOK_MEMBERS.intersection(names):
        return [source]
    names = [
        name
        for name in names
        if not name.endswith("/") and not PurePath(name).name.startswith((".", "__MACOSX"))
    ]
    members = [
        Source(
            f"{source.name} ({name})",
            stem_of(name) if len(names) > 1 else source.stem,
            partial(_member, source, name),
            in_archive=True,
        )
        for name in _select_members(source, names, wanted)
    ]
    return [inner for member in members for inner in _unpack(member, None, budget, depth + 1)]


def _select_members(source: Source, names: list[str], wanted: str | None) -> list[str]:
    if not names:
        raise UserError(f"{source.name} is an empty archive.")
    if wanted is None or len(names) == 1:
        return names
    if chosen := [name for name in names if wanted in (name, PurePath(name).name, stem_of(name))]:
        return chosen
    raise UserError(f"{source.name} holds no file {wanted!r}: {suggestion(wanted, names)}")


@contextmanager
def _decompressed(source: Source, decompressor: Callable[[IO[bytes]], Any]) -> Iterator[IO[bytes]]:
    with source.opener() as outer, decompressor(outer) as inner:
        yield inner


@contextmanager
def _member(source: Source, name: str) -> Iterator[IO[bytes]]:
    with source.opener() as outer, zipfile.ZipFile(outer) as archive:
        try:
            inner = archive.open(name)
        except RuntimeError:
            raise UserError(
                f"{source.name} is encrypted or uses an unsupported compression: unpack it first."
            ) from None
        with inner:
            yield inner


def only_member(source: Source, wanted: str | None) -> Source:
    """The single file in a source. An archive of several files is an error."""
    members = unpack(source, wanted)
    if len(members) > 1:
        names = ", ".join(member.stem for member in members[:8])
        raise UserError(f"{source.name} holds several files ({names}): choose one with --sheet.")
    return members[0]
