"""The `plant` section of type `leader`: an arm whose joint positions another arm follows."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import Any

from qec_ros.config import values
from qec_ros.config.arm_section import read_arm
from qec_ros.config.simulated_section import each, one_or_each, positive
from qec_ros.control.robots import Arm, Leader
from qec_ros.control.urdf.model import Joint
from qec_ros.errors import InputError, named, unknown_name

_NAMES = (
    "type",
    "joints",
    "follower_joints",
    "continuous_joints",
    "offsets",
    "engage_distance",
    "simulated",
)
_ENGAGE_DISTANCE = 0.1


def read_leader(section: Mapping[str, Any] | None) -> Leader:
    """Check the section."""
    pairs = values.section(section or {}, _NAMES)
    joints = values.entry(pairs, "joints", _joints)
    continuous: tuple[str, ...] = values.optional(pairs, "continuous_joints", values.names, ())
    followers = values.optional(pairs, "follower_joints", _joints, joints)
    if unknown := [name for name in continuous if name not in joints + followers]:
        raise InputError(f"continuous_joints: {unknown_name('joint', unknown[0][:60], joints)}")
    arm = follower = None
    if not values.is_unset(pairs.get("simulated")):
        with named("simulated"):
            simulated = values.section(pairs["simulated"], ("trajectory", "follower"))
            follower = values.optional(simulated, "follower", values.section, None)
            if "trajectory" in simulated:
                arm = read_arm(
                    {"joints": joints, "trajectory": simulated["trajectory"], "repeat": True}
                )
    of_follower = tuple(map(Joint, followers))
    offsets = values.optional(
        pairs, "offsets", lambda v: each(of_follower, values.numbers(v)), (0.0,) * len(followers)
    )
    near = partial(one_or_each, positive, of_follower)
    distances = values.optional(pairs, "engage_distance", near, near(_ENGAGE_DISTANCE))
    return Leader(joints, followers, continuous, offsets, distances, arm, follower)


def _joints(value: object) -> tuple[str, ...]:
    return read_arm({"joints": value}).names


def read_robot_plant(section: Mapping[str, Any] | None) -> Arm | Leader | None:
    """Read a `plant` section of type `external` or `leader`. None stands for a built-in plant."""
    with named("plant"):
        kind = plant_type(section)
        if kind == "leader":
            return read_leader(section)
        return read_arm(section) if kind == "external" else None


def plant_type(section: Mapping[str, Any] | None) -> str:
    """Return a `plant` section's type. No section is the paper's arm."""
    choices = partial(values.choice, choices=("arm", "linear", "external", "leader"))
    return "arm" if section is None else values.entry(section, "type", choices)


def simulated_follower(leader: Leader) -> dict[str, object]:
    """Return the settings of a simulated follower's own loop. Distilling its keys would be slow."""
    keys = {"key_source": "bell", "key_error_rate": 0}
    return {"plant": leader.simulated_follower, "simulator": "mujoco", **keys}
