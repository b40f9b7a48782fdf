"""The `plant` section of type `external`, read into an `Arm`."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

from qec_ros.config import simulated_section, values
from qec_ros.config.simulated_section import each, one_or_each, positive, seconds, size
from qec_ros.config.table import MAX_INPUTS
from qec_ros.control.linear import SERVO_LAGS
from qec_ros.control.robots import EARTH_GRAVITY, Arm
from qec_ros.control.trajectory import Point, Waypoints, check_position, waypoints
from qec_ros.control.urdf.model import Joint, Urdf, as_text
from qec_ros.control.urdf.source import is_topic, is_xml
from qec_ros.errors import InputError, named, unknown_name

T = TypeVar("T")

DEFAULT_MAX_SPEED = 3.0
DEFAULT_SET_POINT_SPEED = 1.0

COMPENSATIONS = ("gravity", "dynamics")
INTERFACES = ("effort", "velocity", "position")

_NEED_URDF = (
    *("gravity", "rotor_inertia", "compensation", "xacro_arguments", "locked", "passive"),
    *("simulated", "disturbance_observer"),
)
ARM_NAMES = (
    *("type", "joints", "urdf", "pose", "integral", "continuous_joints", "estimate_velocity"),
    *("max_speed", "set_point_speed", "trajectory", "repeat", "bandwidth", "interface"),
    *("max_following_error", "driver_lag", "command_rate", "design_pose", *_NEED_URDF),
)


def read_arm(section: Mapping[str, Any] | None) -> Arm:
    """Check the section, and read the URDF that it names."""
    pairs = values.section(section or {}, ARM_NAMES)
    pairs = {name: value for name, value in pairs.items() if not values.is_unset(value)}
    interface = values.optional(pairs, "interface", _one_of(INTERFACES), "effort")
    if "urdf" in pairs:
        urdf = _urdf(pairs)
        joints = _joints(pairs, urdf.joints)
    else:
        urdf = None
        joints = _joints(pairs, tuple(map(Joint, values.entry(pairs, "joints", _joint_names))))
        for name in (*_NEED_URDF, *(["bandwidth", "command_rate"] * (interface == "effort"))):
            if name in pairs:
                raise InputError(f"{name}: needs a urdf")
    if "passive" in pairs and interface != "effort":
        raise InputError(f"passive: needs an interface of effort, not {interface}")
    wanted = values.optional(
        pairs, "set_point_speed", partial(_speeds, joints), (DEFAULT_SET_POINT_SPEED,) * len(joints)
    )
    repeat = values.optional(pairs, "repeat", values.boolean, False)
    trajectory = values.optional(pairs, "trajectory", partial(_trajectory, joints), None)
    if repeat and (trajectory is None or len(trajectory.times) < 2):
        raise InputError("repeat: needs a trajectory of two points or more")
    nearest_zero = tuple(joint.nearest(0.0) for joint in joints)
    lag = values.optional(pairs, "driver_lag", seconds, SERVO_LAGS.get(interface, 0.0))
    habits = partial(simulated_section.read_habits, joints, interface, lag)
    led_in = interface != "effort" or pairs.keys() & {"urdf", "set_point_speed", "trajectory"}
    read_pose = partial(_pose, joints)
    pose = values.optional(pairs, "pose", read_pose, None)
    arm = Arm(
        joints=joints,
        urdf=urdf,
        pose=pose,
        design_pose=values.optional(pairs, "design_pose", read_pose, pose or nearest_zero),
        gravity=values.optional(pairs, "gravity", _gravity, EARTH_GRAVITY),
        bandwidth=values.optional(pairs, "bandwidth", positive, None),
        integral=values.optional(pairs, "integral", values.boolean, False),
        estimate_velocity=values.optional(pairs, "estimate_velocity", values.boolean, False),
        set_point_speed=tuple(min(v, j.speed) for v, j in zip(wanted, joints, strict=True)),
        soft_start=bool(led_in) or pose is None,
        trajectory=trajectory,
        repeat=repeat,
        compensation=values.optional(pairs, "compensation", _one_of(COMPENSATIONS), "gravity"),
        interface=interface,
        simulated=urdf and values.optional(pairs, "simulated", partial(_simulated, urdf), urdf),
        max_following_error=values.optional(
            pairs, "max_following_error", partial(one_or_each, positive, joints), ()
        ),
        driver_lag=lag,
        habits=values.optional(pairs, "simulated", habits, habits({})),
        command_rate=values.optional(pairs, "command_rate", positive, None),
        disturbance_observer=values.optional(pairs, "disturbance_observer", _switch_or_size, 0.0),
        stated=frozenset(pairs),
        stated_simulated=frozenset(values.section(pairs.get("simulated", {}))),
    )
    is_modelled = (interface, arm.compensation) == ("effort", "dynamics") and "passive" not in pairs
    if arm.disturbance_observer and not is_modelled:
        raise InputError(
            "disturbance_observer: needs an interface of effort, compensation: dynamics, and no "
            "passive joint"
        )
    return arm


def in_namespace(section: dict[str, Any] | None, namespace: str | None) -> dict[str, Any] | None:
    """Return the section with a `urdf` that is a relative topic put in the loop's namespace."""
    topic = str((section or {}).get("urdf")).strip()
    if section and namespace and is_topic(topic) and not topic.startswith("/"):
        return section | {"urdf": f"/{namespace.strip('/')}/{topic}".replace("//", "/")}
    return section


