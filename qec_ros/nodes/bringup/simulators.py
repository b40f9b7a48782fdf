"""The processes between the actuator and an external plant: the guard, and a physics simulator."""

from __future__ import annotations

import os
import posixpath
from contextlib import closing
from dataclasses import replace

from qec_ros.config.leader_section import simulated_follower
from qec_ros.config.resolve import Loop
from qec_ros.config.role_settings import Timing
from qec_ros.config.sites import wants_a_guard
from qec_ros.config.table import ACTUATOR, GUARD, MUJOCO, PLANT, SENSOR, Settings
from qec_ros.control.robots import Leader
from qec_ros.errors import InputError, named
from qec_ros.keys.run_folder import RunFolder, guard_claim
from qec_ros.loop import topics
from qec_ros.nodes.bringup.gazebo import gazebo_processes
from qec_ros.nodes.bringup.process import Process, node_process
from qec_ros.sim.bodies import physics_of


def with_simulators_start(loop: Loop) -> Loop:
    """Gazebo spawns an arm with every joint at zero, so have it led to its `design_pose`."""
    settings, arm = loop.settings, loop.plant.arm
    if settings.simulator != "gazebo" or arm is None or arm.pose:
        return loop
    section = {**(settings.plant or {}), "pose": list(arm.design_pose)}
    return replace(loop, settings=replace(settings, plant=section))


def simulator_processes(loop: Loop) -> list[Process]:
    """Return what `simulator` and `guard` add to the robot's side."""
    settings, arm = loop.settings, loop.plant.arm
    if settings.world is not None and settings.simulator != "gazebo":
        raise InputError("world: needs simulator:=gazebo, or gazebo_arm.launch.py")
    if settings.guard and not arm:
        raise InputError("guard: is for an external plant's own driver, or for Gazebo")
    if settings.simulator == "none":
        if settings.gui:
            raise InputError("gui: needs a simulator")
        needs_one = arm and wants_a_guard(settings, arm) and not _is_guarded(settings)
        return [node_process(settings, GUARD)] if needs_one else []
    with named("simulator"):
        if arm is None or arm.simulated is None:
            raise InputError("needs an external plant with a urdf")
        if settings.simulator == "gazebo":
            return gazebo_processes(settings, arm, arm.simulated)
        if settings.use_sim_time:
            raise InputError("mujoco publishes no /clock, so leave use_sim_time out")
        physics_of(arm, Timing.of(settings))  # Refuses what it can't load.
    return [node_process(settings, MUJOCO, respawn=False)]


def _is_guarded(settings: Settings) -> bool:
    """Tell whether a guard that was started by hand already does all that ours would."""
    if settings.guarded_efforts_topic is not None:
        return False
    namespace = "/" + (settings.namespace or "").lstrip("/")
    topic = posixpath.join(namespace, settings.effort_commands_topic or topics.EFFORT_COMMANDS)
    with closing(RunFolder.shared()) as folder:
        return folder.is_claimed(guard_claim(int(os.environ.get("ROS_DOMAIN_ID") or 0), topic))


def teleoperation_processes(settings: Settings, leader: Leader) -> list[Process]:
    """Return what `simulator` adds to a leader's loop: the leader."""
    if settings.world:
        raise InputError("plant: a leader has no world; that is the follower's")
    if settings.simulator == "none":
        return []
    if settings.simulator != "mujoco" or not (leader.simulated or leader.simulated_follower):
        raise InputError("simulator: for a leader it is mujoco, and needs the plant's simulated")
    is_here = settings.site.runs(SENSOR) and leader.simulated
    return [node_process(settings, PLANT, respawn=False)] if is_here else []


def feedback_processes(settings: Settings) -> list[Process]:
    """Return the guard that zeroes a leader's efforts if their actuator dies, where it belongs."""
    is_wanted = settings.site.runs(ACTUATOR) and settings.guard is not False
    return [node_process(settings, GUARD)] if is_wanted and not _is_guarded(settings) else []


def follower_settings(settings: Settings, leader: Leader) -> dict[str, object] | None:
    """Return the settings of the follower's own loop, if it is simulated on this side."""
    if settings.simulator == "none" or not (
        settings.site.runs(ACTUATOR) and leader.simulated_follower
    ):
        return None
    namespace, topic = posixpath.split(settings.set_point_topic or "")
    is_apart = namespace.strip("/") != (settings.namespace or "").strip("/")
    if not (topic == topics.SET_POINT and namespace.startswith("/") and is_apart):
        raise InputError(
            "set_point_topic: a simulated follower needs a namespace of its own, so write it as "
            "/follower/set_point"
        )
    chosen = {"gui": settings.gui, "log_level": settings.log_level}
    return simulated_follower(leader) | chosen | {"namespace": namespace.strip("/") or None}
