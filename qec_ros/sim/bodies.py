"""The physics that a simulated plant steps: a linear model, or an arm in MuJoCo."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Sequence
from typing import Protocol

from qec_ros.arm.joint_sample import FIELDS, JointSample, StateFields
from qec_ros.arm.shaper import CommandShaper
from qec_ros.arm.supervisor import Supervisor
from qec_ros.clock import nanoseconds
from qec_ros.config.robot_settings import DriveSettings
from qec_ros.config.role_settings import Timing
from qec_ros.config.table import Settings
from qec_ros.control.description import PlantDescription
from qec_ros.control.rigid_arm import RigidArm
from qec_ros.control.robots import EARTH_GRAVITY, Arm
from qec_ros.errors import InputError, named
from qec_ros.loop.trace import TraceWriter
from qec_ros.sim.mujoco_arm import MujocoArm
from qec_ros.sim.plant_run import PlantRun


class Body(Protocol):
    """The physics."""

    @property
    def finished(self) -> bool:
        """Whether the run is over."""

    def joint_state(self) -> JointSample | None:
        """Return the present state; None at a step at which the driver reports none."""

    def safe_inputs(self) -> list[float]:
        """Return what the drive applies by itself when commands have stopped."""

    def advance(self, inputs: Sequence[float], latency: float | None, safe: bool = False) -> None:
        """Apply the inputs for one period. The rest is as for `Scorecard.add`."""


class LinearJoints(PlantRun):
    """A built-in linear plant, with its states laid out as joints."""

    def __init__(
        self, settings: Settings, plant: PlantDescription, trace: TraceWriter | None = None
    ) -> None:
        super().__init__(settings, plant, trace)
        self.safe_inputs = CommandShaper(DriveSettings.of(settings), plant.inputs).safe_inputs
        places = StateFields(plant.state_fields or ()).places
        self._names = list(dict.fromkeys(joint for joint, _ in places))
        self._indices = [
            [index for index, (_, kind) in enumerate(places) if kind == field] for field in FIELDS
        ]

    def joint_state(self) -> JointSample:
        """Return the present state, or the outputs where only those are measured."""
        measured = self.measured
        fields = ([measured[index] for index in indices] for indices in self._indices)
        return JointSample("", self._names, *fields)


class MujocoJoints:
    """The arm behind a driver with the habits of `simulated`, which holds it if commands stop."""

    finished = False

    def __init__(self, settings: DriveSettings) -> None:
        self._period, self._steps = settings.command_period, 0
        if not isinstance(arm := settings.plant, Arm):
            raise InputError("plant: MuJoCo needs an external plant with a urdf")
        self._arm = arm
        with named("plant"):
            self.physics = physics_of(arm, settings)
            self._supervisor = Supervisor(
                arm, settings, lambda: self._time_ns, stops_at_limits=False
            )
            self._model = None
            if arm.habits.compensates_gravity and arm.urdf:
                self._model = RigidArm(arm.urdf, self.physics.model.opt.gravity)
        self._signs = [-1 if arm.names[at] in arm.habits.reversed else 1 for at in arm.driven]
        self._past = deque([self.true_state()], 1 + round(arm.habits.delay / self._period))
        self._safe: list[float] = []

    def true_state(self) -> JointSample:
        """Return the present state, as it really is."""
        return JointSample("", self._arm.names, *self.physics.state())

    def joint_state(self) -> JointSample | None:
        """Return the state as the driver reports it; None at a step at which it reports none."""
        habits = self._arm.habits
        reports = (habits.rate or math.inf) * self._period
        if (
            reports < 1
            and self._steps
            and int(reports * self._steps) == int(reports * (self._steps - 1))
        ):
            return None
        state = self._past[0] if self._past.maxlen != 1 else self.true_state()
        if habits.encoder_step:
            pairs = zip(state.position, habits.encoder_step, strict=True)
            state = state._replace(position=[step * round(q / step) for q, step in pairs])
        return state if habits.has_velocities else state._replace(velocity=[])

    def safe_inputs(self) -> list[float]:
        """Return the safe command."""
        self._supervisor.on_joint_state(self.true_state(), self._time_ns)
        self._safe = self._supervisor.safe_inputs()
        return self._safe

    def advance(self, inputs: Sequence[float], latency: float | None, safe: bool = False) -> None:
        """Apply the commands for one period."""
        if inputs is not self._safe:
            self._supervisor.on_command(inputs)
        self.drive(inputs)

    def drive(self, inputs: Sequence[float], has_brakes_on: bool = False) -> None:
        """Do the same for a driver that keeps its last command, and never holds the arm itself."""
        time = self._steps * self._period
        if has_brakes_on or any(begin <= time < end for begin, end in self._arm.habits.brakes):
            self.physics.data.qvel[:] = 0
        else:
            self.physics.advance(self._as_applied(inputs))
        self._steps += 1
        if self._past.maxlen != 1:
            self._past.append(self.true_state())

    def _as_applied(self, inputs: Sequence[float]) -> list[float]:
        commands = [sign * u for sign, u in zip(self._signs, inputs, strict=True)]
        if self._model is None:
            return commands
        weights = self._model.gravity(self.physics.state()[0])
        return [u + weights[at] for u, at in zip(commands, self._arm.driven, strict=True)]

    @property
    def _time_ns(self) -> int:
        return nanoseconds(self._steps * self._period)


def physics_of(arm: Arm, settings: Timing) -> MujocoArm:
    """Return the simulated arm, or raise `InputError` for one that can't be simulated."""
    if arm.simulated is None:
        raise InputError("needs a urdf to be simulated")
    habits, gravity = arm.habits, arm.gravity
    if settings.lockstep and (habits.rate or math.inf) * settings.command_period < 1 - 1e-9:
        raise InputError("simulated: rate: in lockstep each step needs a joint state")
    for name, (low, high) in habits.obstacles.items():
        if not low <= arm.design_pose[arm.names.index(name)] <= high:
            raise InputError(f"simulated: obstacles: {name} would start inside its obstacle")
    if habits.compensates_gravity and not any(gravity):  # The zeros are for the driver's sake.
        gravity = EARTH_GRAVITY
    period = settings.command_period
    return MujocoArm(arm.simulated, gravity, arm.design_pose, period, arm.interface, habits)