def _joint_names(value: object) -> tuple[str, ...]:
    names = values.names(value)
    if len(names) > MAX_INPUTS:
        raise InputError(f"{len(names)} joints are past the limit of {MAX_INPUTS}")
    if twice := [name for name in names if names.count(name) > 1]:
        raise InputError(f"{twice[0][:60]} is given twice")
    if "" in names:
        raise InputError("a name is empty")
    return names


def _switch_or_size(value: object) -> bool | float:
    with suppress(InputError):
        return size(value)
    with suppress(InputError):
        return values.boolean(value)
    raise InputError("must be true, false, or a bandwidth in rad/s")


def _one_of(choices: Sequence[str]) -> Callable[[object], str]:
    return partial(values.choice, choices=choices)


def _urdf(pairs: Mapping[str, Any]) -> Urdf:
    names = values.optional(pairs, "joints", _joint_names, None)
    locked: dict[str, float] = values.optional(
        pairs, "locked", partial(_by_name, values.number), {}
    )
    urdf = _read_urdf(pairs, names, locked)
    names = values.entry({"joints": [j.name for j in urdf.joints]}, "joints", _joint_names)
    if both := [name for name in locked if name in names]:
        raise InputError(f"locked: {both[0]} is also one of the joints")
    if "rotor_inertia" in pairs:
        urdf.joints = values.entry(pairs, "rotor_inertia", partial(_with_rotors, urdf.joints))
    if "passive" in pairs:
        urdf.joints = values.entry(pairs, "passive", partial(_with_passive, urdf.joints))
    return urdf


def _read_urdf(
    pairs: Mapping[str, Any], names: Sequence[str] | None, locked: Mapping[str, float]
) -> Urdf:
    """Without `names`, the joints are all that can move and are not `locked`."""
    arguments = values.optional(pairs, "xacro_arguments", partial(_by_name, _argument), None)
    return values.entry(pairs, "urdf", lambda at: Urdf(_location(at), names, arguments, locked))


def _location(value: object) -> str:
    if isinstance(value, str) and ("://" in value or is_xml(value) or is_topic(value.strip())):
        return value.strip()
    return values.path(value)


def _by_name(read: Callable[[object], T], value: object) -> dict[str, T]:
    entries = {}
    for name, entry in values.section(value).items():
        with named(str(name)[:60]):
            entries[str(name)] = read(entry)
    return entries


