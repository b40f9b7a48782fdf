"""The `mujoco_plant` node: an external plant's URDF, simulated behind the same topics."""

from __future__ import annotations

import sys

from qec_ros.config.robot_settings import DriveSettings
from qec_ros.config.table import MUJOCO
from qec_ros.nodes.plumbing.node_process import NodeProcess, run_node
from qec_ros.nodes.plumbing.simulated_plant import SimulatedPlant
from qec_ros.sim.bodies import MujocoJoints

_FRAME_PERIOD = 1 / 30


class MujocoBody(MujocoJoints):
    """The arm that the node's settings describe, with its window."""

    def __init__(self, host: NodeProcess) -> None:
        super().__init__(DriveSettings.of(host.settings))
        if host.settings.gui:
            self._show(host)

    def _show(self, host: NodeProcess) -> None:
        """Keep a window up to date. Closing it ends the run."""
        window = host.cleanup.enter_context(self.physics.window())
        host.spinner.every(
            _FRAME_PERIOD, lambda: window.sync() if window.is_running() else host.spinner.stop()
        )


def main() -> int:
    """Run the node."""
    return run_node(MUJOCO, lambda host: SimulatedPlant(host, MujocoBody(host)))


if __name__ == "__main__":
    sys.exit(main())
