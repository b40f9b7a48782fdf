"""The processes between the actuator and an external plant: the guard, and a physics simulator."""

from __future__ import annotations

from qec_ros.bringup.gazebo import gazebo_processes
from qec_ros.bringup.process import Process, node_process
from qec_ros.errors import InputError
from qec_ros.roles.bodies import physics_of
from qec_ros.settings import values
from qec_ros.settings.arm_section import read_arm
from qec_ros.settings.of_roles import Timing
from qec_ros.settings.resolve import Loop
from qec_ros.settings.table import GUARD, MUJOCO


def simulator_processes(loop: Loop) -> list[Process]:
    """Return what `simulator` and `guard` add to the robot's side."""
    settings = loop.settings
    if settings.world is not None and settings.simulator != "gazebo":
        raise InputError("world: needs simulator:=gazebo, or gazebo_arm.launch.py")
    guarded = settings.guard or settings.guarded_efforts_topic is not None
    if guarded and (loop.plant.state_fields is not None or settings.simulator == "mujoco"):
        raise InputError("guard: is for an external plant's own driver, or for Gazebo")
    if settings.simulator == "none":
        if settings.gui:
            raise InputError("gui: needs a simulator")
        return [node_process(settings, GUARD)] if guarded else []
    with values.named("simulator"):
        arm = read_arm(settings.plant) if loop.plant.state_fields is None else None
        if arm is None or arm.simulated is None:
            raise InputError("needs an external plant with a urdf")
        if settings.simulator == "gazebo":
            return gazebo_processes(settings, arm, arm.simulated)
        if settings.use_sim_time:
            raise InputError("mujoco publishes no /clock, so leave use_sim_time out")
        physics_of(arm, Timing.of(settings))  # Refuses what it can't load.
    return [node_process(settings, MUJOCO, respawn=False)]
