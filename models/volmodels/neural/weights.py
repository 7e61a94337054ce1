"""Trained weights, and the bytes that they are stored as."""

import zlib
from collections.abc import Mapping
from dataclasses import dataclass

import msgspec
import numpy as np

from volmodels.elementary import Singles
from volmodels.errors import DataError
from volmodels.neural.description import NetworkDescription

# Covers the layout below, and the meaning of the signals and of the outputs.
FORMAT = 1


@dataclass(frozen=True)
class Weights:
    description: NetworkDescription
    center: Singles  # each input is standardized by its mean and spread in the training data
    spread: Singles
    parameters: Mapping[str, Singles]  # under torch's names, with the member as the first axis


class _Array(msgspec.Struct, array_like=True):
    shape: tuple[int, ...]
    values: bytes  # little-endian float32


class _Body(msgspec.Struct):
    description: NetworkDescription
    center: _Array
    spread: _Array
    parameters: dict[str, _Array]


class _Envelope(msgspec.Struct):
    format: int
    checksum: int
    body: bytes


def encode(weights: Weights) -> bytes:
    parameters = {name: _packed(values) for name, values in weights.parameters.items()}
    body = msgspec.msgpack.encode(
        _Body(weights.description, _packed(weights.center), _packed(weights.spread), parameters)
    )
    return msgspec.msgpack.encode(_Envelope(FORMAT, zlib.crc32(body), body))


def decode(payload: bytes) -> Weights:
    """Raises `DataError` for anything but complete, finite weights in this format."""
    try:
        envelope = msgspec.msgpack.decode(payload, type=_Envelope)
        if envelope.format != FORMAT:
            raise ValueError(f"they are in format {envelope.format}, not {FORMAT}")
        if zlib.crc32(envelope.body) != envelope.checksum:
            raise ValueError("their checksum is wrong")
        body = msgspec.msgpack.decode(envelope.body, type=_Body)
        center, spread = _unpacked(body.center), _unpacked(body.spread)
        if center.ndim != 1 or center.shape != spread.shape or not (spread > 0).all():
            raise ValueError("their scaler is malformed")
        parameters = {name: _unpacked(array) for name, array in body.parameters.items()}
    except (ValueError, msgspec.DecodeError) as error:
        raise DataError(f"The weights cannot be used: {error}.") from error
    return Weights(body.description, center, spread, parameters)


def _packed(values: Singles) -> _Array:
    return _Array(values.shape, values.astype("<f4").tobytes())


def _unpacked(array: _Array) -> Singles:
    values = np.frombuffer(array.values, "<f4").reshape(array.shape)
    if not np.isfinite(values).all():
        raise ValueError("some are not finite")
    return values
