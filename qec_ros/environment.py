"""Finds what is installed: our own files, Python, ROS packages and their release, and Gazebo."""

from __future__ import annotations

import os
import re
import sys
from contextlib import suppress
from pathlib import Path

from qec_ros.errors import RunError


def share_path(relative: str) -> Path:
    """Return a shipped file or folder, such as `config/arm.yaml` or `msg/StateCiphertext.msg`.

    The shipped folders are `launch`, `config`, `msg` and `description`. The path is returned
    whether or not it exists.
    """
    return _share_folder() / relative


def ros_package(name: str) -> Path | None:
    """Return the prefix in which a sourced ROS package is installed; None if there is none."""
    try:
        from ament_index_python.packages import get_package_prefix

        return Path(get_package_prefix(name))
    except (ImportError, OSError, LookupError, ValueError):  # No ROS, or no such package.
        return None


def gazebo_folder() -> Path:
    """Return where `make gazebo-env` installs: beside this Python's venv, or in QEC_ROS_GAZEBO."""
    return Path(os.environ.get("QEC_ROS_GAZEBO") or Path(sys.prefix).parent / ".gazebo").absolute()


def gazebo_bindings() -> Path:
    """Return the folder of its Python bindings for this Python, which may not exist."""
    return gazebo_folder() / "bindings/lib/python{}.{}/site-packages".format(*sys.version_info)


def _share_folder() -> Path:
    package = Path(__file__).absolute().parent
    # A checkout has the folders beside the Python package. pip and colcon put them in
    # PREFIX/share/qec_ros, and the package some levels below PREFIX.
    candidates = [package.parent, *(prefix / "share" / "qec_ros" for prefix in package.parents)]
    for folder in candidates:
        if (folder / "package.xml").is_file() and (folder / "msg").is_dir():
            return folder
    raise RunError(f"no share/qec_ros folder was found above {package}; reinstall qec_ros")


def python_command(module: str, function: str = "main") -> tuple[str, ...]:
    """Return the command that calls a function, and exits with its result.

    `python -m` would let a folder named qec_ros in the working directory take over.
    """
    program = (
        "import sys; sys.path = [folder for folder in sys.path if folder]; "
        f"from {module} import {function} as main; sys.exit(main())"
    )
    return sys.executable, "-c", program


_BY_RCLPY_VERSION = {1: "foxy", 3: "humble", 4: "iron", 7: "jazzy", 9: "kilted", 10: "lyrical"}
_TOO_OLD = ("foxy", "galactic", "humble", "iron")


def ros_release() -> str:
    """Return its name, such as "jazzy"; "jazzy" too if there is no telling."""
    if name := os.environ.get("ROS_DISTRO", "").strip().lower():
        return name
    # The ROS wheels set no ROS_DISTRO.
    prefix = ros_package("rclpy") or Path(sys.prefix)
    with suppress(OSError):
        manifest = (prefix / "share/rclpy/package.xml").read_bytes()
        if found := re.search(rb"<version>(\d+)\.", manifest):
            return _BY_RCLPY_VERSION.get(int(found[1]), "rolling")
    return "jazzy"


def require_supported_release() -> None:
    """Refuse a release whose rclpy lacks what the nodes use."""
    if (name := ros_release()) in _TOO_OLD:
        raise RunError(
            f"this is ROS 2 {name.capitalize()}, and the nodes need Jazzy or Kilted. To try them "
            "without upgrading, run `make demo` in a checkout: it brings its own ROS 2"
        )
