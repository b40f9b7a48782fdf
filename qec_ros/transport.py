"""The environment variables that set up DDS for a process of the loop."""

from __future__ import annotations

import json
import os
from collections.abc import Sequence

from qec_ros.environment import ros_release, share_path

_PROFILES_ON_JAZZY, _PROFILES = "FASTRTPS_DEFAULT_PROFILES_FILE", "FASTDDS_DEFAULT_PROFILES_FILE"
_USERS_CHOICES = (_PROFILES_ON_JAZZY, _PROFILES, "FASTDDS_BUILTIN_TRANSPORTS")

RANGE, _PEERS, _SERVER = "ROS_AUTOMATIC_DISCOVERY_RANGE", "ROS_STATIC_PEERS", "ROS_DISCOVERY_SERVER"
_FOR_THE_LINK = "QEC_ROS_LINK_DISCOVERY"
"""Holds the user's own values of those three, which still apply on the link."""


def transport_environment() -> dict[str, str]:
    """Return the variables for `config/fastdds.xml`; none if the user has set up Fast DDS."""
    if any(map(os.environ.get, _USERS_CHOICES)):
        return {}
    name = _PROFILES_ON_JAZZY if ros_release() == "jazzy" else _PROFILES
    return {name: str(share_path("config/fastdds.xml"))}


def robot_domain_environment(robot_peers: Sequence[str] | None) -> dict[str, str]:
    """Return the variables with which a process looks for no machine but this and `robot_peers`.

    They override the user's, since ROS's own set-up script sets the range to the whole subnet.
    """
    private = {RANGE: "LOCALHOST", _PEERS: ";".join(robot_peers or ())}
    if os.environ.get(_SERVER) and not robot_peers:
        private[_SERVER] = ""
    users = {name: os.environ.get(name) or "" for name in private}
    return private | {_FOR_THE_LINK: json.dumps(users | {RANGE: users[RANGE] or "LOCALHOST"})}


def link_environment(link_peers: Sequence[str] | None) -> dict[str, str]:
    """Return the variables with which such a process looks for the other side of the link."""
    users: dict[str, str] = json.loads(os.environ.get(_FOR_THE_LINK) or "{}")
    return users | ({_PEERS: ";".join(link_peers)} if link_peers else {})
