"""Words on the wire: most significant bit first, with zeros filling the last byte."""

from __future__ import annotations

import struct
from collections.abc import Sequence

from qec_ros.ciphers.interface import CipherError


def packed_size(count: int, width: int) -> int:
    """Return the bytes that `count` words of `width` bits take: ⌈count · width / 8⌉."""
    return (count * width + 7) // 8


def pack(words: Sequence[int], width: int) -> bytes:
    """Pack words, each from 0 to 2^width − 1."""
    pieces = []
    for start in range(0, len(words), 8):  # Eight words always fill whole bytes.
        group, bits = 0, 0
        for word in words[start : start + 8]:
            if word >> width:
                raise CipherError(f"a word does not fit in {width} bits")
            group = group << width | word
            bits += width
        pieces.append((group << -bits % 8).to_bytes((bits + 7) // 8, "big"))
    return b"".join(pieces)


def unpack(data: bytes, count: int, width: int) -> list[int]:
    """Return the `count` words in `data`, or refuse a wrong length or a stray filling bit."""
    _check_size(data, count * width)
    mask = (1 << width) - 1
    words: list[int] = []
    for start in range(0, len(data), width):
        group = int.from_bytes(data[start : start + width].ljust(width, b"\0"), "big")
        words.extend(group >> shift & mask for shift in range(7 * width, -1, -width))
    return words[:count]


def pack_with_check(words: Sequence[int], width: int, check: int, check_width: int) -> bytes:
    """Pack words, and straight after them a check word of another width."""
    size = len(words) * width
    joined = int.from_bytes(pack(words, width), "big") >> -size % 8 << check_width | check
    size += check_width
    return (joined << -size % 8).to_bytes(packed_size(1, size), "big")


def unpack_with_check(
    data: bytes, count: int, width: int, check_width: int
) -> tuple[list[int], int]:
    """Return the words and the check word of `pack_with_check`, or refuse as `unpack` does."""
    size = count * width
    _check_size(data, size + check_width)
    joined = int.from_bytes(data, "big") >> -(size + check_width) % 8
    words = (joined >> check_width << -size % 8).to_bytes(packed_size(count, width), "big")
    return unpack(words, count, width), joined & (1 << check_width) - 1


def pack_floats(values: Sequence[float]) -> bytes:
    """Pack IEEE 754 doubles as 64-bit words."""
    return struct.pack(f">{len(values)}d", *values)


def unpack_floats(data: bytes, count: int) -> tuple[float, ...]:
    """Return the `count` doubles in `data`, or refuse a wrong length."""
    _check_size(data, count * 64)
    return struct.unpack(f">{count}d", data)


def _check_size(data: bytes, bits: int) -> None:
    if len(data) != packed_size(1, bits):
        raise CipherError(f"{len(data)} bytes are not the {bits} bits that the words take")
    if data and data[-1] & (1 << -bits % 8) - 1:
        raise CipherError("the bits after the last word are not zero")
