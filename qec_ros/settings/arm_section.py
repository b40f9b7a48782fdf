"""The `plant` section of type `external`, checked. Reading it takes no rigid-body library."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from qec_ros.errors import InputError, unknown_name
from qec_ros.plants.trajectory import Point, Waypoints, check_position, waypoints
from qec_ros.plants.urdf import Joint, Urdf
from qec_ros.settings import values
from qec_ros.settings.table import MAX_INPUTS

EARTH_GRAVITY = (0.0, 0.0, -9.81)
DEFAULT_MAX_SPEED = 3.0
DEFAULT_SET_POINT_SPEED = 1.0

_NEED_URDF = ("gravity", "bandwidth", "rotor_inertia")
ARM_NAMES = (
    *("type", "joints", "urdf", "pose", "integral", "continuous_joints", "estimate_velocity"),
    *("max_speed", "set_point_speed", "trajectory", "repeat", *_NEED_URDF),
)


@dataclass(frozen=True, eq=False)
class Arm:
    """An arm that the loop reaches through `joint_states` and `effort_commands`.

    Attributes:
        joints: in the order of the state and of the commands, with `max_speed` as their speed.
        pose: the set point until one arrives, and where the gain is designed.
        soft_start: whether the reference starts where the arm is, and not at `pose`.
    """

    joints: tuple[Joint, ...]
    urdf: Urdf | None
    pose: tuple[float, ...]
    gravity: tuple[float, ...]
    bandwidth: float | None
    integral: bool
    estimate_velocity: bool
    set_point_speed: tuple[float, ...]
    soft_start: bool
    trajectory: Waypoints | None
    repeat: bool

    @property
    def names(self) -> tuple[str, ...]:
        """The joints' names."""
        return tuple(joint.name for joint in self.joints)


def read_arm(section: Mapping[str, Any] | None) -> Arm:
    """Check the section, and read the URDF that it names."""
    pairs = values.section(section or {}, ARM_NAMES)
    pairs = {name: value for name, value in pairs.items() if not values.is_unset(value)}
    names = values.entry(pairs, "joints", _joint_names)
    urdf = values.optional(pairs, "urdf", lambda value: Urdf(_location(value), names), None)
    for name in _NEED_URDF:
        if name in pairs and urdf is None:
            raise InputError(f"{name}: needs a urdf")
    if urdf is not None and "rotor_inertia" in pairs:
        urdf.joints = values.entry(pairs, "rotor_inertia", partial(_with_rotors, urdf.joints))
    joints = _joints(pairs, urdf.joints if urdf else tuple(map(Joint, names)))
    wanted = values.optional(
        pairs, "set_point_speed", partial(_speeds, joints), (DEFAULT_SET_POINT_SPEED,) * len(joints)
    )
    repeat = values.optional(pairs, "repeat", values.boolean, False)
    trajectory = values.optional(pairs, "trajectory", partial(_trajectory, joints), None)
    if repeat and (trajectory is None or len(trajectory.times) < 2):
        raise InputError("repeat: needs a trajectory of two points or more")
    nearest_zero = tuple(min(max(0.0, joint.lower), joint.upper) for joint in joints)
    return Arm(
        joints=joints,
        urdf=urdf,
        pose=values.optional(pairs, "pose", partial(_pose, joints), nearest_zero),
        gravity=values.optional(pairs, "gravity", _gravity, EARTH_GRAVITY),
        bandwidth=values.optional(pairs, "bandwidth", _positive, None),
        integral=values.optional(pairs, "integral", values.boolean, False),
        estimate_velocity=values.optional(pairs, "estimate_velocity", values.boolean, False),
        set_point_speed=tuple(min(v, j.speed) for v, j in zip(wanted, joints, strict=True)),
        soft_start=any(name in pairs for name in ("urdf", "set_point_speed", "trajectory")),
        trajectory=trajectory,
        repeat=repeat,
    )


def wrapped(angle: float) -> float:
    """Return the same angle within ±π."""
    return math.remainder(angle, math.tau)


def _joint_names(value: object) -> tuple[str, ...]:
    names = values.names(value)
    if len(names) > MAX_INPUTS:
        raise InputError(f"{len(names)} joints are past the limit of {MAX_INPUTS}")
    if twice := [name for name in names if names.count(name) > 1]:
        raise InputError(f"{twice[0][:60]} is given twice")
    if "" in names:
        raise InputError("a name is empty")
    return names


def _location(value: object) -> str:
    return value.strip() if isinstance(value, str) and "://" in value else values.path(value)


def _joints(pairs: Mapping[str, Any], joints: Sequence[Joint]) -> tuple[Joint, ...]:
    names = [joint.name for joint in joints]
    wrapping: tuple[str, ...] = values.optional(pairs, "continuous_joints", values.names, ())
    with values.named("continuous_joints"):
        if wrapping and "urdf" in pairs:
            raise InputError("leave it out, as the urdf says which joints are continuous")
        if unknown := [name for name in wrapping if name not in names]:
            raise unknown_name("joint", unknown[0][:60], names)
    own = tuple(DEFAULT_MAX_SPEED if math.isinf(j.speed) else j.speed for j in joints)
    speeds = values.optional(pairs, "max_speed", partial(_speeds, joints), own)
    return tuple(
        replace(joint, wraps=joint.wraps or joint.name in wrapping, speed=min(speed, joint.speed))
        for joint, speed in zip(joints, speeds, strict=True)
    )


def _with_rotors(joints: Sequence[Joint], value: object) -> tuple[Joint, ...]:
    inertias = _each(joints, values.numbers(value))
    if not all(0 <= inertia <= 1e6 for inertia in inertias):
        raise InputError("each must be from 0 to 1e6")
    return tuple(replace(j, rotor_inertia=own) for j, own in zip(joints, inertias, strict=True))


def _positive(value: object) -> float:
    if not 1e-6 <= (number := values.number(value)) <= 1e6:
        raise InputError(f"must be from 1e-6 to 1e6, not {number:g}")
    return number


def _speeds(joints: Sequence[Joint], value: object) -> tuple[float, ...]:
    speeds = values.items(value, _positive)
    return _each(joints, speeds * len(joints) if len(speeds) == 1 else speeds)


def _each(joints: Sequence[Joint], entries: tuple[float, ...]) -> tuple[float, ...]:
    if len(entries) != len(joints):
        raise InputError(f"has {len(entries)} entries, but there are {len(joints)} joints")
    return entries


def _pose(joints: Sequence[Joint], value: object) -> tuple[float, ...]:
    pose = _each(joints, values.numbers(value))
    for joint, position in zip(joints, pose, strict=True):
        check_position(joint, position)
    return pose


def _gravity(value: object) -> tuple[float, ...]:
    gravity = values.numbers(value)
    if len(gravity) != 3 or math.hypot(*gravity) > 1000:
        raise InputError("must be x, y and z in m/s², such as [0, 0, -9.81]")
    return gravity


def _trajectory(joints: Sequence[Joint], value: object) -> Waypoints:
    if not isinstance(value, (list, tuple)):
        raise InputError("must be a list of points, each as {time: 2, positions: [...]}")
    points: list[Point] = []
    for number, item in enumerate(value, 1):
        with values.named(f"point {number}"):
            pairs = values.section(item, ("time", "positions", "velocities"))
            time = values.entry(pairs, "time", values.number)
            positions = values.entry(pairs, "positions", values.numbers)
            points.append(
                (time, positions, values.optional(pairs, "velocities", values.numbers, ()))
            )
    return waypoints(joints, [joint.name for joint in joints], points)
