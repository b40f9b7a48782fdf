"""The `mujoco_plant` node: an external plant's URDF, simulated behind the same topics."""

from __future__ import annotations

import sys
from collections.abc import Sequence

from qec_ros.arm.servo import compensation_for
from qec_ros.errors import InputError
from qec_ros.loop.joint_sample import JointSample
from qec_ros.nodes.plumbing.host import Host, run_node
from qec_ros.nodes.plumbing.simulated_plant import SimulatedPlant
from qec_ros.plants.mujoco_arm import MujocoArm
from qec_ros.settings import values
from qec_ros.settings.arm_section import read_arm
from qec_ros.settings.table import MUJOCO

_FRAME_PERIOD = 1 / 30


class MujocoBody:
    """The arm, with a drive that gives the safe command by itself when commands stop."""

    finished = False

    def __init__(self, host: Host) -> None:
        settings = host.settings
        self._time_ns, self._period_ns = 0, round(1e9 * settings.period)
        with values.named("plant"):
            arm = read_arm(settings.plant)
            if arm.simulated is None:
                raise InputError("needs a urdf to be simulated")
            self._physics = MujocoArm(
                arm.simulated, arm.gravity, arm.pose, settings.period, arm.interface
            )
            self._compensation = compensation_for(arm, settings, lambda: self._time_ns)
        if settings.gui:
            self._show(host)
        self._names = arm.names
        self._safe: list[float] = []

    def joint_state(self) -> JointSample:
        """Return the present state."""
        return JointSample("", self._names, *self._physics.state())

    def safe_inputs(self) -> list[float]:
        """Return the safe command."""
        self._compensation.hear(self.joint_state(), self._time_ns)
        self._safe = self._compensation.safe_inputs()
        return self._safe

    def advance(self, inputs: Sequence[float], latency: float | None, safe: bool = False) -> None:
        """Apply the commands for one period."""
        if inputs is not self._safe:
            self._compensation.follow(inputs)
        self._physics.advance(inputs)
        self._time_ns += self._period_ns

    def _show(self, host: Host) -> None:
        """Keep a window up to date. Closing it ends the run."""
        window = host.cleanup.enter_context(self._physics.window())
        host.spinner.every(
            _FRAME_PERIOD, lambda: window.sync() if window.is_running() else host.spinner.stop()
        )


def main() -> int:
    """Run the node."""
    return run_node(MUJOCO, lambda host: SimulatedPlant(host, MujocoBody(host)))


if __name__ == "__main__":
    sys.exit(main())
