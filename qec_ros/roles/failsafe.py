"""The safe command of the actuator and of the guard: sent when commands stop, and at the end."""

from __future__ import annotations

from collections.abc import Callable

from qec_ros.loop.compensation import Compensation
from qec_ros.loop.faults import Fault
from qec_ros.loop.watchdog import ClockWatchdog
from qec_ros.roles.messages import StatusChanged, Stop
from qec_ros.roles.role import Role
from qec_ros.settings.of_roles import Timing


class Failsafe:
    """Calls `send` with the safe command at every step while `watchdog` has a cause."""

    def __init__(
        self,
        role: Role,
        settings: Timing,
        compensation: Compensation,
        send: Callable[[list[float]], None],
    ) -> None:
        self.watchdog = ClockWatchdog(settings)
        self._role = role
        self._compensation = compensation
        self._send = send
        role.on(Stop, lambda _: self._send_if_ready(compensation.parting_inputs()))

    def watch_the_clock(self) -> None:
        """Begin to time the commands. A plant in lockstep waits for each, and needs none of it."""
        self._role.wake_after(0, self._watch)
        self._compensation.on_braking = self.trip

    def feed(self) -> None:
        """Note that a good command has just been sent."""
        self.watchdog.feed_at(self._role.now)

    def trip(self, cause: str) -> None:
        """Go to the safe command now, and stay there until the next good one."""
        if not self.watchdog.cause:
            self.watchdog.trip(cause)
            self._watch()
            self._report_stop()

    def _watch(self) -> None:
        was_running = not self.watchdog.cause
        self._role.wake_at(self.watchdog.check(self._role.now), self._watch)
        if self.watchdog.cause:
            self._send_if_ready(self._compensation.safe_inputs())
            if was_running:
                self._report_stop()

    def _report_stop(self) -> None:
        if not self._role.run_is_over:
            self._role.faults.count(Fault.SAFE_STOPS, self.watchdog.cause)
            self._role.send(StatusChanged())

    def _send_if_ready(self, inputs: list[float]) -> None:
        if self._compensation.is_ready:  # To hold an arm, it must first have heard where that is.
            self._send(self._compensation.limited(inputs))
