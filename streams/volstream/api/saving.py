"""What `save` and `restore` share in `Forecaster` and `Market`."""

from volstream.engine.records import DamagedRecord, Shape, deserialize
from volstream.errors import UserError


def with_changes(records: dict[str, bytes], changes: dict[str, bytes | None]) -> dict[str, bytes]:
    return {key: record for key, record in (records | changes).items() if record is not None}


def read_saved(saved: bytes, shape: type[Shape]) -> Shape:
    try:
        return deserialize(saved, shape)
    except DamagedRecord as damage:
        raise UserError(f"These bytes are not what `save` gave: {damage}.") from None
