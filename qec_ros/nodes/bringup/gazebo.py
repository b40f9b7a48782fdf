"""Gazebo Harmonic with the loop file's arm in it, its bridge to ROS, and the guard."""

from __future__ import annotations

import os
import re
import shutil
import subprocess
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

import yaml

from qec_ros.config.simulated_section import DRIVER_NAMES
from qec_ros.config.table import GUARD, Settings
from qec_ros.control.robots import Arm
from qec_ros.control.urdf.model import Urdf, as_text
from qec_ros.environment import gazebo_bindings, gazebo_folder, python_command, ros_package
from qec_ros.errors import InputError, named
from qec_ros.loop import topics
from qec_ros.nodes.bringup.gazebo_names import (
    BRIDGE,
    MODEL,
    WINDOW_FILE,
    WORLD,
    WORLD_FILE,
    effort_topics,
)
from qec_ros.nodes.bringup.gazebo_world import ARM_FILE, physics_step, world_name, world_sdf
from qec_ros.nodes.bringup.process import Process, node_process
from qec_ros.transport import transport_environment


class Gazebo(NamedTuple):
    """An installation.

    Attributes:
        bridge: the bridge's command, which takes ROS arguments.
        path: a PATH on which `gz` is found.
        is_own_bridge: whether that is our `gazebo_bridge`, and not ros_gz_bridge.
    """

    bridge: tuple[str, ...]
    path: str
    is_own_bridge: bool


def find_gazebo() -> Gazebo:
    """Return ros_gz_bridge with its Gazebo if they are installed, and otherwise our own."""
    path = os.environ.get("PATH", os.defpath)
    if (prefix := ros_package("ros_gz_bridge")) and shutil.which("gz"):
        program = prefix / "lib/ros_gz_bridge/parameter_bridge"
        return Gazebo((str(program),), path, is_own_bridge=False)
    if (gazebo_folder() / "bin/gz").is_file() and (gazebo_bindings() / "gz").is_dir():
        bridge = python_command("qec_ros.nodes.plumbing.executables", "gazebo_bridge")
        return Gazebo(bridge, f"{gazebo_folder() / 'bin'}{os.pathsep}{path}", is_own_bridge=True)
    raise InputError(
        "gazebo is not installed. With no ROS installation, run `make gazebo-env` in the checkout. "
        "With one, apt install ros-jazzy-ros-gz, and source ROS. simulator:=mujoco needs neither"
    )


_ANY_INERTIAL = (
    '<inertial><mass value="1"/>'
    '<inertia ixx="1" iyy="1" izz="1" ixy="0" ixz="0" iyz="0"/></inertial>'
)


def gazebo_processes(settings: Settings, arm: Arm, urdf: Urdf) -> list[Process]:
    """Return the server, the bridge, the guard, and with `gui` the window."""
    if not settings.use_sim_time:
        raise InputError("gazebo needs use_sim_time:=true, as it can be paused and reset")
    if odd := [name for name in arm.names if not re.fullmatch(r"[\w.-]+", name, re.ASCII)]:
        raise InputError(f"gazebo can't make a topic of the joint name {odd[0]!r}; rename it")
    if any(joint.rotor_inertia for joint in (*arm.joints, *urdf.joints)):
        raise InputError("gazebo has no rotor inertia, so leave the plant's rotor_inertia out")
    if habits := sorted(arm.stated_simulated.intersection(DRIVER_NAMES)):
        raise InputError(f"gazebo can't simulate a driver's {habits[0]}; try it in mujoco")
    if arm.interface != "effort":
        raise InputError(f"our gazebo takes efforts; try an interface of {arm.interface} in mujoco")
    with named("world"):
        world = world_sdf(arm.gravity, settings.command_period, settings.world)
    gazebo = find_gazebo()
    environment = _environment(urdf, settings.world) | {"PATH": gazebo.path}
    _refuse_a_running_gazebo(environment)
    guard = node_process(settings, GUARD, environment=environment)
    files = {WORLD_FILE: world, ARM_FILE: gazebo_urdf(urdf, settings.command_period)}
    files |= {WINDOW_FILE: ""} if settings.gui else {}
    bridged = yaml.safe_dump(bridge_topics(arm.driven_names, world_name(world)), sort_keys=False)
    resources = os.pathsep.join(["{folder}", environment["GZ_SIM_RESOURCE_PATH"]])
    server = ("env", f"GZ_SIM_RESOURCE_PATH={resources}", "gz", "sim", "-s")
    configuration = ("--ros-args", "-p", "config_file:={folder}/bridge.yaml", *guard.arguments)
    if gazebo.is_own_bridge:
        configuration += ("-p", f"period:={settings.command_period:.9f}")
    processes = [
        Process(
            "gazebo",
            (*server, f"{{folder}}/{WORLD_FILE}"),
            environment=environment,
            files=files,
        ),
        Process(
            "gazebo_bridge" if gazebo.is_own_bridge else "ros_gz_bridge",
            (*gazebo.bridge, *configuration, "--remap", f"__node:={BRIDGE}"),
            environment=environment | transport_environment() | {"OPENBLAS_NUM_THREADS": "1"},
            files={"bridge.yaml": bridged},
            respawn=settings.respawn,
        ),
        guard,
    ]
    if settings.gui:
        processes.append(Process("gazebo_gui", ("gz", "sim", "-g"), environment=environment))
    return processes


