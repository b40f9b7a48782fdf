"""The processes of a physics simulator."""

from __future__ import annotations

from qec_ros.bringup.gazebo import gazebo_processes
from qec_ros.bringup.process import Process, node_process
from qec_ros.errors import InputError
from qec_ros.plants.mujoco_arm import MujocoArm
from qec_ros.settings import values
from qec_ros.settings.arm_section import read_arm
from qec_ros.settings.resolve import Loop
from qec_ros.settings.table import MUJOCO


def simulator_processes(loop: Loop) -> list[Process]:
    """Return what `simulator` adds to the robot's side."""
    settings = loop.settings
    if settings.simulator == "none":
        if settings.gui:
            raise InputError("gui: needs a simulator")
        return []
    with values.named("simulator"):
        arm = read_arm(settings.plant) if loop.plant.state_fields is None else None
        if arm is None or arm.simulated is None:
            raise InputError("needs an external plant with a urdf")
        if settings.simulator == "gazebo":
            return gazebo_processes(settings, arm, arm.simulated)
        if settings.use_sim_time:
            raise InputError("mujoco publishes no /clock, so leave use_sim_time out")
        # Refuses what it can't load.
        MujocoArm(arm.simulated, arm.gravity, arm.pose, settings.period, arm.interface)
    return [node_process(settings, MUJOCO, respawn=False)]
