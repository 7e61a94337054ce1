"""Detects the encoding of a text file."""

import codecs
import re

from volstream.errors import UserError
from volstream.files.cells.headings import is_time_heading, parse_heading
from volstream.files.formats.sheet import NoTableError

_BOMS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = (
    *("cp1252", "cp1250", "cp1251", "cp1254", "cp1253", "gb18030", "cp932", "cp949", "cp950"),
    *("mac_roman", "cp850"),
)
_BYTES_SEARCHED = 4096
_CONTROL = re.compile(r"[\x01-\x08\x0e-\x19]")


def _decode_as_cp1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


# The error handler for UTF-8 files that contain a few Windows-1252 characters.
LENIENT = "volstream-cp1252"
codecs.register_error(LENIENT, _decode_as_cp1252)


def decode_head(name: str, head: bytes, stated: str | None) -> tuple[str, str]:
    """Return the encoding and the decoded start of the file."""
    encoding = next((found for mark, found in _BOMS.items() if head.startswith(mark)), None)
    encoding = encoding or stated or _guess_encoding(head)
    try:
        if not head.startswith(tuple(_BOMS)):
            encoding = _with_byte_order(encoding, head)
        text = head.decode(encoding, LENIENT)
    except (LookupError, UnicodeError):
        raise UserError(
            f"--encoding {encoding} is not known: try utf-8, cp1252 or another of Python's names."
        ) from None
    if len(_CONTROL.findall(text)) > len(text) / 50 or text.startswith("%PDF"):
        raise NoTableError(f"{name} is not text, a workbook or Parquet: export it as CSV.")
    return encoding, text


def is_guess(head: bytes, encoding: str) -> bool:
    """Whether the text is in a code page that no known heading confirms."""
    if encoding not in ("utf-8", *_CODE_PAGES) or "\ufffd" not in _as_utf8(head):
        return False
    return not _known_words(head[:_BYTES_SEARCHED].decode(encoding, "replace"))


def _as_utf8(head: bytes) -> str:
    return codecs.getincrementaldecoder("utf-8")("replace").decode(head)


def json_encoding(found: str, stated: str | None) -> str:
    """JSON is always Unicode: a line with an invalid byte is rejected, as it is in a topic."""
    return found if stated or found.startswith("utf-") else "utf-8"


def _with_byte_order(encoding: str, head: bytes) -> str:
    """Without a byte order mark, infer the order of UTF-16 or UTF-32 from the zero bytes."""
    name = codecs.lookup(encoding).name
    if (width := {"utf-16": 2, "utf-32": 4}.get(name)) is None:
        return encoding
    leads_with_zeros = head[::width].count(0) > head[width - 1 :: width].count(0)
    return f"{name}-{'be' if leads_with_zeros else 'le'}"


def _guess_encoding(head: bytes) -> str:
    if max(head[::2].count(0), head[1::2].count(0)) > len(head) / 4:
        return "utf-16"
    text = _as_utf8(head)
    broken = text.count("\ufffd")
    if not broken:
        return "utf-8"
    # A file does not declare its code page, but only the right one decodes to known headings.
    valid = sum(not letter.isascii() for letter in text) - broken
    candidates = ("utf-8", *_CODE_PAGES) if valid >= broken else _CODE_PAGES
    start = head[:_BYTES_SEARCHED]
    return max(candidates, key=lambda page: _known_words(start.decode(page, "replace")))


def _known_words(text: str) -> int:
    foreign = {word for word in re.findall(r"\w+", text) if not word.isascii()}
    return sum(bool(parse_heading(word).exact_role) or is_time_heading(word) for word in foreign)
