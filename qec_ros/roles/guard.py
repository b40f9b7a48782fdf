"""The guard's role, before a driver that keeps its last command for ever, as Gazebo does."""

from __future__ import annotations

from dataclasses import replace

from qec_ros.arm.supervisor import Supervisor
from qec_ros.errors import InputError
from qec_ros.loop.clock import Now
from qec_ros.loop.commands import SAFE
from qec_ros.loop.faults import FaultCounts
from qec_ros.loop.latest_command import is_sound
from qec_ros.roles.driver import DriverWatch, open_compensation
from qec_ros.roles.failsafe import Failsafe
from qec_ros.roles.messages import DriverCommand, GuardedCommand
from qec_ros.roles.role import Role
from qec_ros.roles.status import ERROR, OK, WARN, Status
from qec_ros.settings.of_roles import DriveSettings

_SHORTEST_STEP = 0.004
"""The guard counts missed commands. Counted more finely, a busy machine would miss too many."""


class GuardRole(Role):
    """Passes each `DriverCommand` on as a `GuardedCommand`. When they stop, it sends its own."""

    def __init__(
        self, settings: DriveSettings, now: Now, faults: FaultCounts | None = None
    ) -> None:
        super().__init__(now, faults)
        if "joints" not in (settings.plant or {}) or settings.input_limit is None:
            raise InputError("plant: the guard is for an external plant; name its file in config")
        self.compensation = open_compensation(self, settings, latches=False)
        self._inputs = len(settings.input_limit)
        self._passed = 0
        self._driver = DriverWatch(self)
        self._period = settings.command_period
        period = min(settings.period, max(settings.command_period, _SHORTEST_STEP))
        self._failsafe = Failsafe(
            self,
            replace(settings, period=period),
            self.compensation,
            lambda safe: self.send(GuardedCommand(SAFE, safe)),
        )
        self._failsafe.watch_the_clock()
        self.on(DriverCommand, self._pass_on)

    @property
    def has_seen_the_arm(self) -> bool:
        """Whether it knows where every joint is, and so could hold the arm."""
        compensation = self.compensation
        return isinstance(compensation, Supervisor) and compensation.has_seen_the_arm

    def _status(self) -> Status:
        """Say whether the guard has taken over, and why."""
        cause = self.compensation.braking or self._failsafe.watchdog.cause
        figures = self._failsafe.figures() | {"commands": self._passed, "safe": bool(cause)}
        if problem := self._driver.problem():
            return Status(WARN, problem, figures)
        if not cause:
            return Status(OK, "passing commands on", figures)
        return Status(ERROR if self._passed else WARN, f"safe command: {cause}", figures)

    def _pass_on(self, command: DriverCommand) -> None:
        compensation = self.compensation
        if not is_sound(command.values, self._inputs, self.faults) or self._failsafe.is_ending:
            return
        can_hold = isinstance(compensation, Supervisor) and compensation.can_hold
        # The guard's own hold takes the place of the actuator's, which may not see the arm.
        if compensation.braking or (command.label.is_safe and can_hold):
            label, values = SAFE, compensation.safe_inputs()
            self.wake_after(2 * self._period, self._go_on_holding)
        elif command.label.is_safe and not self.has_seen_the_arm:  # The loop is not running yet.
            label, values = command.label, list(command.values)
        else:
            self.cancel(self._go_on_holding)
            label, values = command.label, compensation.follow(command.values)
        if compensation.is_ready or not label.is_safe:
            self.send(GuardedCommand(label, compensation.limited(values)))
        self._passed += 1
        self._failsafe.feed()

    def _go_on_holding(self) -> None:
        """A stop that is under way must not wait for the watchdog if the actuator falls silent."""
        compensation = self.compensation
        if not self._failsafe.watchdog.cause and compensation.is_ready:
            self.send(GuardedCommand(SAFE, compensation.limited(compensation.safe_inputs())))
            self.wake_after(self._period, self._go_on_holding)
