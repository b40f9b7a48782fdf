"""The `plant` section of type `leader`: an arm whose joint positions another arm follows."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from qec_ros.errors import InputError, named, unknown_name
from qec_ros.plants.description import PlantDescription
from qec_ros.settings import values
from qec_ros.settings.arm_section import Arm, read_arm

_NAMES = ("type", "joints", "follower_joints", "continuous_joints", "simulated")
_BOUND, _CONTINUOUS_BOUND, _NO_LIMIT = 100.0, 1000.0, 1e12


@dataclass(frozen=True)
class Leader:
    """The leader's joints, and the follower's.

    Attributes:
        continuous: the leader's joints whose angles wrap.
        simulated: the motion of a simulated leader, as an arm with a trajectory.
        simulated_follower: the `plant` section of a follower in MuJoCo.
    """

    joints: tuple[str, ...]
    follower_joints: tuple[str, ...]
    continuous: tuple[str, ...]
    simulated: Arm | None
    simulated_follower: dict[str, Any] | None


def is_leader(section: Mapping[str, Any] | None) -> bool:
    """Tell whether a `plant` section is of this type."""
    return str((section or {}).get("type")).strip().lower() == "leader"


def read_leader(section: Mapping[str, Any] | None) -> Leader:
    """Check the section."""
    pairs = values.section(section or {}, _NAMES)
    joints = values.entry(pairs, "joints", _joints)
    continuous: tuple[str, ...] = values.optional(pairs, "continuous_joints", values.names, ())
    if unknown := [name for name in continuous if name not in joints]:
        raise InputError(f"continuous_joints: {unknown_name('joint', unknown[0][:60], joints)}")
    arm = follower = None
    if not values.is_unset(pairs.get("simulated")):
        with named("simulated"):
            own = values.section(pairs["simulated"], ("trajectory", "follower"))
            follower = values.optional(own, "follower", values.section, None)
            if "trajectory" in own:
                arm = read_arm({"joints": joints, "trajectory": own["trajectory"], "repeat": True})
    followers = values.optional(pairs, "follower_joints", _joints, joints)
    return Leader(joints, followers, continuous, arm, follower)


def describe_leader(section: Mapping[str, Any], _: float) -> PlantDescription:
    """The vector is the leader's positions, and the inputs are the follower's set points."""
    leader = read_leader(section)
    n, m = len(leader.joints), len(leader.follower_joints)
    bounds = (_CONTINUOUS_BOUND if name in leader.continuous else _BOUND for name in leader.joints)
    return PlantDescription(
        n,
        m,
        None,
        (0.0,) * n,
        state_fields=tuple(f"{name}/position" for name in leader.joints),
        state_bounds=tuple(bounds),
        input_limit=(_NO_LIMIT,),
        controller={"K": np.eye(n).tolist()} if n == m else None,
    )


def _joints(value: object) -> tuple[str, ...]:
    return read_arm({"joints": value}).names
