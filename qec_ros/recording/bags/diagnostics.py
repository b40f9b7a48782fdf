"""Reads a node's status from CDR with no ROS, and says what a recording may hold of it."""

from __future__ import annotations

import re
import struct
from typing import NamedTuple

from qec_ros.config.table import CONTROLLER, KEY_SOURCE, PUBLIC_SETTINGS, RECORDER
from qec_ros.faults import FRAME_FAULTS, Fault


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


_BLIND_NODES = (CONTROLLER, KEY_SOURCE, RECORDER)
"""These know nothing of the plant, so all that they say is public."""
PUBLIC_FAULTS = (
    *(*FRAME_FAULTS, Fault.LATE),
    *(Fault.LINK_TOO_LOSSY, Fault.LINK_TOO_SLOW, Fault.MISSED_STEPS, Fault.STALE, Fault.KEY_LOST),
    *(Fault.NO_KEY, Fault.UNKNOWN_KEY, Fault.SATURATED, Fault.CLAMPED, Fault.SAFE_STOPS),
)
_FIGURES = (
    *PUBLIC_SETTINGS,
    *("frames", "steps", "commands", "key_steps_left", "safe", "round_trip", "jitter", "loss"),
    *PUBLIC_FAULTS,
)
RUNNING = re.compile(r"running|moving|passing commands on")
"""How the status of a node that is doing its job begins."""
_NOT_RUNNING = re.compile(
    r"safe command(: (no good command|no command has come yet|the link is too slow))?"
    r"|waiting for (key|usable joint_states|the (actuator|controller|recorder|loop))"
)


def public_status(status: NodeStatus) -> NodeStatus:
    """Return the status with only fixed phrases, and the figures that say nothing of the motion."""
    if status.name in _BLIND_NODES:
        return status
    faults = [fault.value for fault in PUBLIC_FAULTS if f"; {fault.value}: " in status.message]
    if found := RUNNING.match(status.message):
        level, state = int(bool(faults)), found[0]
    else:
        found = _NOT_RUNNING.match(status.message)
        level, state = status.level, found[0] if found else "not running"
    figures = {name: value for name, value in status.values.items() if name in _FIGURES}
    return status._replace(level=level, message="; ".join([state, *faults]), values=figures)
