"""The plant's view of `effort_commands`: what is applied now, and whether it came in time."""

from __future__ import annotations

import math
import time
from collections.abc import Sequence

from qec_ros.loop.efforts import SAFE_LABEL
from qec_ros.loop.tally import Tally


class Answers:
    """Holds the latest sound command, and matches it to the state that it answers.

    Attributes:
        inputs: the latest command; zeros before the first.
        latency: seconds from the awaited state to its answer; None while there is none.
        silent_steps: states awaited since the latest command.
        safe: whether the latest command was the safe one.
    """

    def __init__(self, inputs: int, tally: Tally) -> None:
        self.inputs = [0.0] * inputs
        self.latency: float | None = None
        self.silent_steps = 0
        self.safe = False
        self._tally = tally
        self._label = ""
        self._since = 0.0

    def expect(self, stamp_ns: int) -> None:
        """Await the answer to the state with this stamp, from now."""
        self._label, self._since, self.latency = str(stamp_ns), time.perf_counter(), None
        self.silent_steps += 1

    def receive(self, label: str, inputs: Sequence[float]) -> bool:
        """Take in a command, and tell whether it is the first answer to the awaited state."""
        if len(inputs) != len(self.inputs) or not all(map(math.isfinite, inputs)):
            self._tally.count("bad_command", "a command has the wrong length, or is not finite")
            return False
        if self.latency is not None:
            return False
        self.inputs, self.silent_steps, self.safe = list(inputs), 0, label == SAFE_LABEL
        if label and label == self._label:
            self.latency = time.perf_counter() - self._since
        return self.latency is not None
