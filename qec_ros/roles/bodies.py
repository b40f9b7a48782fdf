"""The physics that a simulated plant steps: a linear model, or an arm in MuJoCo."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Protocol

from qec_ros.arm.servo import compensation_for
from qec_ros.errors import InputError
from qec_ros.loop.clock import nanoseconds
from qec_ros.loop.compensation import Compensation
from qec_ros.loop.joint_sample import FIELDS, JointSample, StateFields
from qec_ros.loop.plant_run import PlantRun
from qec_ros.loop.trace import TraceWriter
from qec_ros.plants.description import PlantDescription
from qec_ros.plants.mujoco_arm import MujocoArm
from qec_ros.settings import values
from qec_ros.settings.arm_section import read_arm
from qec_ros.settings.of_roles import DriveSettings
from qec_ros.settings.table import Settings


class Body(Protocol):
    """The physics."""

    @property
    def finished(self) -> bool:
        """Whether the run is over."""

    def joint_state(self) -> JointSample:
        """Return the present state."""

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
        self.safe_inputs = Compensation(DriveSettings.of(settings), plant.inputs).safe_inputs
        places = StateFields(plant.state_fields or ()).places
        self._names = list(dict.fromkeys(joint for joint, _ in places))
        self._indices = [
            [index for index, (_, own) in enumerate(places) if own == field] for field in FIELDS
        ]

    def joint_state(self) -> JointSample:
        """Return the present state, or the outputs where only those are measured."""
        measured = self.measured
        fields = ([measured[index] for index in indices] for indices in self._indices)
        return JointSample("", self._names, *fields)


class MujocoJoints:
    """The arm, with a drive that gives the safe command by itself when commands stop."""

    finished = False

    def __init__(self, settings: DriveSettings) -> None:
        self._time_ns, self._period_ns = 0, nanoseconds(settings.period)
        with values.named("plant"):
            arm = read_arm(settings.plant)
            if arm.simulated is None:
                raise InputError("needs a urdf to be simulated")
            self.physics = MujocoArm(
                arm.simulated, arm.gravity, arm.pose, settings.period, arm.interface
            )
            self._compensation = compensation_for(arm, settings, lambda: self._time_ns)
        self._names = arm.names
        self._safe: list[float] = []

    def joint_state(self) -> JointSample:
        """Return the present state."""
        return JointSample("", self._names, *self.physics.state())

    def safe_inputs(self) -> list[float]:
        """Return the safe command."""
        self._compensation.hear(self.joint_state(), self._time_ns)
        self._safe = self._compensation.safe_inputs()
        return self._safe

    def advance(self, inputs: Sequence[float], latency: float | None, safe: bool = False) -> None:
        """Apply the commands for one period."""
        if inputs is not self._safe:
            self._compensation.follow(inputs)
        self.physics.advance(inputs)
        self._time_ns += self._period_ns
