"""Protobuf: the schema of a message type, a writer for it, and readers of any schema."""

import tomllib
from collections.abc import Callable, Mapping
from functools import cache
from importlib.resources import files
from typing import Any

import msgspec
from google.protobuf import json_format
from google.protobuf.descriptor import Descriptor, FieldDescriptor
from google.protobuf.message import DecodeError, Message
from google.protobuf.message_factory import GetMessageClass
from msgspec import inspect

from volstream.codecs.framing import read_varint
from volstream.codecs.logical import decimal, moment
from volstream.codecs.protoc import compile_schema
from volstream.codecs.shapes import alternatives, columns

_FIRST_MESSAGE = b"\0"  # Confluent's header goes on with the index of the message in its file
_VALUE = "google.protobuf.Value"
_SCALARS = {
    inspect.BoolType: "bool",
    inspect.IntType: "int64",
    inspect.FloatType: "double",
    inspect.StrType: "string",
}
_WRAPPED = ("Double", "Float", "Int64", "UInt64", "Int32", "UInt32", "Bool", "String", "Bytes")
_WELL_KNOWN: dict[str, Callable[[Any], Any]] = {
    "google.protobuf.Timestamp": lambda m: moment(m.seconds * 10**9 + m.nanos, 10**9),
    "google.protobuf.Struct": json_format.MessageToDict,
    _VALUE: json_format.MessageToDict,
    "google.type.Date": lambda m: f"{m.year:04}-{m.month:02}-{m.day:02}",
    "google.type.Decimal": lambda m: m.value,
    "google.type.Money": lambda m: (m.units * 10**9 + m.nanos) / 10**9,
    "confluent.type.Decimal": lambda m: decimal(m.value, m.scale),
    **{f"google.protobuf.{name}Value": lambda m: m.value for name in _WRAPPED},
}


def schema_text(message: type, namespace: str) -> str:
    """The other message types are nested in the first, so that its file defines one name."""
    root, *nested = _structs(inspect.type_info(message), {}).values()
    body = _fields(root)
    for struct in nested:
        body += ["", f"message {struct.cls.__name__} {{", *_indented(_fields(struct)), "}"]
    head = ['syntax = "proto3";', f"package {namespace};"]
    if any(_VALUE in line for line in body):
        head.append('import "google/protobuf/struct.proto";')
    return "\n".join([*head, "", f"message {message.__name__} {{", *_indented(body), "}", ""])


def writer(text: str) -> Callable[[Any], bytes]:
    message_class = GetMessageClass(compile_schema(text, {})[0])

    def write(message: Any) -> bytes:
        target = message_class()
        _fill(target, msgspec.to_builtins(message, str_keys=True))
        return _FIRST_MESSAGE + target.SerializeToString(deterministic=True)

    return write


def reader(text: str, imports: Mapping[str, str]) -> Callable[[bytes, int], Any]:
    """Raises `ValueError` for a schema that is not valid."""
    top_level = compile_schema(text, imports)
    first = GetMessageClass(top_level[0])

    def read(data: bytes, start: int) -> Any:
        try:
            if data[start] == 0:
                return _to_builtins(first.FromString(data[start + 1 :]))
            count, start = read_varint(data, start)
            candidates, descriptor = top_level, top_level[0]
            for _ in range(count):
                index, start = read_varint(data, start)
                descriptor = candidates[index]
                candidates = list(descriptor.nested_types)
            return _to_builtins(GetMessageClass(descriptor).FromString(data[start:]))
        except IndexError:
            raise ValueError("its header names no message of the schema") from None
        except (DecodeError, json_format.Error, OverflowError) as error:
            raise ValueError(str(error)) from None

    return read


def _structs(kind: inspect.Type, found: dict[str, Any]) -> dict[str, inspect.StructType]:
    for member in alternatives(kind)[0]:
        match member:
            case inspect.StructType() if member.cls.__name__ not in found:
                found[member.cls.__name__] = member
                for field in member.fields:
                    _structs(field.type, found)
            case inspect.DictType():
                _structs(member.value_type, found)
            case inspect.CollectionType():
                _structs(member.item_type, found)
    return found


