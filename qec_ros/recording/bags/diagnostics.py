"""Reads a node's status from CDR with no ROS, and says what a recording may hold of it."""

from __future__ import annotations

import re
import struct
from typing import NamedTuple

from qec_ros.config.table import CONTROLLER, KEY_SOURCE, PUBLIC_SETTINGS, RECORDER
from qec_ros.faults import FRAME_FAULTS, Fault
from qec_ros.loop.follower import NOT_ENGAGED

_FAULT_NAMES = {fault.value for fault in Fault}


class NodeStatus(NamedTuple):
    """One `DiagnosticStatus`. A node of the loop gives its namespace as `hardware_id`."""

    level: int
    name: str
    message: str
    hardware_id: str
    values: dict[str, str]

    @property
    def node(self) -> str:
        """The node's name, without its namespace."""
        return self.name.rpartition("/")[2]

    @property
    def news(self) -> list[str]:
        """The faults that it has counted since its last status."""
        parts = self.message.split("; ")[1:]
        return [name for part in parts if (name := part.partition(":")[0]) in _FAULT_NAMES]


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
    *(Fault.LINK_TOO_LOSSY, Fault.LINK_TOO_SLOW, Fault.STALE, Fault.KEY_LOST),
    *(Fault.NO_KEY, Fault.UNKNOWN_KEY, Fault.SATURATED, Fault.CLAMPED, Fault.SAFE_STOPS),
)
_FIGURES = (
    *PUBLIC_SETTINGS,
    *("frames", "steps", "commands", "key_steps_left", "safe", "round_trip", "jitter", "loss"),
    *("lost_steps", "late_steps", "last_step", "safe_share", "safe_seconds", "duration"),
    *PUBLIC_FAULTS,
)
_LAST_FIGURES = ("ended", "run_failure", "shortfall", "mode", "followed_share", Fault.BRAKED)
"""What a recording keeps of a last status too, so that it tells whether the loop worked."""
RUNNING = re.compile(r"running|moving|passing commands on")
"""How the status of a node that is doing its job begins."""
_NOT_RUNNING = re.compile(
    r"safe command(: (no good command|no command has come yet|the link is too slow))?"
    r"|waiting for (key|usable joint_states|the (actuator|controller|recorder|loop))"
    r"|the loop diverged|no state has been answered in time|there has been no key"
)


def public_status(status: NodeStatus) -> NodeStatus:
    """Return the status with only fixed phrases, and the figures that say nothing of the motion."""
    if status.node in _BLIND_NODES:
        return status
    faults = [name for name in status.news if name in PUBLIC_FAULTS]
    # Whether a follower is engaged shows where the leader is.
    if found := RUNNING.match(status.message.replace(NOT_ENGAGED, "running", 1)):
        level, state = int(bool(faults)), found[0]
    else:
        found = _NOT_RUNNING.match(status.message)
        level, state = status.level, found[0] if found else "not running"
    kept = (*_FIGURES, *_LAST_FIGURES) if "ended" in status.values else _FIGURES
    figures = {name: value for name, value in status.values.items() if name in kept}
    return status._replace(level=level, message="; ".join([state, *faults]), values=figures)
