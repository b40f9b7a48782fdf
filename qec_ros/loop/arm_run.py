"""An arm's run as its sensor sees it: the score, the trace, and the end of `duration`."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from qec_ros.arm.tracking import JointErrors
from qec_ros.config.robot_settings import SensorSettings
from qec_ros.control.robots import Arm
from qec_ros.faults import FaultCounts
from qec_ros.loop.latest_command import LatestCommand
from qec_ros.loop.role import Shortfall
from qec_ros.loop.scorecard import FAR_FROM_ORDER, UNFINISHED, Outcome, Scorecard
from qec_ros.loop.trace import TraceWriter

_FAR = 0.1
"""A joint's error, in rad or m."""


class _Sample(NamedTuple):
    """The plant's time, the encrypted vector, and where each joint was and was ordered to be."""

    time_ns: int
    vector: Sequence[float]
    position: Sequence[float]
    ordered: Sequence[float]


class ArmRun:
    """Pairs each encrypted state with the last command seen before the next one."""

    def __init__(
        self,
        settings: SensorSettings,
        errors: JointErrors,
        trace: TraceWriter | None,
        faults: FaultCounts,
    ) -> None:
        assert isinstance(settings.plant, Arm)
        self.scorecard = Scorecard(1.0, len(settings.output_bounds or ()) or None)
        self.command = LatestCommand(
            settings.inputs or 0, settings.max_missed_steps, faults, self.scorecard
        )
        self.finished = False
        self._settings, self._arm, self._errors = settings, settings.plant, errors
        self._tolerances = [min(_FAR, 1.5 * joint.scale) for joint in self._arm.joints]
        self._trace = trace
        self._step = 0
        self._elapsed_ns = 0
        self._last: _Sample | None = None

    @property
    def awaits_answer(self) -> bool:
        """Whether the latest state's command has yet to be seen."""
        return self._last is not None and self.command.latency is None

    @property
    def ordered(self) -> Sequence[float]:
        """Where each joint was ordered to be at the latest state."""
        return self._last.ordered if self._last else ()

    def is_over_at(self, time_ns: int) -> bool:
        """Tell whether a state with this time of the plant's would complete the last step."""
        if self._last is None or self.finished:
            return self.finished
        elapsed = (self._elapsed_ns + self._step_ns(self._last.time_ns, time_ns)) / 1e9
        return 0 < self._settings.duration <= elapsed + self._settings.period / 2

    def on_state(
        self,
        vector: Sequence[float],
        position: Sequence[float],
        time_ns: int,
        stamp_ns: int,
        now_ns: int,
    ) -> None:
        """Note a state that was just encrypted, which completes the step before it.

        Args:
            vector: what was encrypted.
            position: each joint's.
            time_ns: the plant's time at its sample.
            stamp_ns: the stamp that its answer will be labelled with.
            now_ns: the steady clock.
        """
        if self._last is not None and not self.finished:
            self._score(self._last)
            self.finished = self.scorecard.finished = self.is_over_at(time_ns)
            self._elapsed_ns += self._step_ns(self._last.time_ns, time_ns)
        self._last = _Sample(time_ns, vector, list(position), self._errors.ordered(position))
        self.command.on_state(stamp_ns, vector, now_ns)
        if self._settings.duration:
            self.command.require_answers()

    def outcome(self) -> Outcome:
        """Return the figures so far."""
        errors = self._errors
        self.scorecard.blocked = errors.blocked
        self.scorecard.is_overdue = errors.reference.is_overdue or errors.has_unmet_order
        return self.scorecard.outcome()

    def shortfall(self) -> Shortfall | None:
        """Say how the arm falls short of its order, if it does."""
        outcome = self.outcome()
        if outcome.blocked:
            return Shortfall(FAR_FROM_ORDER, f"{outcome.blocked[0]} could not follow")
        rows = zip(outcome.ending, self._tolerances, self._arm.names, strict=False)
        if far := [(off, name) for off, tolerance, name in rows if off > tolerance]:
            error, name = max(far)
            return Shortfall(FAR_FROM_ORDER, f"{name} is {error:.2g} off")
        if outcome.is_overdue:
            return Shortfall(UNFINISHED, "it was refused or dropped, or had to wait for the arm")
        return None

    def _score(self, sample: _Sample) -> None:
        """The score is of the distance from the order, which the vector leaves out under a hold."""
        time, command = self._elapsed_ns / 1e9, self.command
        if self._trace is not None:
            joints = [*sample.position, *sample.ordered]
            self._trace.add(self._step, time, sample.vector, command.inputs, outputs=joints)
        errors = [q - ordered for q, ordered in zip(sample.position, sample.ordered, strict=True)]
        state = [*errors, *sample.vector[len(errors) :]]
        self.scorecard.add(time, state, command.inputs, None, command.is_safe)
        self._step += 1

    def _step_ns(self, last_ns: int, time_ns: int) -> int:
        return time_ns - last_ns if time_ns >= last_ns else round(1e9 / self._settings.rate)