def bridge_topics(joints: Sequence[str], world: str = WORLD) -> list[dict[str, str | int]]:
    """Return the bridge's configuration. Queues hold one message, so nothing old is passed on."""
    state = f"/world/{world}/model/{MODEL}/joint_state"
    rows = [
        ("/clock", "/clock", "rosgraph_msgs/msg/Clock", "gz.msgs.Clock", "GZ_TO_ROS"),
        (topics.JOINT_STATES, state, "sensor_msgs/msg/JointState", "gz.msgs.Model", "GZ_TO_ROS"),
    ]
    for joint, topic in zip(joints, effort_topics(joints), strict=True):
        force = f"/model/{MODEL}/joint/{joint}/cmd_force"
        rows.append((topic, force, "std_msgs/msg/Float64", "gz.msgs.Double", "ROS_TO_GZ"))
    names = ("ros_topic_name", "gz_topic_name", "ros_type_name", "gz_type_name", "direction")
    return [{**dict(zip(names, row, strict=True)), "subscriber_queue": 1} for row in rows]


def gazebo_urdf(urdf: Urdf, period: float) -> str:
    """Return the arm bolted to the world, with the plugins that read and drive its joints."""
    robot = urdf.tree(shapes=True)
    children = {child.get("link") for child in robot.findall("joint/child")}
    root = next(n for link in robot.findall("link") if (n := link.get("name", "")) not in children)
    if root != "world":
        SubElement(robot, "link", name="world")
        mount = SubElement(robot, "joint", name="qec_mount", type="fixed")
        SubElement(mount, "parent", link="world")
        SubElement(mount, "child", link=root)
        base = next(link for link in robot.findall("link") if link.get("name") == root)
        if base.find("inertial") is None:  # Gazebo would drop it, and all that it carries.
            base.append(ElementTree.fromstring(_ANY_INERTIAL))
    for mesh in robot.iter("mesh"):  # The file is about to move, and its meshes are not.
        if "://" not in (filename := mesh.get("filename", "")):
            mesh.set("filename", str(urdf.path.parent / filename))
    plugins = SubElement(robot, "gazebo")
    states = _plugin(plugins, "joint-state-publisher", "JointStatePublisher")
    # One state a period. Before version 8.14 Gazebo ignores this, and the sensor thins them.
    SubElement(states, "update_rate").text = str(1 / (period - physics_step(period) / 2))
    for joint in urdf.joints:
        SubElement(states, "joint_name").text = joint.name
        force = _plugin(plugins, "apply-joint-force", "ApplyJointForce")
        SubElement(force, "joint_name").text = joint.name
    return as_text(robot)


def _plugin(parent: Element, file: str, name: str) -> Element:
    names = {"filename": f"gz-sim-{file}-system", "name": f"gz::sim::systems::{name}"}
    return SubElement(parent, "plugin", names)


def _refuse_a_running_gazebo(environment: dict[str, str]) -> None:
    """A second Gazebo leaves /clock to the first, so the bridge would mix the two."""
    with suppress(OSError, subprocess.TimeoutExpired):
        listing = subprocess.run(
            ["gz", "topic", "--list"],
            env=os.environ | environment,
            capture_output=True,
            timeout=30,
            check=False,
        )
        if b"/clock" in listing.stdout.split():
            raise InputError(
                f"a Gazebo already publishes /clock in GZ_PARTITION {environment['GZ_PARTITION']}. "
                "End it, or to use it see docs/gazebo.md#a-simulation-that-already-runs"
            )


def _environment(urdf: Urdf, world: str | None) -> dict[str, str]:
    """Keep Gazebo's plaintext on this machine, and apart from other runs, unless told otherwise."""
    domain = os.environ.get("ROS_DOMAIN_ID", "").strip() or "0"
    defaults = {"GZ_IP": "127.0.0.1", "GZ_PARTITION": f"qec_ros_{domain}"}
    prefixes = filter(None, os.environ.get("AMENT_PREFIX_PATH", "").split(os.pathsep))
    meshes = [os.environ.get("GZ_SIM_RESOURCE_PATH"), *(f"{prefix}/share" for prefix in prefixes)]
    meshes += [str(folder) for folder in urdf.path.parents if folder.name == "share"]
    meshes += [str(Path(world).parent)] if world else []
    return {
        **{name: os.environ.get(name) or value for name, value in defaults.items()},
        "GZ_SIM_RESOURCE_PATH": os.pathsep.join(filter(None, meshes)),
    }
