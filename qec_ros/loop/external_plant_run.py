"""The trace, score and duration of a run on an external plant, which the sensor keeps."""

from __future__ import annotations

from collections.abc import Sequence

from qec_ros.loop.faults import FaultCounts
from qec_ros.loop.latest_command import LatestCommand
from qec_ros.loop.scorecard import Scorecard
from qec_ros.loop.trace import TraceWriter
from qec_ros.settings.of_roles import SensorSettings


class ExternalRun:
    """Pairs each encrypted state with the last command seen before the next one."""

    def __init__(
        self, settings: SensorSettings, trace: TraceWriter | None, faults: FaultCounts
    ) -> None:
        self.scorecard = Scorecard(1.0, len(settings.output_bounds or ()) or None)
        self.command = LatestCommand(
            settings.cipher_parameters.inputs, settings.max_missed_steps, faults, self.scorecard
        )
        self.finished = False
        self._settings = settings
        self._trace = trace
        self._step = 0
        self._elapsed_ns = 0
        self._last: tuple[int, Sequence[float]] | None = None

    @property
    def awaits_answer(self) -> bool:
        """Whether the latest state's command has yet to be seen."""
        return self._last is not None and self.command.latency is None

    def note_state(self, state: Sequence[float], time_ns: int, stamp_ns: int, now_ns: int) -> None:
        """Note a state that was just encrypted, which completes the step before it.

        Args:
            state: the encrypted vector.
            time_ns: the plant's time at its sample.
            stamp_ns: the stamp that its answer will be labelled with.
            now_ns: the steady clock.
        """
        settings, command = self._settings, self.command
        if self._last is not None and not self.finished:
            last_ns, last_state = self._last
            time = self._elapsed_ns / 1e9
            if self._trace is not None:
                self._trace.add(self._step, time, last_state, command.inputs)
            self.scorecard.add(time, last_state, command.inputs, None, command.is_safe)
            self._step += 1
            self._elapsed_ns += (
                time_ns - last_ns if time_ns >= last_ns else round(1e9 / settings.rate)
            )
            self.finished = 0 < settings.duration <= self._elapsed_ns / 1e9 + settings.period / 2
            self.scorecard.finished = self.finished
        self._last = time_ns, state
        command.note_state(stamp_ns, state, now_ns)
        if settings.duration:
            command.require_answers()
