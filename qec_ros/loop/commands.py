"""`effort_commands`, a `std_msgs/Float64MultiArray`: how it is written, and how it is heard.

The label of its one dimension is "safe" for the safe command. Otherwise it is the stamp, in
nanoseconds, of the joint state that the command answers. In lockstep every step needs a command.
Where that is not the step's own answer, the label is `STAMP:CONTENT`, and the content is an
earlier stamp, "held" or "safe".
"""

from __future__ import annotations

import math
import struct
import time
from collections import OrderedDict
from collections.abc import Sequence
from typing import Any

from qec_ros.aliases import keeps_released_names
from qec_ros.errors import RunError
from qec_ros.loop.faults import FaultCounts
from qec_ros.loop.scorecard import Scorecard

SAFE_LABEL = "safe"
HELD_LABEL = "held"
_MOST_AWAITED = 10_000
_PATIENCE = 30.0
_LONGEST_PAUSE = 2.5
"""A longer time between two states is the plant's own pause, and not a wait for an answer."""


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


def split_label(label: str) -> tuple[str, str]:
    """Return the stamp of the step that a command is for, and what it is: a stamp, safe or held."""
    step, _, content = label.partition(":")
    return step, content or step


@keeps_released_names
class LatestCommand:
    """Holds the latest sound command, and matches each one to the state that it answers.

    Attributes:
        inputs: the latest command; zeros before the first.
        latency: seconds from the latest state to the command for its step; None until then.
        silent_steps: states awaited since the latest command.
        safe: whether the latest command was the safe one.
        answered: how many states have been answered.
        overtaken: how many states have been left unanswered while a later one was answered.
        unanswered_for: the seconds for which states have been sent since the latest answer.
    """

    def __init__(
        self, inputs: int, faults: FaultCounts, scorecard: Scorecard | None = None
    ) -> None:
        """`scorecard` is told of each answer, however many steps it took."""
        self.inputs = [0.0] * inputs
        self.latency: float | None = None
        self.silent_steps = self.answered = self.overtaken = 0
        self.safe = False
        self.unanswered_for = 0.0
        self._faults = faults
        self._scorecard = scorecard
        self._label = ""
        self._since = time.perf_counter()
        self._awaited: OrderedDict[str, tuple[float, Sequence[float]]] = OrderedDict()

    def expect(self, stamp_ns: int, state: Sequence[float] = ()) -> None:
        """Await the answer to the state with this stamp, from now."""
        now = time.perf_counter()
        if self._awaited:
            self.unanswered_for += min(now - self._since, _LONGEST_PAUSE)
        self._label, self._since, self.latency = str(stamp_ns), now, None
        self.silent_steps += 1
        self._awaited[self._label] = now, state
        if len(self._awaited) > _MOST_AWAITED:
            self._awaited.popitem(last=False)

    def receive(self, label: str, inputs: Sequence[float]) -> bool:
        """Take in a command, and tell whether it is the first for the latest state's step."""
        if len(inputs) != len(self.inputs) or not all(map(math.isfinite, inputs)):
            self._faults.count("bad_command", "a command has the wrong length, or is not finite")
            return False
        if self.latency is not None:
            return False
        step, content = split_label(label)
        self.inputs, self.silent_steps, self.safe = list(inputs), 0, content == SAFE_LABEL
        if content in self._awaited:
            self._note_answer(content)
        if step and step == self._label:
            self.latency = time.perf_counter() - self._since
        return self.latency is not None

    def require_answers(self) -> None:
        """End a run that should end by itself, but whose states have long gone unanswered."""
        if self.unanswered_for > _PATIENCE:
            raise RunError(f"no state has been answered in time for {_PATIENCE:g} s")

    def _note_answer(self, label: str) -> None:
        while (oldest := self._awaited.popitem(last=False))[0] != label:
            self.overtaken += 1
        since, state = oldest[1]
        self.answered, self.unanswered_for = self.answered + 1, 0.0
        if self._scorecard is not None:
            latency = time.perf_counter() - since
            self._scorecard.answer(state, self.inputs, latency, in_flight=len(self._awaited))
