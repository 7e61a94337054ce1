"""A table of a TOML file as a typed record, with errors that name the setting."""

import re
import tomllib
import unicodedata
from pathlib import Path
from typing import Any, TypeVar

import msgspec

from volstream.errors import UserError, suggestion

Shape = TypeVar("Shape")


class Section(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """Checks beyond types and `msgspec.Meta` go in `__post_init__`, and raise `ValueError`."""


def read_toml(path: Path) -> dict[str, Any]:
    """Also accepts a byte-order mark and UTF-16, which Windows editors write."""
    try:
        raw = path.read_bytes()
        wide = raw[:2] in (b"\xff\xfe", b"\xfe\xff")
        text = raw.decode("utf-16" if wide else "utf-8-sig")
        text = re.sub(r"\r\n?", "\n", text)
        return tomllib.loads(text)
    except OSError as error:
        raise UserError(f"Cannot read {path}: {error.strerror}.") from error
    except UnicodeDecodeError as error:
        raise UserError(f"{path} is not UTF-8 text: save it as UTF-8.") from error
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise UserError(f"{path} is not valid TOML: {error}{_pasted(text, error)}.") from error


def _pasted(text: str, error: Exception) -> str:
    """Names a character that came from a web page or a document. The line may hold a secret."""
    place = re.search(r"at line (\d+), column (\d+)", str(error))
    char = text.split("\n")[int(place[1]) - 1][int(place[2]) - 1 :][:1] if place else ""
    if not char or char not in "\u00a0\u202f\u200b“”‘’`":
        return ""
    return f"; remove or retype the {unicodedata.name(char).lower()} there"


def convert(table: Any, shape: type[Shape], source: str, within: str = "") -> Shape:
    """Converts `table` to `shape`. Errors name the file `source` and the path from `within`."""
    try:
        return msgspec.convert(table, shape)
    except msgspec.ValidationError as error:
        problem, _, location = str(error).partition(" - at `$")
        path = location.rstrip("`")
        if unknown := re.fullmatch(r"Object contains unknown field `(.*)`", problem, re.DOTALL):
            name = f"{within}{path}.{unknown[1]}".lstrip(".")
            hint = suggestion(unknown[1], _field_names(shape, path))
            raise UserError(f"{source}: unknown setting {name!r}; {hint}") from None
        place = f"{within}{path}".lstrip(".")
        if problem[1:2].islower():  # an ordinary word, not a name such as SASL_SSL
            problem = problem[0].lower() + problem[1:]
        problem += "" if problem[-1] in ".?" else "."
        raise UserError(f"{source}: {place + ': ' if place else ''}{problem}") from None


def _field_names(shape: Any, path: str) -> list[str]:
    """The fields of the record, or of any record of a union, that `path` leads to."""
    fields = _fields(msgspec.inspect.type_info(shape))
    for step in re.findall(r"\.(\w+)", path):
        fields = [inner for f in fields if f.encode_name == step for inner in _fields(f.type)]
    return list(dict.fromkeys(field.encode_name for field in fields))


def _fields(kind: msgspec.inspect.Type) -> list[msgspec.inspect.Field]:
    match kind:
        case msgspec.inspect.StructType():
            return list(kind.fields)
        case msgspec.inspect.UnionType():
            return [field for member in kind.types for field in _fields(member)]
        case msgspec.inspect.CollectionType():
            return _fields(kind.item_type)
        case msgspec.inspect.DictType():
            return _fields(kind.value_type)
    return []
