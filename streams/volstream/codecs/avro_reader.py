"""Reads Avro with Python code that is generated for each writer's schema.

fastavro interprets the schema again for each message, which takes several times as long as all the
rest of a worker's work on a tick. It is the reference in the tests and in `benchmarks/formats.py`.
"""

import struct
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

from volstream.codecs import connect
from volstream.codecs.framing import read_varint
from volstream.codecs.logical import date_text, decimal, local_moment, moment

_NO_BRANCH = "else: raise ValueError('a union has no such branch')"
_PER_SECOND = {"millis": 10**3, "micros": 10**6, "nanos": 10**9}
_TIMES: dict[str, Callable[[int], int | str]] = {
    "date": date_text,
    **{f"timestamp-{u}": partial(moment, per_second=n) for u, n in _PER_SECOND.items()},
    **{f"local-timestamp-{u}": partial(local_moment, per_second=n) for u, n in _PER_SECOND.items()},
    **connect.TIMES,
}


def compile_reader(schema: Any, named: dict[str, Any]) -> Callable[[bytes, int], Any]:
    """Takes what `fastavro.parse_schema` gives, and the named schemas that it collected.

    The result reads the message that starts at a position. It raises `ValueError`.
    """
    generator = _Generator(named)
    root = generator.function(schema)
    # Of the schema's text, only field names are in the source, and they are quoted by `repr`.
    exec("\n".join(generator.source), generator.scope)
    read_root = generator.scope[root]

    def read(data: bytes, start: int) -> Any:
        try:
            value, end = read_root(data, start)
        except (LookupError, struct.error):
            raise ValueError("it ends too early, or has an unknown enum symbol") from None
        except (OverflowError, RecursionError, TypeError) as error:
            raise ValueError(str(error)) from None
        if end != len(data):
            raise ValueError(f"it has {len(data):,} bytes, and its schema describes {end:,}")
        return value

    return read


class _Generator:
    """Each generated function takes the bytes `b` and a position `i`, and returns (value, i)."""

    def __init__(self, named: dict[str, Any]) -> None:
        self.source: list[str] = []
        self.scope: dict[str, Any] = {
            "varint": read_varint,
            "length": _read_length,
            "double": struct.Struct("<d").unpack_from,
            "float": struct.Struct("<f").unpack_from,
            "blocks": _read_blocks,
            "decimal": decimal,
        }
        self._named = named
        self._functions: dict[int, str] = {}

    def function(self, schema: Any) -> str:
        schema = self._resolve(schema)
        if id(schema) not in self._functions:
            name = self._functions[id(schema)] = f"read{len(self._functions)}"
            if isinstance(schema, dict) and schema["type"] in ("record", "error"):
                body = self._record(schema)
            else:
                body = ["v = None", *self._lines(schema, "v"), "return v, i"]
            self.source += [f"def {name}(b, i):", *_indented(body)]
        return self._functions[id(schema)]

    def _resolve(self, schema: Any) -> Any:
        if isinstance(schema, dict) and "name" in schema:
            return self._named.get(schema["name"], schema)
        return self._named.get(schema, schema) if isinstance(schema, str) else schema

    def _record(self, schema: dict[str, Any]) -> list[str]:
        types = {str(field["name"]): field["type"] for field in schema["fields"]}
        lines = [f"r = {self._constant(dict.fromkeys(types))}.copy()"]
        lines += [line for name in types for line in self._lines(types[name], f"r[{name!r}]")]
        if schema["name"] == connect.VARIABLE_DECIMAL:
            return [*lines, "return decimal(r['value'], r['scale']), i"]
        return [*lines, "return r, i"]

    def _lines(self, schema: Any, target: str) -> list[str]:
        schema = self._resolve(schema)
        if isinstance(schema, list):
            return self._union(schema, target)
        if isinstance(schema, str):
            schema = {"type": schema}
        lines = self._plain(schema, target)
        logical = schema.get("logicalType") or schema.get("connect.name")
        if schema["type"] in ("int", "long") and logical in _TIMES:
            lines.append(f"{target} = {self._constant(_TIMES[logical])}({target})")
        elif schema["type"] in ("bytes", "fixed") and logical == "decimal":
            lines.append(f"{target} = decimal({target}, {int(schema.get('scale', 0))})")
        return lines

    def _union(self, members: list[Any], target: str) -> list[str]:
        if len(members) == 2 and members[0] == "null":  # most of a tick's fields
            value = _indented(self._lines(members[1], target))
            return ["if not b[i]: i += 1", "elif b[i] == 2:", " i += 1", *value, _NO_BRANCH]
        lines = ["n = b[i]; i += 1"]
        if len(members) > 64:  # the index may take two bytes
            lines = ["n, i = varint(b, i); n *= 2"]
        for index, member in enumerate(members):
            lines.append(f"{'elif' if index else 'if'} n == {2 * index}:")
            lines += _indented(self._lines(member, target))
        return [*lines, _NO_BRANCH]

    def _plain(self, schema: dict[str, Any], target: str) -> list[str]:
        match kind := schema["type"]:
            case "null":
                return ["pass"]  # every target starts as None
            case "boolean":
                return [f"{target} = b[i] != 0; i += 1"]
            case "int" | "long":
                return [f"{target}, i = varint(b, i)"]
            case "double":
                return [f"{target}, = double(b, i); i += 8"]
            case "float":
                return [f"{target}, = float(b, i); i += 4"]
            case "string" | "bytes":
                return [
                    "n = b[i]",
                    "if n & 129: n, i = length(b, i)",
                    "else: n >>= 1; i += 1",
                    f"{target} = b[i:i + n]{'.decode()' if kind == 'string' else ''}; i += n",
                ]
            case "fixed":
                size = abs(int(schema["size"]))
                return [f"{target} = b[i:i + {size}]; i += {size}"]
            case "enum":
                symbols = self._constant(dict(enumerate(schema["symbols"])))
                return ["n, i = varint(b, i)", f"{target} = {symbols}[n]"]
            case "array":
                return [f"{target}, i = blocks(b, i, {self.function(schema['items'])})"]
            case "map":
                reads = f"{self.function(schema['values'])}, {self.function('string')}"
                return [f"{target}, i = blocks(b, i, {reads})"]
            case "record" | "error":
                return [f"{target}, i = {self.function(schema)}(b, i)"]
        raise ValueError(f"unknown type {kind!r}")

    def _constant(self, value: Any) -> str:
        name = f"constant{len(self.scope)}"
        self.scope[name] = value
        return name


def _indented(lines: Iterable[str]) -> list[str]:
    return [f" {line}" for line in lines]


def _read_length(data: bytes, position: int) -> tuple[int, int]:
    length, position = read_varint(data, position)
    if length < 0:
        raise ValueError("a length is negative")
    return length, position


def _read_blocks(data: bytes, position: int, read: Any, read_key: Any = None) -> tuple[Any, int]:
    """An array; with `read_key`, a map."""
    items: list[Any] = []
    keys: list[str] = []
    while True:
        count, position = read_varint(data, position)
        if count == 0:
            return dict(zip(keys, items, strict=True)) if read_key else items, position
        if count < 0:  # the block's size in bytes follows
            _, position = read_varint(data, position)
        if len(items) + abs(count) > len(data):  # nulls take no bytes, so nothing else ends them
            raise ValueError("an array has more items than the message has bytes")
        for _ in range(abs(count)):
            if read_key:
                key, position = read_key(data, position)
                keys.append(key)
            item, position = read(data, position)
            items.append(item)
