"""When the safe command is due: after `max_missed_steps` steps with no good command."""

from __future__ import annotations

import time
from collections.abc import Callable

from qec_ros.settings.table import Settings

_STALLED_CLOCK = 1.0


class Watchdog:
    """Counts in plant time. Simulated time that stands still or jumps back trips it too.

    Attributes:
        cause: why the safe command is due; empty while good commands come.
    """

    def __init__(self, settings: Settings, simulated_ns: Callable[[], int]) -> None:
        self.cause = "no command has come yet"
        self._settings = settings
        self._simulated_ns = simulated_ns
        self._fed_at = 0.0
        self._fed_ns = self._clock_ns = 0
        self._clock_moved_at = -_STALLED_CLOCK

    def feed(self) -> None:
        """Note a good command."""
        self.cause = ""
        self._fed_at = time.monotonic()
        if self._settings.use_sim_time:
            self._fed_ns = self._simulated_ns()

    def check(self) -> float:
        """Bring `cause` up to date, and return the wall-clock seconds until the next check."""
        settings, now = self._settings, time.monotonic()
        missed = f"no good command for {settings.max_missed_steps} steps"
        if not settings.use_sim_time:
            left = self._fed_at + settings.timeout - now
            if left <= 0:
                self.cause = self.cause or missed
            return settings.period if self.cause else left
        clock_ns = self._simulated_ns()
        if clock_ns != self._clock_ns:
            self._clock_ns, self._clock_moved_at = clock_ns, now
        stalled = now - self._clock_moved_at >= _STALLED_CLOCK
        if not clock_ns and now - self._fed_at >= settings.timeout:
            self.cause = "simulated time has not started: use_sim_time is set, and /clock is at 0"
        elif stalled and now - self._fed_at >= settings.timeout:
            self.cause = "simulated time is paused"
        elif clock_ns < self._fed_ns:
            self.cause = "simulated time jumped back"
        elif clock_ns - self._fed_ns >= settings.timeout * 1e9:
            self.cause = missed
        return settings.period
