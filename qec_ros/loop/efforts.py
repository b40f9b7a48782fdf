"""`effort_commands` as the bytes of a `std_msgs/Float64MultiArray` (CDR).

The label of its one dimension is "safe" for the safe command. Otherwise it is the stamp, in
nanoseconds, of the joint state that the command answers.
"""

from __future__ import annotations

import struct
from typing import Any

SAFE_LABEL = "safe"


class EffortWriter:
    """Serializes commands of one length, at a fraction of the cost of building the message."""

    def __init__(self, inputs: int) -> None:
        self._inputs = inputs
        self._layouts: dict[int, struct.Struct] = {}

    def write(self, label: str, efforts: list[float]) -> bytes:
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
