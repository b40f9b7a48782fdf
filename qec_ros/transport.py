"""Which Fast DDS settings a process of the loop gets. `config/fastdds.xml` says why."""

from __future__ import annotations

import os

from qec_ros.releases import ros_release
from qec_ros.resources import share_path

_PROFILES_ON_JAZZY, _PROFILES = "FASTRTPS_DEFAULT_PROFILES_FILE", "FASTDDS_DEFAULT_PROFILES_FILE"
_USERS_CHOICES = (_PROFILES_ON_JAZZY, _PROFILES, "FASTDDS_BUILTIN_TRANSPORTS")


def transport_environment() -> dict[str, str]:
    """Return the variables to set before ROS starts; none if the user has set up Fast DDS."""
    if any(map(os.environ.get, _USERS_CHOICES)):
        return {}
    name = _PROFILES_ON_JAZZY if ros_release() == "jazzy" else _PROFILES
    return {name: str(share_path("config/fastdds.xml"))}
