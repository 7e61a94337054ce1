"""State as a file to move or keep: JSON lines, with a last line that shows that it is complete."""

from collections.abc import Iterable
from typing import BinaryIO

import msgspec

from volstream.errors import UserError

Records = dict[str, bytes]

_FORMAT = 1


class _Head(msgspec.Struct):
    volstream_state: int


class _Line(msgspec.Struct, omit_defaults=True):
    records: Records | None = None  # of one symbol or portfolio, in base64
    lines: int | None = None  # on the last line: how many held records


def write_archive(out: BinaryIO, groups: Iterable[Records]) -> int:
    """Returns how many groups it wrote."""
    out.write(msgspec.json.encode(_Head(_FORMAT)) + b"\n")
    count = 0
    for records in groups:
        out.write(msgspec.json.encode(_Line(records)) + b"\n")
        count += 1
    out.write(msgspec.json.encode(_Line(lines=count)) + b"\n")
    out.flush()
    return count


def read_archive(file: BinaryIO, name: str) -> Records:
    lines = (text for line in file if (text := line.removeprefix(b"\xef\xbb\xbf").strip()))
    try:
        version = msgspec.json.decode(next(lines, b""), type=_Head).volstream_state
    except (ValueError, RecursionError):
        raise UserError(f"{name} is not what `volstream state export` writes.") from None
    if version > _FORMAT:
        raise UserError(f"{name} has format {version}: upgrade volstream to import it.")
    try:
        entries = [msgspec.json.decode(line, type=_Line) for line in lines]
    except (ValueError, RecursionError):
        entries = []
    if not entries or entries[-1].lines != len(entries) - 1:
        raise UserError(f"{name} is truncated or damaged: export it again.")
    return {key: record for entry in entries for key, record in (entry.records or {}).items()}
