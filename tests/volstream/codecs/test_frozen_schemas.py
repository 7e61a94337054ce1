"""Today's schemas against those of each release, in `frozen/`, which are never rewritten."""

import tomllib

import avro.schema
import pytest
from avro.compatibility import ReaderWriterCompatibilityChecker

from tests.volstream.codecs.freeze import FROZEN, NUMBERS, TYPES, current, protobuf_fields

RELEASED = sorted(FROZEN.glob("*/*.avsc"))


def test_every_topic_is_frozen():
    assert {path.stem for path in RELEASED} == set(TYPES)


@pytest.mark.parametrize("path", RELEASED, ids=lambda path: path.stem)
def test_old_and_new_avro_read_each_other(path):
    old, new = map(avro.schema.parse, (path.read_text(), current(path.stem, "avro")))
    for reader, writer in ((new, old), (old, new)):
        result = ReaderWriterCompatibilityChecker().get_compatibility(reader, writer)
        assert not result.incompatibilities, f"a new field needs a default: {result.messages}"


@pytest.mark.parametrize("path", RELEASED, ids=lambda path: path.stem)
def test_protobuf_fields_keep_their_numbers_and_types(path):
    def wire(field):
        return field.number, field.type, field.is_repeated, getattr(field.message_type, "name", "")

    old = protobuf_fields(path.with_suffix(".proto").read_text())
    new = protobuf_fields(current(path.stem, "protobuf"))

    assert {key: wire(new[key]) for key in old} == {key: wire(old[key]) for key in old}
    listed = tomllib.loads(NUMBERS.read_text())
    unlisted = [(message, field) for message, field in new if field not in listed.get(message, ())]
    assert not unlisted, "run: python -m tests.volstream.codecs.freeze"
