"""Splits text in any encoding, with any line ending, into UTF-8 lines."""

import codecs
from collections.abc import Iterable, Iterator
from functools import partial

from volstream.files.formats.encoding import LENIENT
from volstream.files.formats.sources import HEAD_BYTES, Source


def file_lines(source: Source, encoding: str) -> Iterator[bytes]:
    with source.open() as stream:
        for lines in complete_lines(iter(partial(stream.read, HEAD_BYTES), b""), encoding):
            yield from lines


def complete_lines(chunks: Iterable[bytes], encoding: str) -> Iterator[list[bytes]]:
    """Yield the lines that each chunk completes, in UTF-8. UTF-8 input is not validated."""
    if not encoding.startswith("utf-8"):
        chunks = (text.encode() for text in codecs.iterdecode(chunks, encoding, LENIENT))
    unfinished: list[bytes] = []
    after_return = False
    for chunk in chunks:
        if after_return:
            chunk = chunk.removeprefix(b"\n")
        after_return = chunk.endswith(b"\r")
        end = max(chunk.rfind(b"\n"), chunk.rfind(b"\r")) + 1
        if end:
            yield b"".join([*unfinished, chunk[:end]]).removeprefix(codecs.BOM_UTF8).splitlines()
            unfinished.clear()
        unfinished.append(chunk[end:])
    if last := b"".join(unfinished).removeprefix(codecs.BOM_UTF8):
        yield [last]
