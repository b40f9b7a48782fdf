"""The rule that holds the last input, and goes safe after `max_missed_steps` missed steps."""

from __future__ import annotations

from dataclasses import dataclass

from qec_ros.clock import Now, nanoseconds
from qec_ros.config.role_settings import Timing

_STALLED_CLOCK_NS = 1_000_000_000


class StepWatchdog:
    """Counts the steps since the last good command.

    Attributes:
        missed: how many steps in a row have had no good command.
        cause: why the safe command is due; empty while the last input is to be held.
        was_fed: whether there has ever been one.
    """

    def __init__(self, max_missed_steps: int) -> None:
        self.missed = 0
        self.was_fed = False
        self.cause = "no command has come yet"
        self._limit = max_missed_steps

    def feed(self) -> None:
        """Note a good command."""
        self.missed, self.cause, self.was_fed = 0, "", True

    def miss(self, steps: int = 1) -> None:
        """Note that more steps have passed with none."""
        self.missed += steps
        if self.missed >= self._limit:
            self.trip(f"no good command for {self._limit} steps")

    def trip(self, cause: str) -> None:
        """Make the safe command due until the next good one."""
        self.cause = self.cause or cause


class ClockWatchdog(StepWatchdog):
    """Works the missed steps out from the plant's time.

    A step is missed once its command is half a period overdue, so jitter alone misses none.
    Simulated time that stands still or jumps back trips the watchdog too.
    """

    def __init__(self, settings: Timing) -> None:
        super().__init__(settings.max_missed_steps)
        self._period_ns = nanoseconds(settings.period)
        self._command_period_ns = nanoseconds(settings.command_period)
        self._timeout_ns = self._limit * self._period_ns + self._period_ns // 2
        self._fed = Now(0, 0, 0 if settings.use_sim_time else None)
        self._simulated_ns = 0
        self._moved_at_ns = -_STALLED_CLOCK_NS

    def feed_at(self, now: Now) -> None:
        """Note a good command, and when it came."""
        self.feed()
        self._fed = now

    def check(self, now: Now) -> int:
        """Bring `cause` up to date, and return the steady time at which to check again."""
        elapsed_ns = now.plant_ns - self._fed.plant_ns
        self.miss(max((elapsed_ns - self._period_ns // 2) // self._period_ns - self.missed, 0))
        if now.simulated_ns is not None:
            self.cause = self._clock_fault(now.simulated_ns, now.steady_ns) or self.cause
        elif not self.cause:
            return self._fed.steady_ns + self._timeout_ns
        return now.steady_ns + (self._command_period_ns if self.cause else self._period_ns)

    def _clock_fault(self, simulated_ns: int, steady_ns: int) -> str:
        if simulated_ns != self._simulated_ns:
            self._simulated_ns, self._moved_at_ns = simulated_ns, steady_ns
        if steady_ns - self._fed.steady_ns >= self._timeout_ns:
            if not simulated_ns:
                return "simulated time has not started: use_sim_time is set, and /clock is at 0"
            if steady_ns - self._moved_at_ns >= _STALLED_CLOCK_NS:
                return "simulated time is paused"
        return "simulated time jumped back" if simulated_ns < self._fed.plant_ns else ""


@dataclass
class SafeTime:
    """Adds up the plant's time, in seconds.

    Attributes:
        safe, total: the time under the safe command, and all that was counted.
        in_a_row: the time since the last good command.
    """

    safe: float = 0.0
    total: float = 0.0
    in_a_row: float = 0.0

    def add(self, seconds: float, is_safe: bool) -> None:
        """Count this much more time."""
        self.total += seconds
        self.safe += seconds * is_safe
        self.in_a_row = self.in_a_row + seconds if is_safe else 0.0

    @property
    def share(self) -> float:
        """Of all the time that was counted."""
        return self.safe / self.total if self.total else 0.0
