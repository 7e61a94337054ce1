"""Reads and writes Confluent's wire format, with the schemas of a registry."""

import re
from collections.abc import Callable
from importlib import import_module
from types import ModuleType
from typing import Any

from volstream.codecs.framing import HEADER, is_framed
from volstream.codecs.json import parse
from volstream.codecs.registry import Schema, SchemaRegistry
from volstream.errors import UserError
from volstream.messages.rejected import Rejection
from volstream.settings.formats import Format

Write = Callable[[Any], bytes]
Read = Callable[[bytes, int], Any]  # takes the value, and the position after the header

_SCHEMA_TYPES: dict[Format, str | None] = {
    "avro": None,
    "protobuf": "PROTOBUF",
    "json_schema": "JSON",
}


def load_format(name: Format) -> ModuleType:
    """A module with `schema_text`, `writer` and, for a binary format, `reader`."""
    try:
        return import_module(f"volstream.codecs.{name}")
    except ImportError as error:
        raise UserError(
            f'The format "{name}" needs {error.name}: install volstream with the extra `{name}`.'
        ) from None


def schema_of(message: type, topic: str, name: Format) -> Schema:
    """`topic` is without the prefix: it names the schema, which is the same in every deployment."""
    namespace = "volstream." + re.sub(r"\W", "_", topic)
    return Schema(load_format(name).schema_text(message, namespace), _SCHEMA_TYPES[name])


def register_writer(registry: SchemaRegistry, topic: str, schema: Schema) -> Write:
    """`topic` is the full name, which gives the subject, as in Confluent's serializers."""
    header = HEADER.pack(registry.register(f"{topic}-value", schema))
    write = load_format(_format_of(schema)).writer(schema.text)
    return lambda message: header + write(message)


class WireReader:
    """Reads each message with its writer's schema, so the schemas may evolve.

    `expected` is the only format to accept, which `[input]` has set; None accepts any.
    """

    def __init__(self, registry: SchemaRegistry, expected: Format | None) -> None:
        self._registry = registry
        self._expected = expected
        self._readers: dict[bytes, Read] = {}  # by header
        self._awaited: bytes | None = None

    def read(self, value: bytes) -> Any:
        """Raises `Rejection` for a bad message, and `RegistryUnavailable`."""
        read = self._readers.get(value[:5]) or self._load(value)
        try:
            return read(value, 5)
        except ValueError as error:
            raise Rejection(
                "bad_encoding",
                f"The message does not match its schema, {HEADER.unpack_from(value)[0]}: "
                f"{str(error)[:300]}.",
            ) from None

    def retry(self) -> None:
        """Repeats the lookup that last found the registry unavailable."""
        if self._awaited:
            try:
                self._load(self._awaited)
            except Rejection:
                self._awaited = None

    def _load(self, value: bytes) -> Read:
        if not is_framed(value):
            is_json = value.lstrip().startswith((b"{", b"["))
            raise Rejection(
                "wrong_format",
                "The message is not in Confluent's wire format, which starts with a schema id: "
                + ('for JSON, set [input] format = "json".' if is_json else "see [input] format."),
            )
        header = self._awaited = value[: HEADER.size]
        (schema_id,) = HEADER.unpack(header)
        schema = self._registry.schema(schema_id)
        read = schema and self._compile(schema_id, schema)
        self._awaited = None
        if not read:
            raise Rejection(
                "unknown_schema",
                f"The registry has no schema {schema_id}: check that the producer uses the one in "
                "[schema_registry] url.",
            )
        self._readers[header] = read
        return read

    def _compile(self, schema_id: int, schema: Schema) -> Read:
        name = _format_of(schema)
        if self._expected not in (None, name):
            detail = f'The message has a schema of another format: set [input] format = "{name}".'
            return _rejecting("wrong_format", detail)
        if name == "json_schema":
            return lambda value, start: parse(value[start:])
        module, imports = load_format(name), self._registry.imports(schema)
        try:
            read: Read = module.reader(schema.text, imports)
        except (ValueError, RecursionError) as error:
            detail = f"Schema {schema_id} cannot be used: {str(error)[:300].rstrip('.')}."
            return _rejecting("unknown_schema", detail)
        return read


def _format_of(schema: Schema) -> Format:
    return next((name for name, kind in _SCHEMA_TYPES.items() if kind == schema.kind), "avro")


def _rejecting(reason: str, detail: str) -> Read:
    def read(value: bytes, start: int) -> Any:
        raise Rejection(reason, detail)

    return read
