"""The codecs that `[input]` and `[output]` choose. Internal topics are always plain JSON."""

from collections.abc import Callable, Sequence
from typing import Any

import msgspec

from volstream.codecs import json
from volstream.codecs.framing import HEADER, is_framed
from volstream.codecs.layout import layout_of
from volstream.codecs.mapping import FieldMapping
from volstream.codecs.registry import SchemaRegistry
from volstream.codecs.shapes import restore
from volstream.codecs.wire import WireReader, Write, load_format, register_writer, schema_of
from volstream.errors import UserError
from volstream.messages.envelope import Envelope, Record
from volstream.messages.output import Message
from volstream.messages.price import Price
from volstream.messages.rejected import Rejection
from volstream.settings.formats import Format
from volstream.settings.schema import Settings


class InputCodec:
    """Of the topic of prices. Its methods may raise `RegistryUnavailable`."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._input = own = settings.input
        self._mapping = FieldMapping(own)
        self._wire = None
        if own.format in ("avro", "protobuf"):
            self._wire = WireReader(_registry(settings, "input", own.format), own.format)
        self._parse = self._wire.read if self._wire else _parse_json

    def check(self) -> None:
        """Raises while the schema that `decode` last needed is still unavailable."""
        if self._wire:
            self._wire.retry()

    def decode(self, records: Sequence[Record], source: str) -> list[Envelope[Price]]:
        if not self._input.is_mapped:
            return json.decode_prices(records, source)
        envelopes: list[Envelope[Price]] = []
        parse, rows_of, price_of = self._parse, self._mapping.rows, self._mapping.price
        for record in records:
            value, offset = record.value, record.offset
            try:
                rows = rows_of(parse(json.check_size(value)))
                for item, (row, own) in enumerate(rows):
                    raw = value if len(rows) == 1 else json.encode(own)
                    try:
                        envelopes.append(Envelope(price_of(row), source, offset, raw, item))
                    except Rejection as error:
                        envelopes.append(Envelope(None, source, offset, raw, item, _cause(error)))
            except Rejection as error:
                envelopes.append(Envelope(None, source, offset, value, 0, _cause(error)))
            except RecursionError as error:
                envelopes.append(Envelope(None, source, offset, value, 0, json.explain(error)))
        return envelopes

    def writer(self) -> Callable[[Price], bytes]:
        """Writes what `decode` reads. Registers the schema, if the format has one."""
        own, layout = self._input, layout_of(self._input)
        write: Write = json.encode
        if own.format != "json":
            registry = _registry(self._settings, "input", own.format)
            schema = schema_of(layout.kind, "prices", own.format)
            write = register_writer(registry, self._settings.prefix + own.topic, schema)
        return lambda price: write(layout.build(price))


class OutputCodec:
    """Of the topics of `outputs`. Its methods may raise `RegistryUnavailable`."""

    def __init__(self, settings: Settings, outputs: Sequence[type[Message]]) -> None:
        self._prefix, self._format = settings.prefix, settings.output.format
        self._types = {kind.topic: kind for kind in outputs}
        self._shapes = {kind.topic: msgspec.inspect.type_info(kind) for kind in outputs}
        self._writers: dict[str, Write] = {}
        self.registry = None
        if self._format != "json":
            self.registry = _registry(settings, "output", self._format)
        elif settings.schema_registry.url:
            self.registry = SchemaRegistry(settings.schema_registry)
        self._wire = self.registry and WireReader(self.registry, None)

    def register(self, topics: Sequence[str]) -> None:
        """Call it before `encode`, which then never needs the registry."""
        if self.registry and self._format != "json":
            for topic in topics:
                if topic not in self._writers:
                    schema = schema_of(self._types[topic], topic, self._format)
                    name = self._prefix + topic
                    self._writers[topic] = register_writer(self.registry, name, schema)

    def encode(self, message: Message) -> bytes:
        return self._writers.get(message.topic, json.encode)(message)

    def to_json(self, topic: str, value: bytes) -> bytes:
        """Whatever its format: a topic may hold several. What cannot be read stays as it is."""
        if not (is_framed(value) and topic in self._types):
            return value
        if value.startswith(b'{"', HEADER.size):
            return value[HEADER.size :]
        if not self._wire:
            raise UserError(
                f"{self._prefix}{topic} holds Avro or Protobuf: set [schema_registry] url."
            )
        try:
            fields = restore(self._wire.read(value), self._shapes[topic])
            return json.encode(msgspec.convert(fields, self._types[topic], str_keys=True))
        except UserError:
            raise
        except (Rejection, ValueError, TypeError, AttributeError):
            return value


def _registry(settings: Settings, table: str, name: Format) -> SchemaRegistry:
    load_format(name)
    if not settings.schema_registry.url:
        raise UserError(f'[{table}] format = "{name}" needs [schema_registry] url.')
    return SchemaRegistry(settings.schema_registry)


def _parse_json(value: bytes) -> Any:
    is_json_schema = value[0] == 0 and value[HEADER.size :].lstrip().startswith((b"{", b"["))
    return json.parse(value[HEADER.size :] if is_json_schema else value)


def _cause(rejection: Rejection) -> tuple[str, str]:
    return rejection.reason, rejection.detail
