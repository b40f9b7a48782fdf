"""The processes between the actuator and an external plant: the guard, and a physics simulator."""

from __future__ import annotations

import os
import posixpath
from contextlib import closing
from dataclasses import replace

from qec_ros.bringup.gazebo import gazebo_processes
from qec_ros.bringup.process import Process, node_process
from qec_ros.errors import InputError, named
from qec_ros.keys.run_folder import RunFolder, guard_claim
from qec_ros.own_python import python_command
from qec_ros.roles.bodies import physics_of
from qec_ros.settings.arm_section import read_arm
from qec_ros.settings.driver_topics import wants_a_guard
from qec_ros.settings.kinds import show
from qec_ros.settings.leader_section import read_leader
from qec_ros.settings.of_roles import Timing
from qec_ros.settings.resolve import Loop, read_loop
from qec_ros.settings.table import GUARD, MUJOCO, PLANT, Settings
from qec_ros.settings.values import is_unset


def with_simulators_start(loop: Loop) -> Loop:
    """Gazebo spawns an arm with every joint at zero, so have it led to its `design_pose`."""
    plant = loop.settings.plant or {}
    if loop.settings.simulator != "gazebo" or not is_unset(plant.get("pose")):
        return loop
    if not is_unset(plant.get("design_pose")):
        plant = plant | {"pose": plant["design_pose"]}
    return replace(loop, settings=replace(loop.settings, plant=plant or None))


def simulator_processes(loop: Loop) -> list[Process]:
    """Return what `simulator` and `guard` add to the robot's side."""
    settings = loop.settings
    if settings.world is not None and settings.simulator != "gazebo":
        raise InputError("world: needs simulator:=gazebo, or gazebo_arm.launch.py")
    is_external = loop.plant.state_fields is None
    if settings.guard and not is_external:
        raise InputError("guard: is for an external plant's own driver, or for Gazebo")
    if settings.simulator == "none":
        if settings.gui:
            raise InputError("gui: needs a simulator")
        needs_one = is_external and wants_a_guard(settings) and not _is_guarded(settings)
        return [node_process(settings, GUARD)] if needs_one else []
    with named("simulator"):
        arm = read_arm(settings.plant) if is_external else None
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
    topic = posixpath.join(namespace, settings.effort_commands_topic or "effort_commands")
    with closing(RunFolder.shared()) as folder:
        return folder.is_claimed(guard_claim(int(os.environ.get("ROS_DOMAIN_ID") or 0), topic))


def teleoperation_processes(
    settings: Settings, has_leader: bool, has_follower: bool
) -> list[Process]:
    """Return what `simulator` adds to a leader's loop: the leader, and the follower's own run."""
    if settings.guard or settings.world:
        raise InputError("plant: a leader has no guard and no world; those are the follower's")
    if settings.simulator == "none":
        return []
    leader = read_leader(settings.plant)
    if settings.simulator != "mujoco" or not (leader.simulated or leader.simulated_follower):
        raise InputError("simulator: for a leader it is mujoco, and needs the plant's simulated")
    processes = []
    if has_leader and leader.simulated:
        processes.append(node_process(settings, PLANT, respawn=False))
    if has_follower and leader.simulated_follower:
        processes.append(_follower(settings, leader.simulated_follower))
    return processes


def _follower(settings: Settings, plant: object) -> Process:
    namespace, topic = posixpath.split(settings.set_point_topic or "")
    is_apart = namespace.strip("/") != (settings.namespace or "").strip("/")
    if not (topic == "set_point" and namespace.startswith("/") and is_apart):
        raise InputError(
            "set_point_topic: a simulated follower needs a namespace of its own, so write it as "
            "/follower/set_point"
        )
    own = {"plant": plant, "simulator": "mujoco", "gui": settings.gui}
    own |= {"key_source": "bell", "key_error_rate": 0}  # Distilling keys would take most of a core.
    own |= {"namespace": namespace} if namespace.strip("/") else {}
    with named("plant: simulated: follower"):
        simulator_processes(read_loop(own))  # Refuses what can't run.
    program = (*python_command("qec_ros.cli.main", "main"), "run")
    return Process(
        "follower", (*program, "config:={folder}/follower.yaml"), files={"follower.yaml": show(own)}
    )
