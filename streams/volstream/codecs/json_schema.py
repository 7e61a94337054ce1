"""JSON Schema: the message after the header is plain JSON, so only writing needs a schema."""

import json
from collections.abc import Callable
from typing import Any

import msgspec

from volstream.codecs.json import encode

_DRAFT = "http://json-schema.org/draft-07/schema#"  # the one that every registry knows


def schema_text(message: type, namespace: str) -> str:
    """Objects are closed: a registry takes a new field in an open one as incompatible."""
    _, definitions = msgspec.json.schema_components([message], ref_template="#/definitions/{name}")
    for definition in definitions.values():
        definition.pop("description", None)  # a reworded docstring is not a new version
        definition["additionalProperties"] = False
    root = definitions.pop(message.__name__) | {"title": f"{namespace}.{message.__name__}"}
    schema = {"$schema": _DRAFT, **root, "definitions": definitions}
    return json.dumps(schema, separators=(",", ":"))


def writer(text: str) -> Callable[[Any], bytes]:
    return encode
