"""Writes an indexed MCAP file that can be read up to its last message at any moment.

Messages go straight to the end of an open chunk, whose head is then rewritten to cover them. A
kill between the two steps leaves them after the chunk, where they are valid records too.
"""

from __future__ import annotations

import os
import struct
import zlib
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import yaml

import qec_ros
from qec_ros.recording.bags import mcap_format as mcap
from qec_ros.recording.bags.mcap_format import number_map, record, sized, text_map
from qec_ros.recording.bags.message_types import TYPE_HASHES, Topic

_CHUNK_BYTES = 1 << 20
_INDEX_ENTRY = struct.Struct("<QQ")


class Message(NamedTuple):
    """One message in CDR. `topic` is its topic's place in the writer's list."""

    topic: int
    received_ns: int
    sent_ns: int
    data: bytes


@dataclass
class _Chunk:
    at: int
    first_ns: int = 0
    last_ns: int = 0
    size: int = 0
    crc: int = 0
    index: dict[int, bytearray] = field(default_factory=lambda: defaultdict(bytearray))

    def head(self) -> bytes:
        fields = mcap.CHUNK_HEAD.pack(self.first_ns, self.last_ns, self.size, self.crc)
        fields += sized("") + struct.pack("<Q", self.size)
        return mcap.RECORD_HEAD.pack(mcap.CHUNK, len(fields) + self.size) + fields


class McapWriter:
    """A new MCAP file. After an `OSError` it holds whole records, and can still be finished."""

    def __init__(self, path: Path, topics: Sequence[Topic], metadata: Mapping[str, str]) -> None:
        """`metadata` becomes the record named rosbag2, which says how the QoS is spelt."""
        self.counts: Counter[int] = Counter()
        """The messages written, by their topic's place."""
        self.first_ns = self.last_ns = 0
        self._schemas = [_schema(number, topic) for number, topic in enumerate(topics, 1)]
        self._channels = [_channel(number, topic) for number, topic in enumerate(topics, 1)]
        self._chunk: _Chunk | None = None
        self._chunk_indexes: list[bytes] = []
        self._end = 0
        self._file = path.open("xb", buffering=0)
        try:
            header = record(mcap.HEADER, sized("ros2"), sized(f"qec_ros {qec_ros.__version__}"))
            self._append(b"".join((mcap.MAGIC, header, *self._schemas, *self._channels)))
            entry = record(mcap.METADATA, sized("rosbag2"), text_map(metadata))
            place = struct.pack("<QQ", self._append(entry), len(entry))
            self._metadata_index = record(mcap.METADATA_INDEX, place, sized("rosbag2"))
        except OSError:
            self._file.close()
            raise

    def write(self, messages: Sequence[Message]) -> None:
        """Hand the messages to the operating system, so that they outlive this process."""
        if not messages:
            return
        times = [message.received_ns for message in messages]
        first_ns, last_ns = min(times), max(times)
        records = [
            record(mcap.MESSAGE, mcap.MESSAGE_HEAD.pack(topic + 1, 0, received, sent), data)
            for topic, received, sent, data in messages
        ]
        data = b"".join(records)
        if chunk := self._chunk:
            self._append(data)
        else:
            chunk = _Chunk(self._end, first_ns, last_ns)
            self._append(chunk.head() + data)
            self._chunk = chunk
        for message, entry in zip(messages, records, strict=True):
            chunk.index[message.topic + 1] += _INDEX_ENTRY.pack(message.received_ns, chunk.size)
            chunk.size += len(entry)
        chunk.first_ns, chunk.last_ns = min(chunk.first_ns, first_ns), max(chunk.last_ns, last_ns)
        chunk.crc = zlib.crc32(data, chunk.crc)
        self.first_ns = min(self.first_ns, first_ns) if self.counts else first_ns
        self.last_ns = max(self.last_ns, last_ns)
        self.counts.update(message.topic for message in messages)
        os.pwrite(self._file.fileno(), chunk.head(), chunk.at)
        if chunk.size >= _CHUNK_BYTES:
            self._end_chunk()

    def finish(self) -> None:
        """Write the summary, which lets readers seek, and close the file."""
        with self._file:
            self._end_chunk()
            self._append(record(mcap.DATA_END, bytes(4)))
            summary, offsets = b"", b""
            for group in filter(None, map(b"".join, self._summary_groups())):
                place = struct.pack("<BQQ", group[0], self._end + len(summary), len(group))
                offsets += record(mcap.SUMMARY_OFFSET, place)
                summary += group
            places = struct.pack("<QQ", self._end, self._end + len(summary))
            tail = summary + offsets + mcap.RECORD_HEAD.pack(mcap.FOOTER, len(places) + 4) + places
            self._append(tail + struct.pack("<I", zlib.crc32(tail)) + mcap.MAGIC)
            os.fsync(self._file.fileno())

    def _summary_groups(self) -> Iterable[list[bytes]]:
        topics = len(self._channels)
        totals = (self.counts.total(), topics, topics, 0, 1, len(self._chunk_indexes))
        statistics = record(
            mcap.STATISTICS,
            struct.pack("<QHIIIIQQ", *totals, self.first_ns, self.last_ns),
            number_map({topic + 1: self.counts[topic] for topic in range(topics)}),
        )
        indexes = self._chunk_indexes, [self._metadata_index]
        return self._schemas, self._channels, [statistics], *indexes

    def _end_chunk(self) -> None:
        if (chunk := self._chunk) is None:
            return
        places, indexes = {}, b""
        for channel, entries in sorted(chunk.index.items()):
            places[channel] = self._end + len(indexes)
            indexes += record(mcap.MESSAGE_INDEX, struct.pack("<H", channel), sized(bytes(entries)))
        length = self._append(indexes) - chunk.at
        self._chunk_indexes.append(
            record(
                mcap.CHUNK_INDEX,
                struct.pack("<4Q", chunk.first_ns, chunk.last_ns, chunk.at, length),
                number_map(places),
                struct.pack("<Q", len(indexes)),
                sized(""),
                struct.pack("<QQ", chunk.size, chunk.size),
            )
        )
        self._chunk = None

    def _append(self, data: bytes) -> int:
        """Write all of `data` or none of it, and return where it starts."""
        at, done = self._end, 0
        try:
            while done < len(data):
                done += os.pwrite(self._file.fileno(), data[done:], at + done)
        except OSError:
            with suppress(OSError):
                self._file.truncate(at)
            raise
        self._end += done
        return at


def _schema(number: int, topic: Topic) -> bytes:
    texts = (topic.type_name, "ros2msg", topic.definition)
    return record(mcap.SCHEMA, struct.pack("<H", number), *map(sized, texts))


def _channel(number: int, topic: Topic) -> bytes:
    metadata = {
        "offered_qos_profiles": yaml.safe_dump(topic.offered_qos, sort_keys=False),
        "topic_type_hash": TYPE_HASHES[topic.type_name],
    }
    names = sized(topic.name) + sized("cdr")
    return record(mcap.CHANNEL, struct.pack("<HH", number, number), names, text_map(metadata))
