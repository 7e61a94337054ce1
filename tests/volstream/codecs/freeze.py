"""Records today's schemas, with which later ones must stay compatible.

python -m tests.volstream.codecs.freeze          appends new fields to field_numbers.toml
python -m tests.volstream.codecs.freeze NAME     also writes the folder frozen/NAME, for a release
"""

import json
import sys
import textwrap
import tomllib
from pathlib import Path

from volstream import codecs
from volstream.codecs.protoc import compile_schema
from volstream.codecs.wire import schema_of
from volstream.kafka.formats import OUTPUTS
from volstream.messages.price import PRICES_TOPIC, Price

FROZEN = Path(__file__).with_name("frozen")
NUMBERS = Path(codecs.__file__).with_name("field_numbers.toml")
TYPES = {PRICES_TOPIC: Price} | {kind.topic: kind for kind in OUTPUTS}
SUFFIXES = {"avro": ".avsc", "protobuf": ".proto"}


def current(topic, name):
    return schema_of(TYPES[topic], topic, name).text


def protobuf_fields(text):
    """By the names of the message and the field."""
    (root,) = compile_schema(text, {})
    messages = [root, *(m for m in root.nested_types if not m.GetOptions().map_entry)]
    return {(message.name, field.name): field for message in messages for field in message.fields}


def append_numbers():
    text = NUMBERS.read_text()
    order = tomllib.loads(text)
    for topic in TYPES:
        for message, field in protobuf_fields(current(topic, "protobuf")):
            if field not in order.setdefault(message, []):
                order[message].append(field)
    lines = [line for line in text.splitlines() if line.startswith("#")]
    for message, fields in order.items():
        lines += textwrap.wrap(f"{message} = {json.dumps(fields)}", 100, subsequent_indent="    ")
    NUMBERS.write_text("\n".join(lines) + "\n")


if __name__ == "__main__":
    append_numbers()
    for release in sys.argv[1:]:
        (FROZEN / release).mkdir(parents=True)
        for topic in TYPES:
            for name, suffix in SUFFIXES.items():
                (FROZEN / release / f"{topic}{suffix}").write_text(
                    current(topic, name).rstrip() + "\n"
                )
