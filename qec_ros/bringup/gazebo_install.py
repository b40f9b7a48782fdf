"""Finds Gazebo and a bridge to it: those of a ROS installation, or those of `make gazebo-env`."""

from __future__ import annotations

import os
import shutil
from typing import NamedTuple

from qec_ros.errors import InputError
from qec_ros.own_python import python_command
from qec_ros.resources import ament_prefixes, gazebo_bindings, gazebo_folder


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
    programs = [prefix / "lib/ros_gz_bridge/parameter_bridge" for prefix in ament_prefixes()]
    if (program := next(filter(os.path.isfile, programs), None)) and shutil.which("gz"):
        return Gazebo((str(program),), path, is_own_bridge=False)
    if (gazebo_folder() / "bin/gz").is_file() and (gazebo_bindings() / "gz").is_dir():
        bridge = python_command("qec_ros.nodes.plumbing.executables", "gazebo_bridge")
        return Gazebo(bridge, f"{gazebo_folder() / 'bin'}{os.pathsep}{path}", is_own_bridge=True)
    raise InputError(
        "gazebo is not installed. With no ROS installation, run `make gazebo-env` in the checkout. "
        "With one, apt install ros-jazzy-ros-gz, and source ROS. simulator:=mujoco needs neither"
    )
