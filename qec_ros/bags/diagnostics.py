"""Reads `diagnostic_msgs/DiagnosticArray` from CDR, with no ROS."""

from __future__ import annotations

import struct
from typing import NamedTuple


class NodeStatus(NamedTuple):
    """One `DiagnosticStatus`. A node of the loop gives its namespace as `hardware_id`."""

    level: int
    name: str
    message: str
    hardware_id: str
    values: dict[str, str]


def parse_statuses(data: bytes) -> list[NodeStatus]:
    """Return the statuses in a serialized array; none if it is malformed."""
    cursor = _Cursor(data)
    try:
        cursor.number(), cursor.number(), cursor.text()  # The header.
        return [cursor.status() for _ in range(cursor.number())]
    except (struct.error, IndexError):
        return []


class _Cursor:
    def __init__(self, data: bytes) -> None:
        self._data = data
        self._layout = "<I" if data[1:2] == b"\x01" else ">I"
        self._at = 4

    def status(self) -> NodeStatus:
        level = self._data[self._at]
        self._at += 1
        name, message, hardware_id = self.text(), self.text(), self.text()
        values = {self.text(): self.text() for _ in range(self.number())}
        return NodeStatus(level, name, message, hardware_id, values)

    def number(self) -> int:
        self._at += -self._at % 4 + 4
        return int(struct.unpack_from(self._layout, self._data, self._at - 4)[0])

    def text(self) -> str:
        length = self.number()
        (text,) = struct.unpack_from(f"{length}s", self._data, self._at)
        self._at += length
        return str(text[:-1].decode(errors="replace"))
