"""Which release of ROS 2 this process runs on, found without importing it."""

from __future__ import annotations

import os
import re
import sys
from contextlib import suppress
from pathlib import Path

from qec_ros.errors import RunError
from qec_ros.resources import ament_prefixes

_BY_RCLPY_VERSION = {1: "foxy", 3: "humble", 4: "iron", 7: "jazzy", 9: "kilted", 10: "lyrical"}
_TOO_OLD = ("foxy", "galactic", "humble", "iron")


def ros_release() -> str:
    """Return its name, such as "jazzy"; "jazzy" too if there is no telling."""
    if name := os.environ.get("ROS_DISTRO", "").strip().lower():
        return name
    # The ROS wheels set no ROS_DISTRO.
    for prefix in (*ament_prefixes(), Path(sys.prefix)):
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