@cache
def _published_order() -> dict[str, list[str]]:
    return tomllib.loads((files(__package__) / "field_numbers.toml").read_text())


def _numbered(struct: inspect.StructType) -> list[str]:
    """A published number is kept for ever, wherever a new field is declared."""
    published = _published_order().get(struct.cls.__name__, [])
    return list(dict.fromkeys([*published, *(column.name for column in columns(struct))]))


def _fields(struct: inspect.StructType) -> list[str]:
    by_name = {column.name: column for column in columns(struct)}
    lines = []
    for number, name in enumerate(_numbered(struct), 1):
        if name not in by_name:
            lines.append(f"reserved {number};")
            continue
        _, kind, default = by_name[name]
        (first, *_), is_nullable = alternatives(kind)
        match first:
            case inspect.DictType():
                declared = f"map<string, {_type_name(first.value_type)}>"
            case inspect.CollectionType():
                declared = f"repeated {_type_name(first.item_type)}"
            case _ if type(first) in _SCALARS and (is_nullable or default is not msgspec.NODEFAULT):
                declared = f"optional {_type_name(kind)}"
            case _:
                declared = _type_name(kind)
        lines.append(f"{declared} {name} = {number};")
    return lines


def _type_name(kind: inspect.Type) -> str:
    """A value of several types, such as a price's time, is text."""
    first, *others = alternatives(kind)[0]
    if isinstance(first, inspect.StructType):
        return first.cls.__name__
    return "string" if others else _SCALARS.get(type(first), _VALUE)


def _indented(lines: list[str]) -> list[str]:
    return [f"  {line}".rstrip() for line in lines]


def _is_map(field: FieldDescriptor) -> bool:
    return bool(field.message_type and field.message_type.GetOptions().map_entry)


def _fill(target: Any, values: Any) -> None:
    """Several times as fast as `json_format.ParseDict`."""
    if target.DESCRIPTOR.full_name == _VALUE:
        json_format.ParseDict(values, target)
        return
    target.SetInParent()
    for name, value in values.items():
        if value is None:
            continue
        field = target.DESCRIPTOR.fields_by_name[name]
        if _is_map(field):
            entries = getattr(target, name)
            holds_messages = field.message_type.fields_by_name["value"].message_type
            for key, item in value.items():
                if holds_messages:
                    _fill(entries[key], item)
                elif item is not None:
                    entries[key] = item
        elif field.is_repeated and field.message_type:
            for item in value:
                _fill(getattr(target, name).add(), item)
        elif field.is_repeated:
            getattr(target, name).extend(value)
        elif field.message_type:
            _fill(getattr(target, name), value)
        else:
            setattr(target, name, str(value) if field.type == field.TYPE_STRING else value)


def _to_builtins(message: Message) -> Any:
    descriptor = message.DESCRIPTOR
    if convert := _WELL_KNOWN.get(descriptor.full_name):
        return convert(message)
    values = dict(_implicit_defaults(descriptor))
    for field, value in message.ListFields():
        name, convert = _conversion(field)
        values[name] = convert(value) if convert else value
    return values


@cache
def _implicit_defaults(descriptor: Descriptor) -> dict[str, Any]:
    """Proto3 does not send a zero unless the field is `optional`."""
    defaults: dict[str, Any] = {}
    for field in descriptor.fields:
        if field.is_repeated and not _is_map(field):
            defaults[field.name] = []
        elif not (field.is_repeated or field.has_presence):
            convert = _conversion(field)[1]
            defaults[field.name] = convert(field.default_value) if convert else field.default_value
    return defaults


@cache
def _conversion(field: FieldDescriptor) -> tuple[str, Callable[[Any], Any] | None]:
    if field.message_type and _is_map(field):
        inner = _conversion(field.message_type.fields_by_name["value"])[1] or (lambda item: item)
        return field.name, lambda entries: {str(k): inner(entries[k]) for k in sorted(entries)}
    convert: Callable[[Any], Any] | None = _to_builtins if field.message_type else None
    if field.enum_type:
        convert = {value.number: value.name for value in field.enum_type.values}.get
    if field.is_repeated:
        return field.name, lambda items: list(map(convert, items) if convert else items)
    return field.name, convert
