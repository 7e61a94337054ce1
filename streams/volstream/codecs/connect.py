"""The envelopes of Kafka Connect's JSON converter and of Debezium."""

from base64 import b64decode
from collections.abc import Callable
from functools import partial
from typing import Any

from volstream.codecs.logical import date_text, decimal, moment
from volstream.messages.rejected import Rejection

DECIMAL = "org.apache.kafka.connect.data.Decimal"
VARIABLE_DECIMAL = "io.debezium.data.VariableScaleDecimal"
# By the name that Connect gives a schema. Each takes an integer.
TIMES: dict[str, Callable[[int], int | str]] = {
    "org.apache.kafka.connect.data.Date": date_text,
    "org.apache.kafka.connect.data.Timestamp": partial(moment, per_second=10**3),
    "io.debezium.time.Date": date_text,
    "io.debezium.time.Timestamp": partial(moment, per_second=10**3),
    "io.debezium.time.MicroTimestamp": partial(moment, per_second=10**6),
    "io.debezium.time.NanoTimestamp": partial(moment, per_second=10**9),
}


def has_schema(document: dict[str, Any]) -> bool:
    """Whether the converter wrote it with `schemas.enable`."""
    return len(document) == 2 and "schema" in document and "payload" in document


def is_change_event(document: dict[str, Any]) -> bool:
    return "op" in document and ("after" in document or "before" in document)


def payload(document: dict[str, Any]) -> Any:
    """With the logical types that its schema declares converted."""
    try:
        return _convert(document["payload"], document["schema"])
    except (ValueError, TypeError, LookupError, AttributeError, OverflowError) as error:
        raise Rejection(
            "bad_field", f"Kafka Connect's payload does not match its schema: {str(error)[:200]}."
        ) from None


def _convert(value: Any, schema: dict[str, Any] | None) -> Any:
    if value is None or schema is None:
        return value
    name = schema.get("name")
    if name in TIMES:
        return TIMES[name](value)
    if name == DECIMAL and isinstance(value, str):  # a number, with `decimal.format=NUMERIC`
        return decimal(b64decode(value, validate=True), int(schema["parameters"]["scale"]))
    if name == VARIABLE_DECIMAL:
        return decimal(b64decode(value["value"], validate=True), value["scale"])
    match schema["type"]:
        case "struct":
            return {f["field"]: _convert(value.get(f["field"]), f) for f in schema["fields"]}
        case "array":
            return [_convert(item, schema["items"]) for item in value]
        case "map" if isinstance(value, dict):
            return {key: _convert(item, schema["values"]) for key, item in value.items()}
    return value
