"""`effort_commands`, a `std_msgs/Float64MultiArray`: how it is written, and how it is heard.

The label of its one dimension is "safe" for the safe command. Otherwise it is the stamp, in
nanoseconds, of the joint state that the command answers.
"""

from __future__ import annotations

import math
import struct
import time
from collections.abc import Sequence
from typing import Any

from qec_ros.aliases import keeps_released_names
from qec_ros.loop.faults import FaultCounts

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


@keeps_released_names
class LatestCommand:
    """Holds the latest sound command, and matches it to the state that it answers.

    Attributes:
        inputs: the latest command; zeros before the first.
        latency: seconds from the awaited state to its answer; None while there is none.
        silent_steps: states awaited since the latest command.
        safe: whether the latest command was the safe one.
    """

    def __init__(self, inputs: int, faults: FaultCounts) -> None:
        self.inputs = [0.0] * inputs
        self.latency: float | None = None
        self.silent_steps = 0
        self.safe = False
        self._faults = faults
        self._label = ""
        self._since = 0.0

    def expect(self, stamp_ns: int) -> None:
        """Await the answer to the state with this stamp, from now."""
        self._label, self._since, self.latency = str(stamp_ns), time.perf_counter(), None
        self.silent_steps += 1

    def receive(self, label: str, inputs: Sequence[float]) -> bool:
        """Take in a command, and tell whether it is the first answer to the awaited state."""
        if len(inputs) != len(self.inputs) or not all(map(math.isfinite, inputs)):
            self._faults.count("bad_command", "a command has the wrong length, or is not finite")
            return False
        if self.latency is not None:
            return False
        self.inputs, self.silent_steps, self.safe = list(inputs), 0, label == SAFE_LABEL
        if label and label == self._label:
            self.latency = time.perf_counter() - self._since
        return self.latency is not None
