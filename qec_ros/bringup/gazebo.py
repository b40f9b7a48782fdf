"""Gazebo Harmonic with the loop file's arm in it, its bridge to ROS, and the guard."""

from __future__ import annotations

import math
import os
import re
import shutil
from collections.abc import Sequence
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

import yaml

from qec_ros.arm.gazebo_names import MODEL, WORLD, WORLD_FILE, effort_topics
from qec_ros.bringup.process import Process, node_process
from qec_ros.errors import InputError
from qec_ros.plants.urdf import Urdf, as_text
from qec_ros.resources import share_path
from qec_ros.settings.arm_section import Arm
from qec_ros.settings.table import GUARD, Settings
from qec_ros.transport import transport_environment

_LONGEST_STEP = 0.001
_ARM_FILE = "qec_ros_arm.urdf"


def gazebo_processes(settings: Settings, arm: Arm, urdf: Urdf) -> list[Process]:
    """Return the server, the bridge, the guard, and with `gui` the window."""
    if not settings.use_sim_time:
        raise InputError("gazebo needs use_sim_time:=true, as it can be paused and reset")
    if odd := [name for name in arm.names if not re.fullmatch(r"[\w.-]+", name, re.ASCII)]:
        raise InputError(f"gazebo can't make a topic of the joint name {odd[0]!r}; rename it")
    if any(joint.rotor_inertia for joint in arm.joints):
        raise InputError("gazebo has no rotor inertia, so leave the plant's rotor_inertia out")
    bridge = bridge_program()
    environment = _environment(urdf)
    guard = node_process(settings, GUARD, environment=environment)
    files = {
        WORLD_FILE: world_sdf(arm.gravity, settings.period),
        _ARM_FILE: gazebo_urdf(urdf, settings.period),
    }
    resources = os.pathsep.join(["{folder}", environment["GZ_SIM_RESOURCE_PATH"]])
    server = ("env", f"GZ_SIM_RESOURCE_PATH={resources}", "gz", "sim", "-s")
    configuration = ("--ros-args", "-p", "config_file:={folder}/bridge.yaml", *guard.arguments)
    processes = [
        Process(
            "gazebo",
            (*server, f"{{folder}}/{WORLD_FILE}"),
            environment=environment,
            files=files,
        ),
        Process(
            "ros_gz_bridge",
            (bridge, *configuration),
            environment=environment | transport_environment(),
            files={"bridge.yaml": yaml.safe_dump(bridge_topics(arm.names), sort_keys=False)},
            respawn=settings.respawn,
        ),
        guard,
    ]
    if settings.gui:
        processes.append(Process("gazebo_gui", ("gz", "sim", "-g"), environment=environment))
    return processes


def bridge_topics(joints: Sequence[str]) -> list[dict[str, str | int]]:
    """Return the bridge's configuration. Queues hold one message, so nothing old is passed on."""
    state = f"/world/{WORLD}/model/{MODEL}/joint_state"
    rows = [
        ("/clock", "/clock", "rosgraph_msgs/msg/Clock", "gz.msgs.Clock", "GZ_TO_ROS"),
        ("joint_states", state, "sensor_msgs/msg/JointState", "gz.msgs.Model", "GZ_TO_ROS"),
    ]
    for joint, topic in zip(joints, effort_topics(joints), strict=True):
        force = f"/model/{MODEL}/joint/{joint}/cmd_force"
        rows.append((topic, force, "std_msgs/msg/Float64", "gz.msgs.Double", "ROS_TO_GZ"))
    names = ("ros_topic_name", "gz_topic_name", "ros_type_name", "gz_type_name", "direction")
    return [{**dict(zip(names, row, strict=True)), "subscriber_queue": 1} for row in rows]


def world_sdf(gravity: Sequence[float], period: float) -> str:
    """Return the shipped world with the arm in it. A reset would remove a spawned arm."""
    root = ElementTree.parse(share_path("description/world.sdf")).getroot()
    settings = {"gravity": " ".join(map(str, gravity)), "max_step_size": _physics_step(period)}
    for tag, value in settings.items():
        next(root.iter(tag)).text = str(value)
    include = SubElement(next(root.iter("world")), "include")
    SubElement(include, "uri").text = _ARM_FILE
    SubElement(include, "name").text = MODEL
    return as_text(root)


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
    for mesh in robot.iter("mesh"):  # The file is about to move, and its meshes are not.
        if "://" not in (filename := mesh.get("filename", "")):
            mesh.set("filename", str(urdf.path.parent / filename))
    plugins = SubElement(robot, "gazebo")
    states = _plugin(plugins, "joint-state-publisher", "JointStatePublisher")
    # One state a period. Before version 8.14 Gazebo ignores this, and the sensor thins them.
    SubElement(states, "update_rate").text = str(1 / (period - _physics_step(period) / 2))
    for joint in urdf.joints:
        SubElement(states, "joint_name").text = joint.name
        force = _plugin(plugins, "apply-joint-force", "ApplyJointForce")
        SubElement(force, "joint_name").text = joint.name
    return as_text(robot)


def _physics_step(period: float) -> float:
    return period / math.ceil(period / _LONGEST_STEP - 1e-9)


def _plugin(parent: Element, file: str, name: str) -> Element:
    names = {"filename": f"gz-sim-{file}-system", "name": f"gz::sim::systems::{name}"}
    return SubElement(parent, "plugin", names)


def _prefixes() -> list[Path]:
    return [
        Path(path) for path in os.environ.get("AMENT_PREFIX_PATH", "").split(os.pathsep) if path
    ]


def bridge_program() -> str:
    """Return the path of the bridge, or refuse to go on without it or Gazebo."""
    programs = [prefix / "lib" / "ros_gz_bridge" / "parameter_bridge" for prefix in _prefixes()]
    program = next(filter(os.path.isfile, programs), None)
    if program is None or shutil.which("gz") is None:
        raise InputError(
            "gazebo needs Gazebo Harmonic and ros_gz_bridge: apt install ros-jazzy-ros-gz, and "
            "source ROS. simulator:=mujoco needs neither"
        )
    return str(program)


def _environment(urdf: Urdf) -> dict[str, str]:
    """Keep Gazebo's plaintext on this machine, and apart from other runs, unless told otherwise."""
    domain = os.environ.get("ROS_DOMAIN_ID", "").strip() or "0"
    defaults = {"GZ_IP": "127.0.0.1", "GZ_PARTITION": f"qec_ros_{domain}"}
    meshes = [os.environ.get("GZ_SIM_RESOURCE_PATH"), *(str(p / "share") for p in _prefixes())]
    meshes += [str(folder) for folder in urdf.path.parents if folder.name == "share"]
    return {
        **{name: os.environ.get(name) or value for name, value in defaults.items()},
        "GZ_SIM_RESOURCE_PATH": os.pathsep.join(filter(None, meshes)),
    }
