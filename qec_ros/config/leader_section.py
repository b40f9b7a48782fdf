"""The `plant` section of type `leader`: an arm whose joint positions another arm follows."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import fields
from functools import partial
from typing import Any

from qec_ros.config import values
from qec_ros.config.arm_section import read_arm
from qec_ros.config.simulated_section import each, one_or_each, positive, seconds, size
from qec_ros.control.robots import Arm, ForceFeedback, Leader
from qec_ros.control.teleoperation import FeedbackPlant
from qec_ros.control.urdf.model import Joint
from qec_ros.errors import InputError, named, unknown_name

_NAMES = (
    "type",
    "joints",
    "follower_joints",
    "continuous_joints",
    "offsets",
    "engage_distance",
    "force_feedback",
    "simulated",
)
_ENGAGE_DISTANCE, _DEAD_BAND = 0.1, 0.01
FEEDBACK = "force_feedback"
"""Also the type of the second loop's plant, its namespace, and its part of a sealed folder."""

RobotPlant = Arm | Leader | FeedbackPlant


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
    read_feedback = partial(_force_feedback, tuple(map(Joint, joints)), of_follower)
    feedback = values.optional(pairs, FEEDBACK, read_feedback, None)
    return Leader(joints, followers, continuous, offsets, distances, arm, follower, feedback)


def _force_feedback(
    leader: Sequence[Joint], follower: Sequence[Joint], value: object
) -> ForceFeedback:
    is_switch = isinstance(value, bool)
    pairs = values.section({} if is_switch else value, [f.name for f in fields(ForceFeedback)])
    if "inertia" not in pairs:
        raise InputError(
            "inertia: is missing. Give the least that each of the leader's joints has, in kg m², "
            "as in `force_feedback: {inertia: [0.03, 0.01]}`, or leave force_feedback out"
        )
    of_leader, bands = (
        partial(one_or_each, positive, leader),
        partial(one_or_each, positive, follower),
    )
    return ForceFeedback(
        inertia=values.entry(pairs, "inertia", of_leader),
        stiffness=values.optional(pairs, "stiffness", partial(one_or_each, size, follower), ()),
        max_effort=values.optional(pairs, "max_effort", of_leader, ()),
        dead_band=values.optional(pairs, "dead_band", bands, bands(_DEAD_BAND)),
        follower_lag=values.optional(pairs, "follower_lag", seconds, None),
        driver_lag=values.optional(pairs, "driver_lag", seconds, None),
    )


def _feedback_plant(section: Mapping[str, Any]) -> FeedbackPlant:
    """Read the section that `feedback_loop` writes."""
    leader = values.entry(section, "leader", lambda value: read_leader(values.section(value)))
    if leader.force_feedback is None:
        raise InputError(f"leader: {FEEDBACK}: is missing")
    return FeedbackPlant(
        leader,
        leader.force_feedback,
        values.optional(section, "spring", values.matrix, ()),
        values.optional(section, "onset", values.numbers, ()),
        values.optional(section, "noise", values.numbers, ()),
    )


def has_force_feedback(section: Mapping[str, Any] | None) -> bool:
    """Tell whether a `plant` section is that of a leader with force feedback."""
    return plant_type(section) == "leader" and not values.is_unset((section or {}).get(FEEDBACK))


def _joints(value: object) -> tuple[str, ...]:
    return read_arm({"joints": value}).names


def read_robot_plant(section: Mapping[str, Any] | None) -> RobotPlant | None:
    """Read the `plant` section of a robot. None stands for a built-in plant."""
    with named("plant"):
        kind = plant_type(section)
        if kind == FEEDBACK:
            return _feedback_plant(section or {})
        if kind == "leader":
            return read_leader(section)
        return read_arm(section) if kind == "external" else None


def plant_type(section: Mapping[str, Any] | None) -> str:
    """Return a `plant` section's type. No section is the paper's arm."""
    if section and section.get("type") == FEEDBACK and "leader" in section:
        return FEEDBACK
    choices = partial(values.choice, choices=("arm", "linear", "external", "leader"))
    return "arm" if section is None else values.entry(section, "type", choices)


def simulated_follower(leader: Leader) -> dict[str, object]:
    """Return the settings of a simulated follower's own loop. Distilling its keys would be slow."""
    keys = {"key_source": "bell", "key_error_rate": 0}
    return {"plant": leader.simulated_follower, "simulator": "mujoco", **keys}
