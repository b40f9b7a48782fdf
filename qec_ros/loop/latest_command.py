"""The commands as the plant gets them, matched to their states."""

from __future__ import annotations

import math
from collections import OrderedDict
from collections.abc import Sequence
from typing import NamedTuple

from qec_ros.arm.commands import CommandLabel
from qec_ros.errors import RunError
from qec_ros.faults import Fault, FaultCounts
from qec_ros.loop.scorecard import Scorecard
from qec_ros.loop.watchdog import StepWatchdog

RUN_PATIENCE = 30.0
"""Seconds after which a run with a `duration` gives up on a loop that does not work."""
_MOST_AWAITED = 10_000
_LONGEST_PAUSE = 2.5
"""A longer time between two states is the plant's own pause, and not a wait for an answer."""


class _Awaited(NamedTuple):
    since_ns: int
    state: Sequence[float]


def is_sound(values: Sequence[float], inputs: int, faults: FaultCounts) -> bool:
    """Tell whether a command has a finite number for each input, and count it if not."""
    if len(values) == inputs and all(map(math.isfinite, values)):
        return True
    faults.count(Fault.BAD_COMMAND, "a command has the wrong length, or is not finite")
    return False


class LatestCommand:
    """Holds the latest sound command, and scores each answer, however many steps it took.

    Attributes:
        inputs: the latest command; zeros before the first.
        latency: seconds from the latest state to the command for its step; None until then.
        watchdog: has a cause once commands have stopped.
        was_safe: whether the latest command was labelled as the safe one.
        answered: how many states have been answered.
    """

    def __init__(
        self, inputs: int, max_missed_steps: int, faults: FaultCounts, scorecard: Scorecard | None
    ) -> None:
        self.inputs = [0.0] * inputs
        self.latency: float | None = None
        self.watchdog = StepWatchdog(max_missed_steps)
        self.was_safe = False
        self.answered = 0
        self._faults = faults
        self._scorecard = scorecard
        self._stamp_ns: int | None = None
        self._since_ns = 0
        self._unanswered_for = 0.0
        self._awaited: OrderedDict[int, _Awaited] = OrderedDict()

    @property
    def is_safe(self) -> bool:
        """Whether the plant is under a safe command: the loop's, or for want of any its own."""
        return self.was_safe or bool(self.watchdog.cause) or not self.answered

    def on_state(self, stamp_ns: int, state: Sequence[float], now_ns: int) -> None:
        """Await the answer to the state with this stamp. `now_ns` is on the steady clock."""
        if self._awaited:
            self._unanswered_for += min((now_ns - self._since_ns) / 1e9, _LONGEST_PAUSE)
        self._stamp_ns, self._since_ns, self.latency = stamp_ns, now_ns, None
        self.watchdog.miss()  # Unless a command comes before the step ends.
        self._awaited[stamp_ns] = _Awaited(now_ns, state)
        if len(self._awaited) > _MOST_AWAITED:
            self._awaited.popitem(last=False)

    def on_command(self, label: CommandLabel, values: Sequence[float], now_ns: int) -> bool:
        """Take in a command, and tell whether it is the first for the latest state's step."""
        if not is_sound(values, len(self.inputs), self._faults):
            return False
        is_first = self.latency is None
        if is_first:
            self.inputs, self.was_safe = list(values), label.is_safe
            self.watchdog.feed()
        if label.answers_ns is not None and label.answers_ns in self._awaited:
            self._score_answer(label.answers_ns, values, now_ns)
        if is_first and label.step_ns is not None and label.step_ns == self._stamp_ns:
            self.latency = (now_ns - self._since_ns) / 1e9
        return is_first and self.latency is not None

    def require_answers(self) -> None:
        """Raise `RunError` if states have gone unanswered for `RUN_PATIENCE`."""
        if self._unanswered_for > RUN_PATIENCE:
            raise RunError(f"no state has been answered in time for {RUN_PATIENCE:g} s")

    def _score_answer(self, stamp_ns: int, values: Sequence[float], now_ns: int) -> None:
        lost = []
        while next(iter(self._awaited)) != stamp_ns:
            lost.append(self._awaited.popitem(last=False)[1].state)
        since_ns, state = self._awaited.pop(stamp_ns)
        self.answered, self._unanswered_for = self.answered + 1, 0.0
        if self._scorecard is not None:
            latency = (now_ns - since_ns) / 1e9
            self._scorecard.lose(lost)
            self._scorecard.answer(state, values, latency, in_flight=len(self._awaited))
