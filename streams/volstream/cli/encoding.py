"""Keeps a command from failing on a character that its terminal's encoding does not have."""

import codecs
import io
import sys
import unicodedata

_HANDLER = "volstream.transliterate"
_ASCII = {"±": "+/-", "×": "x", "·": "*", "≥": ">=", "≤": "<=", "√": "sqrt ", "²": "^2", "µ": "u"}


def transliterate_output() -> None:
    codecs.register_error(_HANDLER, _transliterate)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors=_HANDLER)


def _transliterate(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    return "".join(map(_in_ascii, error.object[error.start : error.end])), error.end


def _in_ascii(character: str) -> str:
    """A Greek letter by its name, a letter without its accent, and anything else as an escape."""
    name = unicodedata.name(character, "")
    if name.startswith("GREEK") and "LETTER" in name:
        return name.partition("LETTER ")[2].split()[0].lower().replace("lamda", "lambda")
    plain = unicodedata.normalize("NFKD", character).encode("ascii", "ignore").decode()
    return _ASCII.get(character) or plain or character.encode("ascii", "backslashreplace").decode()
