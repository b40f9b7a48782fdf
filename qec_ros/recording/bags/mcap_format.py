"""The records of the MCAP file format that a rosbag2 uses, from https://mcap.dev/spec.

The `mcap` library has no Ubuntu package, and its writer keeps each chunk in memory, where a kill
loses it. So the few records needed are written and read here, and the tests hold them against
that library and against `rosbags`.
"""

from __future__ import annotations

import struct
from collections.abc import Mapping

MAGIC = b"\x89MCAP0\r\n"

HEADER, FOOTER, SCHEMA, CHANNEL, MESSAGE, CHUNK, MESSAGE_INDEX, CHUNK_INDEX = range(1, 9)
STATISTICS, METADATA, METADATA_INDEX, SUMMARY_OFFSET, DATA_END = range(11, 16)

RECORD_HEAD = struct.Struct("<BQ")
"""The opcode, and the length of what follows."""
MESSAGE_HEAD = struct.Struct("<HIQQ")
"""The channel, a sequence number, and the times of receipt and of sending, in ns."""
CHUNK_HEAD = struct.Struct("<QQQI")
"""The first and last time of receipt, and the size and CRC-32 of the uncompressed records."""


def record(opcode: int, *parts: bytes) -> bytes:
    """Return a whole record."""
    body = b"".join(parts)
    return RECORD_HEAD.pack(opcode, len(body)) + body


def sized(content: str | bytes) -> bytes:
    """Return a string or an array, after its length in bytes."""
    data = content.encode() if isinstance(content, str) else content
    return struct.pack("<I", len(data)) + data


def text_map(pairs: Mapping[str, str]) -> bytes:
    """Return a map from strings to strings."""
    return sized(b"".join(sized(key) + sized(value) for key, value in pairs.items()))


def number_map(pairs: Mapping[int, int]) -> bytes:
    """Return a map from channels to 64-bit numbers."""
    return sized(b"".join(struct.pack("<HQ", *pair) for pair in pairs.items()))


def read_text(data: bytes, at: int) -> tuple[str, int]:
    """Return the string that starts at `at`, and where it ends."""
    end = at + 4 + struct.unpack_from("<I", data, at)[0]
    if end > len(data):
        raise ValueError("a string is longer than its record")
    return data[at + 4 : end].decode(errors="replace"), end
