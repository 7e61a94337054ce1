"""What the tests of formats share."""

from types import SimpleNamespace

import msgspec

from volstream.codecs.topics import InputCodec
from volstream.settings.schema import Settings


def decode(values, **table):
    """The envelopes that a worker with this `[input]` table would get."""
    return decode_with(InputCodec(Settings({"input": table})), values)


def decode_with(codec, values):
    encoded = [v if v is None or isinstance(v, bytes) else msgspec.json.encode(v) for v in values]
    records = [SimpleNamespace(offset=offset, value=value) for offset, value in enumerate(encoded)]
    return codec.decode(records, "feed/0")


def outcomes(envelopes):
    """Each price, or the reason for its rejection."""
    return [envelope.message or envelope.error[0] for envelope in envelopes]
