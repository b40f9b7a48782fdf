"""Find the files that ship with the package, the sourced ROS workspaces, and our own Gazebo."""

from __future__ import annotations

import os
import sys
from pathlib import Path

from qec_ros.errors import RunError


def share_path(relative: str) -> Path:
    """Return a shipped file or folder, such as `config/arm.yaml` or `msg/StateCiphertext.msg`.

    The shipped folders are `launch`, `config`, `msg` and `description`. The path is returned
    whether or not it exists.
    """
    return _share_folder() / relative


def ament_prefixes() -> list[Path]:
    """Return the sourced ROS installations and workspaces."""
    paths = os.environ.get("AMENT_PREFIX_PATH", "").split(os.pathsep)
    return [Path(path) for path in paths if path]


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
