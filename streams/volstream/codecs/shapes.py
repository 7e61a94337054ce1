"""What the schemas of every format are derived from: the types of our messages."""

from typing import Any, NamedTuple

import msgspec
from msgspec import inspect


class Column(NamedTuple):
    """One field of a message, under its name in JSON."""

    name: str
    kind: inspect.Type
    default: Any  # `msgspec.NODEFAULT` if the field is required


def columns(struct: inspect.StructType) -> list[Column]:
    """The tag, such as `type`, comes first."""
    tags = [struct.tag_field] if struct.tag_field else []
    found = [Column(name, inspect.StrType(), msgspec.NODEFAULT) for name in tags]
    for field in struct.fields:
        has_factory = field.default_factory is not msgspec.NODEFAULT
        default = field.default_factory() if has_factory else field.default
        found.append(Column(field.encode_name, field.type, default))
    return found


def alternatives(kind: inspect.Type) -> tuple[list[inspect.Type], bool]:
    """The types that a value may have apart from None, and whether it may be None.

    A `Literal` counts as its plain type: a new symbol in an enum would break older readers.
    """
    members = kind.types if isinstance(kind, inspect.UnionType) else (kind,)
    plain = [_plain(member) for member in members if not isinstance(member, inspect.NoneType)]
    return plain, len(plain) < len(members)


def _plain(kind: inspect.Type) -> inspect.Type:
    if isinstance(kind, inspect.Metadata):
        return _plain(kind.type)
    if isinstance(kind, inspect.LiteralType):
        return inspect.type_info(type(kind.values[0]))
    return kind


def restore(value: Any, kind: inspect.Type) -> Any:
    """Turns what a binary format gave into what JSON would hold, for `msgspec.convert`.

    Protobuf has no null, cannot tell an empty list from a missing one, and keeps no order in maps.
    """
    (first, *_), is_nullable = alternatives(kind)
    is_collection = isinstance(first, inspect.DictType | inspect.CollectionType)
    if is_nullable and (value is None or (is_collection and not value)):
        return None
    if value is None:
        return {} if isinstance(first, inspect.DictType) else None
    match first:
        case inspect.StructType():
            return {
                name: restore(value.get(name), inner)
                for name, inner, default in columns(first)
                if value.get(name) is not None or default is msgspec.NODEFAULT
            }
        case inspect.DictType(key_type=inspect.IntType()):
            return {key: restore(value[key], first.value_type) for key in sorted(value, key=int)}
        case inspect.DictType():
            return {key: restore(item, first.value_type) for key, item in value.items()}
        case inspect.CollectionType():
            return [restore(item, first.item_type) for item in value]
    return value
