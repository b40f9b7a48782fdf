"""The trace, score and duration of a run on an external plant, which the sensor keeps."""

from __future__ import annotations

from collections.abc import Sequence

from qec_ros.aliases import keeps_released_names
from qec_ros.loop.commands import LatestCommand
from qec_ros.loop.faults import FaultCounts
from qec_ros.loop.scorecard import Scorecard
from qec_ros.loop.trace import TraceWriter
from qec_ros.settings.table import Settings


@keeps_released_names
class ExternalRun:
    """Pairs each encrypted state with the last command seen before the next one."""

    def __init__(self, settings: Settings, trace: TraceWriter | None, faults: FaultCounts) -> None:
        self.command = LatestCommand(settings.cipher_parameters.inputs, faults)
        self.scorecard = Scorecard(1.0)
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

    def add(self, time_ns: int, state: Sequence[float]) -> None:
        """Note a state that was just encrypted, which completes the step before it."""
        period = self._settings.period
        if self._last is not None and not self.finished:
            last_ns, last_state = self._last
            time = self._elapsed_ns / 1e9
            if self._trace is not None:
                self._trace.add(self._step, time, last_state, self.command.inputs)
            self.scorecard.add(time, last_state, self.command.inputs, self.command.latency)
            self._step += 1
            self._elapsed_ns += time_ns - last_ns if time_ns >= last_ns else round(period * 1e9)
            self.finished = 0 < self._settings.duration <= self._elapsed_ns / 1e9 + period / 2
        self._last = time_ns, state
        self.command.expect(time_ns)
