"""The `plant` section of type `leader`: an arm whose joint positions another arm follows."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import Any

from qec_ros.config import values
from qec_ros.config.arm_section import read_arm
from qec_ros.control.robots import Arm, Leader
from qec_ros.errors import InputError, named, unknown_name

_NAMES = ("type", "joints", "follower_joints", "continuous_joints", "simulated")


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
            simulated = values.section(pairs["simulated"], ("trajectory", "follower"))
            follower = values.optional(simulated, "follower", values.section, None)
            if "trajectory" in simulated:
                arm = read_arm(
                    {"joints": joints, "trajectory": simulated["trajectory"], "repeat": True}
                )
    followers = values.optional(pairs, "follower_joints", _joints, joints)
    return Leader(joints, followers, continuous, arm, follower)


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
