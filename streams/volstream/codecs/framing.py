"""Confluent's wire format: a zero byte, the schema's id in four bytes, and then the message."""

import struct

HEADER = struct.Struct(">xI")


def is_framed(value: bytes) -> bool:
    """JSON in UTF-16 also starts with a zero. Its third byte is one too, and its second is not."""
    return len(value) >= HEADER.size and value[0] == 0 and value[1:3] not in (b"{\0", b"[\0")


def read_varint(data: bytes, position: int) -> tuple[int, int]:
    """A zigzag varint, as Avro and Confluent's Protobuf header write them, and where it ends."""
    number = shift = 0
    for byte in data[position : position + 10]:
        position += 1
        if byte < 128:
            number += byte << shift
            return ~(number >> 1) if number & 1 else number >> 1, position
        number += byte - 128 << shift
        shift += 7
    raise ValueError("a number is cut off, or has more than 64 bits")
