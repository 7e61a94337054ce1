"""Splits text in any encoding, with any line ending, into UTF-8 lines."""

import codecs
from collections.abc import Iterable, Iterator
from itertools import chain

from volstream.files.formats.encoding import LENIENT
from volstream.files.formats.sources import Source
from volstream.files.limits import LINE_LENGTH, Limit


def file_lines(source: Source, encoding: str, limit: Limit = LINE_LENGTH) -> Iterator[bytes]:
    chunks = check_line_length(source.name, source.chunks(), limit)
    return chain.from_iterable(complete_lines(chunks, encoding))


def check_line_length(name: str, chunks: Iterable[bytes], limit: Limit) -> Iterator[bytes]:
    length = 0
    for chunk in chunks:
        length = 0 if b"\n" in chunk or b"\r" in chunk else length + len(chunk)
        limit.check(name, length)
        yield chunk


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
