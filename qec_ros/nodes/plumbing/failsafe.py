"""The safe command of the actuator and of the guard: sent when commands stop, and at the end."""

from __future__ import annotations

import time
from collections.abc import Callable
from functools import partial

from qec_ros.aliases import keeps_released_names
from qec_ros.loop.commands import SAFE_LABEL
from qec_ros.loop.compensation import Compensation
from qec_ros.loop.watchdog import Watchdog
from qec_ros.nodes.plumbing.host import Host

_LAST_WORD_WAIT = 0.05


@keeps_released_names
class Failsafe:
    """Calls `send` with the label and the inputs at every step while `watchdog` has a cause."""

    def __init__(
        self, host: Host, compensation: Compensation, send: Callable[[str, list[float]], None]
    ) -> None:
        self.watchdog = Watchdog(host.settings, host.spinner.now_ns)
        self._host = host
        self._compensation = compensation
        self._send = send
        self._watches = 0
        host.cleanup.callback(self._leave_safe)
        if not host.settings.lockstep:  # In lockstep the plant waits, and no step is ever missed.
            host.spinner.after(0, partial(self._watch, 0))
            compensation.on_braking = self.trip

    def trip(self, cause: str) -> None:
        """Go to the safe command now, and stay there until the watchdog is next fed."""
        if not self.watchdog.cause:
            self.watchdog.cause = cause
            self._watches += 1
            self._watch(self._watches, tripped=True)

    def _watch(self, number: int, tripped: bool = False) -> None:
        if number != self._watches:  # A trip has started another watch since.
            return
        running = tripped or not self.watchdog.cause
        self._host.spinner.after(self.watchdog.check(), partial(self._watch, number))
        if self.watchdog.cause:
            self._send_safe(self._compensation.safe_inputs())
            if running and not self._host.run_is_over:
                self._host.faults.count("safe_stops", self.watchdog.cause)
                self._host.report()

    def _send_safe(self, inputs: list[float]) -> None:
        # To hold an arm, it must first have heard where the arm is.
        if self._compensation.is_ready:
            self._send(SAFE_LABEL, self._compensation.limited(inputs))

    def _leave_safe(self) -> None:
        """Drivers keep their last command, so that must be safe to keep."""
        self._send_safe(self._compensation.parting_inputs())
        time.sleep(_LAST_WORD_WAIT)
