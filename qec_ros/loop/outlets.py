"""Where the actuator sends its commands: a built-in plant, or an arm."""

from __future__ import annotations

import math

from qec_ros.arm.commands import CommandLabel
from qec_ros.arm.limits import Limit, LimitViolation
from qec_ros.arm.shaper import CommandShaper
from qec_ros.arm.supervisor import Mode, Supervisor
from qec_ros.config.robot_settings import ActuatorSettings
from qec_ros.faults import Fault
from qec_ros.loop.latest_command import is_sound
from qec_ros.loop.messages import (
    ActuatorMemory,
    DriverCommand,
    Feedforward,
    GuardCommand,
    ModeChange,
    Reset,
    StatusChanged,
)
from qec_ros.loop.role import Role, Shortfall

_CLOCK_SLACK = 1.0


class Outlet:
    """Sends the feedback to a plant's driver as it is. The other plants override what differs.

    Attributes:
        shaper: makes the commands, and knows the safe one.
        has_plant: whether a plant beside the actuator may end the run.
    """

    has_plant = True

    def __init__(self, role: Role, shaper: CommandShaper) -> None:
        self.shaper = shaper
        self._role = role

    @property
    def stop_cause(self) -> str:
        """The limit for which the plant is stopped; empty if there is none."""
        return ""

    @property
    def fault(self) -> str:
        """The cause of a fault that lasts until `Reset`; empty if there is none."""
        return ""

    @property
    def problem(self) -> str:
        """Why the plant does not take good commands; empty if it does."""
        return ""

    def figures(self) -> dict[str, object]:
        """Return what this kind of plant adds to the actuator's status."""
        return {}

    def shortfall(self) -> Shortfall | None:
        """Say how the plant falls short of its commands, where the actuator can tell."""
        return None

    def send(self, label: CommandLabel, inputs: list[float]) -> None:
        """Send one command."""
        self._role.send(DriverCommand(label, inputs))

    def add_to(self, memory: ActuatorMemory) -> ActuatorMemory:
        """Return the memory with what the next actuator must know of this kind of plant."""
        return memory

    def go_on_from(self, earlier: ActuatorMemory) -> None:
        """Take over what an earlier actuator's outlet has added."""


class ArmOutlet(Outlet):
    """Sends an arm what its supervisor allows, and publishes the supervisor's mode."""

    def __init__(self, role: Role, supervisor: Supervisor, settings: ActuatorSettings) -> None:
        super().__init__(role, supervisor)
        self.supervisor = supervisor
        self._settings = settings
        self._mode: Mode | None = None
        role.on(Feedforward, self._on_feedforward)
        role.on(Reset, self._on_reset)
        role.on(GuardCommand, self._on_guard_command)

    @property
    def stop_cause(self) -> str:
        """The limit for which the arm is stopped; empty if there is none."""
        return self.supervisor.cause

    @property
    def fault(self) -> str:
        """The cause of a fault that lasts until `Reset`; empty if there is none."""
        return self.supervisor.cause if self._mode is Mode.FAULTED else ""

    def send(self, label: CommandLabel, inputs: list[float]) -> None:
        """Send one command, unless it is NaN: no position is safe for an arm that is not seen."""
        if not any(map(math.isnan, inputs)):
            self._role.send(DriverCommand(label, inputs))
        self._publish_mode()

    def add_to(self, memory: ActuatorMemory) -> ActuatorMemory:
        """Add the fault that lasts until `Reset`, even while the arm is still stopping for it."""
        latched = self.supervisor.latched
        return memory._replace(fault=(latched.limit.name, latched.joint)) if latched else memory

    def go_on_from(self, earlier: ActuatorMemory) -> None:
        """Stay faulted, if the earlier actuator was."""
        if earlier.fault:
            limit, joint = earlier.fault
            self.supervisor.latch(LimitViolation(Limit[limit], joint))

    def _on_feedforward(self, feedforward: Feedforward) -> None:
        motion, joints = feedforward.motion, len(self.supervisor.feed.names)
        age = abs(self._role.now.system_ns - feedforward.sent_ns) / 1e9
        fits = all(len(part) == joints and math.isfinite(sum(part)) for part in motion)
        if fits and age < self._settings.timeout + _CLOCK_SLACK:
            self.supervisor.on_reference(motion, feedforward.has_order)
        else:
            why = "a message is old, or not of this loop's joints"
            self._role.faults.count(Fault.BAD_FEEDFORWARD, why)

    def _on_guard_command(self, command: GuardCommand) -> None:
        if is_sound(command.values, self._settings.inputs or 0, self._role.faults):
            self.supervisor.take_over_from(command.values)

    def _on_reset(self, _: Reset) -> None:
        if self.supervisor.reset():
            self._publish_mode()

    def _publish_mode(self) -> None:
        if self.supervisor.mode is not self._mode:
            self._mode = self.supervisor.mode
            if self.fault:
                self._role.faults.count(Fault.FAULTED, self.fault)
            self._role.send(ModeChange(self._mode.value))
            self._role.send(StatusChanged())
