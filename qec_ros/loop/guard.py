"""The guard's role, beside a driver that keeps its last command for ever, as Gazebo does."""

from __future__ import annotations

from dataclasses import replace
from secrets import randbits

from qec_ros.arm.commands import SAFE
from qec_ros.clock import Now
from qec_ros.config.robot_settings import DriveSettings
from qec_ros.control.robots import Arm
from qec_ros.errors import InputError
from qec_ros.faults import FaultCounts
from qec_ros.loop.driver import DriverMonitor, open_shaper
from qec_ros.loop.failsafe import LONGEST_ENDING_NS, Failsafe
from qec_ros.loop.latest_command import is_sound
from qec_ros.loop.messages import DriverCommand, GuardCommand, Stopped
from qec_ros.loop.role import ERROR, OK, WARN, Role, Status

_SHORTEST_STEP = 0.004
"""The guard counts missed commands. Counted more finely, a busy machine would miss too many."""


class Guard(Role):
    """Listens to the commands, and sends the safe one only while they have stopped.

    Attributes:
        number: marks its own commands. Of two guards, the one with the higher number is silent.
    """

    def __init__(
        self, settings: DriveSettings, now: Now, faults: FaultCounts | None = None
    ) -> None:
        super().__init__(now, faults)
        if not isinstance(settings.plant, Arm) or settings.input_limit is None:
            raise InputError("plant: the guard is for an external plant; name its file in config")
        self.arm = settings.plant
        self.number = randbits(32)
        self.shaper = open_shaper(self, settings, stops_at_limits=False)
        self._inputs = len(settings.input_limit)
        self._commands = 0
        self._driver = DriverMonitor(self)
        self._period = min(settings.period, max(settings.command_period, _SHORTEST_STEP))
        # One step more than the actuator, which must be the first to speak when the link fails.
        patient = replace(
            settings, period=self._period, max_missed_steps=settings.max_missed_steps + 1
        )
        self._failsafe = Failsafe(self, patient, self.shaper, self._send_safe)
        self._stop_the_arm, self.on_stop = self.on_stop, self._begin_to_end
        self._ends_ns = 0
        self.on(DriverCommand, self._on_command)
        self.on(GuardCommand, self._on_guard_command)

    @property
    def is_ready(self) -> bool:
        """Whether it has heard a command and has seen the arm, and so would take over."""
        return bool(self._commands) and self.shaper.is_ready

    def _status(self) -> Status:
        """Say whether the guard has taken over, and why."""
        cause = self._failsafe.watchdog.cause if self._commands else ""
        figures = self._failsafe.figures() | {"commands": self._commands, "safe": bool(cause)}
        if problem := self._driver.problem():
            return Status(WARN, problem, figures)
        if not self._commands:
            return Status(OK, "waiting for the actuator's first command", figures)
        if cause:
            return Status(ERROR, f"safe command: {cause}", figures)
        return Status(OK, "listening to the commands", figures)

    def _on_command(self, command: DriverCommand | GuardCommand) -> None:
        if not is_sound(command.values, self._inputs, self.faults):
            return
        if self._failsafe.is_ending:  # The actuator is back, and the arm is in its care.
            self._leave()
            return
        self.shaper.on_command(command.values)
        self._failsafe.feed()
        if not self._commands:
            self._failsafe.watch_the_clock()
        self._commands += 1

    def _on_guard_command(self, command: GuardCommand) -> None:
        if (command.label.guard or 0) < self.number:
            self._on_command(command)

    def _send_safe(self, inputs: list[float]) -> None:
        self.send(GuardCommand(SAFE._replace(guard=self.number), inputs))

    def _begin_to_end(self) -> None:
        self.run_is_over = True
        self._ends_ns = self.now.steady_ns + LONGEST_ENDING_NS
        self._end()

    def _end(self) -> None:
        """The actuator may have died a moment ago, so wait and see whether it still speaks."""
        if self._commands and self._failsafe.watchdog.cause:
            self._stop_the_arm()
        elif self._commands and self.now.steady_ns < self._ends_ns:
            self.wake_after(self._period, self._end)
        else:
            self._leave()

    def _leave(self) -> None:
        self._failsafe.cancel()
        self.send(Stopped())
