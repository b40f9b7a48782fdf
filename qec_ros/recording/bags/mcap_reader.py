"""Reads an MCAP file from front to back. It needs no index, so a file cut short opens too."""

from __future__ import annotations

import os
import struct
import zlib
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import IO

from qec_ros.recording.bags import mcap_format as mcap
from qec_ros.recording.bags.storage import (
    LARGEST_RECORD,
    LATEST_NS,
    CutShort,
    Damaged,
    Stored,
    decompress,
)

_HEAD = mcap.RECORD_HEAD
_NEEDED = (mcap.SCHEMA, mcap.CHANNEL, mcap.MESSAGE, mcap.CHUNK)


def read_mcap(path: Path, types: Collection[str]) -> Iterator[Stored]:
    """Yield the messages of these types. At the first fault, raise `Damaged` or `CutShort`."""
    with path.open("rb") as file:
        size = file.seek(0, os.SEEK_END)
        file.seek(max(size - len(mcap.MAGIC), len(mcap.MAGIC)))
        finished = file.read() == mcap.MAGIC
        file.seek(len(mcap.MAGIC))
        try:
            yield from _Scan(types).records_of(file, size)
        except (Damaged, struct.error, ValueError) as error:
            if not finished:
                raise CutShort(_what_is_left(file.tell(), size)) from None
            fault = str(error) if isinstance(error, Damaged) else "a record is malformed"
            raise Damaged(f"{fault}, before byte {min(file.tell(), size)}") from None


def _what_is_left(at: int, size: int) -> str:
    return f"it is damaged too, and its last {size - at} bytes were not read" if at < size else ""


class _Scan:
    def __init__(self, types: Collection[str]) -> None:
        self._types = types
        self._schemas: dict[int, str] = {}
        self._channels: dict[int, tuple[str, str] | None] = {}

    def records_of(self, file: IO[bytes], size: int) -> Iterator[Stored]:
        while True:
            head = file.read(_HEAD.size)
            opcode, length = _HEAD.unpack(head)
            if opcode in (mcap.DATA_END, mcap.FOOTER) and length in (4, 20):
                return
            if not opcode or (opcode in _NEEDED and length > LARGEST_RECORD):
                raise Damaged("a record has no type, or is too long")
            if opcode == mcap.CHUNK:
                yield from self._chunk(file.read(length), length)
            elif opcode in _NEEDED:
                yield from self._records(head + file.read(length))
            else:
                file.seek(min(file.tell() + length, size))

    def _chunk(self, body: bytes, length: int) -> Iterator[Stored]:
        _, _, size, crc = mcap.CHUNK_HEAD.unpack_from(body)
        method, at = mcap.read_text(body, mcap.CHUNK_HEAD.size)
        (stored_size,) = struct.unpack_from("<Q", body, at)
        records = body[at + 8 : at + 8 + stored_size]  # A later version may add fields after them.
        if len(body) < length:
            yield from self._records(b"" if method else records)
            raise Damaged("a chunk runs past the end of the file")
        if method:
            records = decompress(method, records)
        if len(records) != size or crc not in (0, zlib.crc32(records)):
            raise Damaged("a chunk fails its checksum")
        yield from self._records(records)

    def _records(self, data: bytes) -> Iterator[Stored]:
        channels, end = self._channels, 0
        read_head, read_message = _HEAD.unpack_from, mcap.MESSAGE_HEAD.unpack_from
        head_size, message_size = _HEAD.size, mcap.MESSAGE_HEAD.size
        while end < len(data):
            opcode, length = read_head(data, end)
            at = end + head_size
            end = at + length
            if end > len(data):
                raise Damaged("a record runs past the end of its chunk")
            if opcode != mcap.MESSAGE:
                self._define(opcode, data[at:end])
                continue
            channel, _, received, sent = read_message(data, at)
            if channel not in channels or received > LATEST_NS:
                raise Damaged("a message has an unknown channel, or an impossible time")
            if named := channels[channel]:
                sent = sent if sent <= LATEST_NS and sent != received else 0
                yield named[0], named[1], received, sent, data[at + message_size : end]

    def _define(self, opcode: int, body: bytes) -> None:
        if opcode == mcap.SCHEMA:
            self._schemas[struct.unpack_from("<H", body)[0]] = mcap.read_text(body, 2)[0]
        elif opcode == mcap.CHANNEL:
            channel, schema = struct.unpack_from("<HH", body)
            topic, type_name = mcap.read_text(body, 4)[0], self._schemas.get(schema, "")
            self._channels[channel] = (topic, type_name) if type_name in self._types else None
        elif not opcode:
            raise Damaged("a record has no type")
