"""Avro: the schema of a message type, a writer for it, and readers of any schema."""

import json
from collections.abc import Callable, Mapping
from io import BytesIO
from typing import Any

import fastavro
import msgspec
from fastavro.schema import SchemaParseException, UnknownType
from msgspec import inspect

from volstream.codecs.avro_reader import compile_reader
from volstream.codecs.shapes import alternatives, columns

_PRIMITIVES = {
    inspect.BoolType: "boolean",
    inspect.IntType: "long",
    inspect.FloatType: "double",
    inspect.StrType: "string",
}


def schema_text(message: type, namespace: str) -> str:
    schema = _schema(inspect.type_info(message), set())
    return json.dumps({"namespace": namespace, **schema}, separators=(",", ":"))


def writer(text: str) -> Callable[[Any], bytes]:
    schema = fastavro.parse_schema(json.loads(text))

    def write(message: Any) -> bytes:
        buffer = BytesIO()
        fastavro.schemaless_writer(buffer, schema, msgspec.to_builtins(message, str_keys=True))
        return buffer.getvalue()

    return write


def reader(text: str, imports: Mapping[str, str]) -> Callable[[bytes, int], Any]:
    """Raises `ValueError` for a schema that is not valid."""
    named: dict[str, Any] = {}
    try:
        for imported in imports.values():
            fastavro.parse_schema(json.loads(imported), named)
        return compile_reader(fastavro.parse_schema(json.loads(text), named), named)
    except (SchemaParseException, UnknownType, LookupError, TypeError, SyntaxError) as error:
        raise ValueError(str(error)) from None


def _schema(kind: inspect.Type, defined: set[type], default: Any = None) -> Any:
    members, is_nullable = alternatives(kind)
    if isinstance(members[0], inspect.AnyType):
        return ["null", *_PRIMITIVES.values()]
    union = [_single(member, defined) for member in members]
    if is_nullable:  # a default must be of a union's first type
        union.insert(0 if default in (None, msgspec.NODEFAULT) else len(union), "null")
    return union if len(union) > 1 else union[0]


def _single(kind: inspect.Type, defined: set[type]) -> Any:
    match kind:
        case inspect.StructType() if kind.cls in defined:
            return kind.cls.__name__
        case inspect.StructType():
            defined.add(kind.cls)
            fields = []
            for name, inner, default in columns(kind):
                field = {"name": name, "type": _schema(inner, defined, default)}
                if default is not msgspec.NODEFAULT:
                    field["default"] = msgspec.to_builtins(default, str_keys=True)
                fields.append(field)
            return {"type": "record", "name": kind.cls.__name__, "fields": fields}
        case inspect.DictType():
            return {"type": "map", "values": _schema(kind.value_type, defined)}
        case inspect.CollectionType():
            return {"type": "array", "items": _schema(kind.item_type, defined)}
    return _PRIMITIVES[type(kind)]
