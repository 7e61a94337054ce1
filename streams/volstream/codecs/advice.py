"""Recognizes the format of a message that could not be read, and names the setting for it."""

from typing import Any

import msgspec

from volstream.codecs import connect
from volstream.codecs.framing import HEADER, is_framed
from volstream.messages.price import Price

_NUMBERS = [field.name for field in msgspec.structs.fields(Price) if field.type == float | None]
_FIELDS = "set [input] fields = {{ symbol = {0}, time = {0}, close = {0} }}."


def advice(value: bytes) -> str:
    """A sentence, or nothing."""
    if is_framed(value):
        found = "It is in Confluent's wire format: set [input] format = "
        if value[HEADER.size :].startswith((b'{"', b"[{")):
            return f'{found}"json_schema".'
        return f'{found}"avro" or "protobuf", and [schema_registry] url.'
    if value.startswith((b"Obj\x01", b"\xc3\x01")):
        return (
            "It is Avro without a schema id: write it with a schema registry's serializer, and "
            'set [input] format = "avro".'
        )
    try:
        document = msgspec.json.decode(value)
    except (ValueError, RecursionError):
        return ""
    return _advice_on_json(document) if isinstance(document, dict) else ""


def _advice_on_json(document: dict[str, Any]) -> str:
    has_schema = connect.has_schema(document)
    inner = document["payload"] if has_schema else document
    if isinstance(inner, dict) and connect.is_change_event(inner):
        return "It is a change event of Debezium: " + _FIELDS.format('"after.COLUMN"')
    if has_schema:
        return "It is in Kafka Connect's envelope: " + _FIELDS.format('"payload.NAME"')
    if "symbol" not in document or "time" not in document:
        if batch := batch_key(document):
            return f'If its prices are in `{batch}`, set [input] batch = "{batch}", and fields.'
        return "If its fields have other names, " + _FIELDS.format('"PATH"')
    for name in _NUMBERS:
        if _is_number_as_text(document.get(name)):
            return f'To read numbers from text, set [input] fields = {{ {name} = "{name}" }}.'
    return ""


def batch_key(document: dict[str, Any]) -> str | None:
    """The first key that holds a list of objects."""
    for key, value in document.items():
        if isinstance(value, list) and value and isinstance(value[0], dict):
            return key[:60]
    return None


def _is_number_as_text(value: Any) -> bool:
    return isinstance(value, str) and value.lstrip("-").replace(".", "", 1).isdigit()
