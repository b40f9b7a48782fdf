"""The released classes that read the clock themselves, where today's are given the time."""

from __future__ import annotations

import time
from collections.abc import Callable, Sequence

from qec_ros.loop import external_plant_run
from qec_ros.loop.clock import Now
from qec_ros.loop.commands import CommandLabel
from qec_ros.loop.faults import FaultCounts
from qec_ros.loop.latest_command import LatestCommand
from qec_ros.loop.scorecard import Scorecard
from qec_ros.loop.trace import TraceWriter
from qec_ros.loop.watchdog import ClockWatchdog
from qec_ros.roles import status
from qec_ros.settings.of_roles import SensorSettings, Timing
from qec_ros.settings.table import Settings


class Watchdog:
    """`ClockWatchdog`, on the real clocks."""

    def __init__(self, settings: Settings, simulated_ns: Callable[[], int]) -> None:
        self.wrapped = ClockWatchdog(Timing.of(settings))
        self._simulated_ns = simulated_ns if settings.use_sim_time else lambda: None

    @property
    def cause(self) -> str:
        """Why the safe command is due; empty while good commands come."""
        return self.wrapped.cause

    @cause.setter
    def cause(self, cause: str) -> None:
        self.wrapped.cause = cause

    def feed(self) -> None:
        """Note a good command."""
        self.wrapped.feed_at(self._now())

    def check(self) -> float:
        """Bring `cause` up to date, and return the seconds until the next check."""
        now = self._now()
        return (self.wrapped.check(now) - now.steady_ns) / 1e9

    def _now(self) -> Now:
        return Now(round(1e9 * time.monotonic()), time.time_ns(), self._simulated_ns())


class Answers(LatestCommand):
    """`LatestCommand`, with labels as text."""

    def __init__(self, inputs: int, tally: FaultCounts, scorecard: Scorecard | None = None) -> None:
        super().__init__(inputs, Settings().max_missed_steps, tally, scorecard)

    @property
    def silent_steps(self) -> int:
        """The states awaited since the latest command."""
        return self.watchdog.missed

    @property
    def safe(self) -> bool:
        """Whether the latest command was the safe one."""
        return self.was_safe

    def expect(self, stamp_ns: int) -> None:
        """Await the answer to the state with this stamp, from now."""
        self.note_state(stamp_ns, (), time.monotonic_ns())

    def receive(self, label: str, inputs: Sequence[float]) -> bool:
        """Take in a command, and tell whether it is the first answer to the awaited state."""
        return self.note_command(CommandLabel.parse(label), inputs, time.monotonic_ns())


class ExternalRun(external_plant_run.ExternalRun):
    """Today's `ExternalRun`, with its commands under `answers`."""

    def __init__(self, settings: Settings, trace: TraceWriter | None, tally: FaultCounts) -> None:
        super().__init__(SensorSettings.of(settings), trace, tally)
        inputs = settings.cipher_parameters.inputs
        self.answers = self.command = Answers(inputs, tally, self.scorecard)

    def add(self, time_ns: int, state: Sequence[float]) -> None:
        """Note a state that was just encrypted, which completes the step before it."""
        self.note_state(state, time_ns, time_ns, time.monotonic_ns())


class Progress:
    """Today's `Progress`, on the real clock."""

    def __init__(self, period: float) -> None:
        self._progress = status.Progress(period)

    def has_stopped(self, count: int) -> bool:
        """Take the latest count."""
        return self._progress.has_stopped(count, time.monotonic_ns())
