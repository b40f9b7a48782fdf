"""`effort_commands`, a `std_msgs/Float64MultiArray`: its label, and its bytes."""

from __future__ import annotations

import struct
from collections.abc import Sequence
from typing import Any, NamedTuple

SAFE_LABEL = "safe"
HELD_LABEL = "held"
_MOVED, _GUARD = "moved", "guard"
_LONGEST_STAMP = 20


class CommandLabel(NamedTuple):
    """What a command is. On the topic it is the label of the message's one dimension.

    Attributes:
        step_ns: the stamp of the joint state that the command is sent for. Outside lockstep that
            is the one that it answers.
        answers_ns: the stamp of the joint state that it was computed from. None if the command is
            the safe one, or repeats the last.
        is_moved: the command is the safe one, and something else has just moved the held arm.
        guard: the number of the guard that sends it; None if the actuator does.
    """

    step_ns: int | None = None
    answers_ns: int | None = None
    is_safe: bool = False
    is_moved: bool = False
    guard: int | None = None

    @classmethod
    def parse(cls, text: str) -> CommandLabel:
        """Read a label. That of another publisher, which may be anything, names no step."""
        step, _, content = text.partition(":")
        content = content or step
        if content != SAFE_LABEL:
            return cls(parse_stamp(step), parse_stamp(content))
        guard = parse_stamp(step.removeprefix(_GUARD)) if step.startswith(_GUARD) else None
        return cls(parse_stamp(step), None, True, step == _MOVED, guard)

    def text(self) -> str:
        """Return the label as it is sent. docs/nodes.md lists its forms."""
        if self.guard is not None:
            return f"{_GUARD}{self.guard}:{SAFE_LABEL}"
        if self.is_moved:
            return f"{_MOVED}:{SAFE_LABEL}"
        if self.step_ns is None:
            return SAFE_LABEL if self.is_safe else ""
        if self.answers_ns == self.step_ns:
            return str(self.step_ns)
        if self.answers_ns is not None:
            return f"{self.step_ns}:{self.answers_ns}"
        return f"{self.step_ns}:{SAFE_LABEL if self.is_safe else HELD_LABEL}"


SAFE = CommandLabel(is_safe=True)


class EffortWriter:
    """Serializes commands of one length, at a fraction of the cost of building the message."""

    def __init__(self, inputs: int) -> None:
        self._inputs = inputs
        self._layouts: dict[int, struct.Struct] = {}

    def write(self, label: str, efforts: Sequence[float]) -> bytes:
        """Return the serialized message."""
        size, count = len(label) + 1, self._inputs
        if size not in self._layouts:
            padded = size + -size % 4
            self._layouts[size] = struct.Struct(f"<4sII{padded}s4I{padded % 8}x{count}d")
        return self._layouts[size].pack(
            b"\0\1\0\0", 1, size, label.encode(), count, count, 0, count, *efforts
        )


def label_of(command: Any) -> str:
    """Return the label of a `Float64MultiArray`; empty if it has none."""
    return str(command.layout.dim[0].label) if command.layout.dim else ""


def parse_stamp(text: str) -> int | None:
    """Return the nanoseconds that a label gives; None if it is no whole number."""
    digits = text.removeprefix("-")
    return int(text) if digits.isdecimal() and len(digits) <= _LONGEST_STAMP else None