def _argument(value: object) -> str:
    return str(value).lower() if isinstance(value, bool) else values.text(value)


def _simulated(model: Urdf, value: object) -> Urdf:
    pairs = values.section(value, simulated_section.ARM_NAMES + simulated_section.DRIVER_NAMES)
    urdf = model
    if pairs.keys() & {"urdf", "xacro_arguments"}:
        urdf = _read_urdf(pairs, [joint.name for joint in model.joints], model.locked)
        urdf.joints = tuple(
            replace(described, rotor_inertia=joint.rotor_inertia, passive=joint.passive)
            for described, joint in zip(urdf.joints, model.joints, strict=True)
        )
    urdf = urdf.altered(
        values.optional(pairs, "payload", size, 0.0),
        values.optional(pairs, "mass_scale", positive, 1.0),
        values.optional(pairs, "friction", partial(one_or_each, size, urdf.joints), None),
    )
    urdf.joints = values.optional(
        pairs, "rotor_inertia", partial(_with_rotors, urdf.joints), urdf.joints
    )
    return urdf


def _with_passive(joints: Sequence[Joint], value: object) -> tuple[Joint, ...]:
    passive, names = values.names(value), [joint.name for joint in joints]
    if unknown := [name for name in passive if name not in names]:
        raise InputError(f"{unknown[0][:60]} is not one of the joints: {', '.join(names)}")
    if set(passive) == set(names):
        raise InputError("leaves no joint to drive")
    return tuple(replace(joint, passive=joint.name in passive) for joint in joints)


def _joints(pairs: Mapping[str, Any], joints: Sequence[Joint]) -> tuple[Joint, ...]:
    names = [joint.name for joint in joints]
    wrapping: tuple[str, ...] = values.optional(pairs, "continuous_joints", values.names, ())
    with named("continuous_joints"):
        if wrapping and "urdf" in pairs:
            raise InputError("leave it out, as the urdf says which joints are continuous")
        if unknown := [name for name in wrapping if name not in names]:
            raise unknown_name("joint", unknown[0][:60], names)
    urdf_speeds = tuple(DEFAULT_MAX_SPEED if math.isinf(j.speed) else j.speed for j in joints)
    speeds = values.optional(pairs, "max_speed", partial(_speeds, joints), urdf_speeds)
    return tuple(
        replace(joint, wraps=joint.wraps or joint.name in wrapping, speed=min(speed, joint.speed))
        for joint, speed in zip(joints, speeds, strict=True)
    )


def _with_rotors(joints: Sequence[Joint], value: object) -> tuple[Joint, ...]:
    inertias = each(joints, values.numbers(value))
    if not all(0 <= inertia <= 1e6 for inertia in inertias):
        raise InputError("each must be from 0 to 1e6")
    return tuple(
        replace(j, rotor_inertia=inertia) for j, inertia in zip(joints, inertias, strict=True)
    )


_speeds = partial(one_or_each, positive)


def _pose(joints: Sequence[Joint], value: object) -> tuple[float, ...]:
    pose = each(joints, values.numbers(value))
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
        with named(f"point {number}"):
            pairs = values.section(item, ("time", "positions", "velocities"))
            time = values.entry(pairs, "time", values.number)
            positions = values.entry(pairs, "positions", values.numbers)
            points.append(
                (time, positions, values.optional(pairs, "velocities", values.numbers, ()))
            )
    return waypoints(joints, [joint.name for joint in joints], points)


def settled_section(section: Mapping[str, Any], arm: Arm) -> dict[str, Any]:
    """List the joints, and read a topic once: a node that restarts must find the same arm."""
    settled = {**section, "joints": list(arm.names)}
    if arm.urdf is not None and is_topic(str(section["urdf"]).strip()):
        settled["urdf"] = as_text(arm.urdf.source)
    return settled
