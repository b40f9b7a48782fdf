"""The names that Gazebo, its bridge and the guard agree on."""

from __future__ import annotations

import re
from collections.abc import Sequence

from qec_ros.errors import InputError

WORLD = "qec"
MODEL = "arm"
BRIDGE = "qec_gazebo_bridge"
WORLD_FILE = "world.sdf"
"""In a run's private folder, if that run starts Gazebo."""
WINDOW_FILE = "has_window"
"""Is there too, if that run opens Gazebo's window."""


def effort_topics(joints: Sequence[str]) -> list[str]:
    """Return each joint's own topic, with `_` for whatever a ROS name can't hold."""
    words = [re.sub(r"\W+|^(?=\d)", "_", joint, flags=re.ASCII)[:100] for joint in joints]
    if twice := [word for word in words if words.count(word) > 1]:
        raise InputError(f"joints: two would share the topic joint_efforts/{twice[0]}; rename one")
    return [f"joint_efforts/{word}" for word in words]
