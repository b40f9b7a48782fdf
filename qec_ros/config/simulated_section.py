"""Reads an arm's numbers, joint by joint, and its `simulated` part."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

from qec_ros.config import values
from qec_ros.control.robots import DriverHabits
from qec_ros.control.urdf.model import Joint
from qec_ros.errors import InputError, unknown_name


def positive(value: object) -> float:
    """Read a number above zero."""
    if not 1e-9 <= (number := values.number(value)) <= 1e6:
        raise InputError(f"must be from 1e-9 to 1e6, not {number:g}")
    return number


def size(value: object) -> float:
    """Read a number that may be zero."""
    if not 0 <= (number := values.number(value)) <= 1e6:
        raise InputError(f"must be from 0 to 1e6, not {number:g}")
    return number


def seconds(value: object) -> float:
    """Read a driver's delay."""
    if not 0 <= (number := values.number(value)) <= 2:
        raise InputError(f"must be from 0 to 2 seconds, not {number:g}")
    return number


def one_or_each(
    read: Callable[[object], float], joints: Sequence[Joint], value: object
) -> tuple[float, ...]:
    """Read one number for all joints, or one for each."""
    entries = values.items(value, read)
    return each(joints, entries * len(joints) if len(entries) == 1 else entries)


def each(joints: Sequence[Joint], entries: tuple[float, ...]) -> tuple[float, ...]:
    """Return the entries, or refuse them if there is not one for each joint."""
    if len(entries) != len(joints):
        names = ", ".join(joint.name for joint in joints)
        raise InputError(f"has {len(entries)} entries, but there are {len(joints)} joints: {names}")
    return entries


ARM_NAMES = ("payload", "mass_scale", "friction", "rotor_inertia", "urdf", "xacro_arguments")
DRIVER_NAMES = (
    *("rate", "delay", "lag", "encoder_step", "velocities", "stiffness", "speed_limit"),
    *("compensates_gravity", "reversed", "brakes", "obstacles"),
)
_INTERFACES = {
    "stiffness": ("position",),
    "speed_limit": ("velocity", "position"),
    "compensates_gravity": ("effort",),
    "reversed": ("effort", "velocity"),
}


def read_habits(
    joints: Sequence[Joint], interface: str, driver_lag: float, value: object
) -> DriverHabits:
    """Return the simulated driver's habits. Unless they say otherwise, it lags as is stated."""
    pairs: Mapping[str, Any] = values.section(value, (*ARM_NAMES, *DRIVER_NAMES))
    for name, interfaces in _INTERFACES.items():
        if name in pairs and interface not in interfaces:
            raise InputError(f"{name}: needs an interface of {' or '.join(interfaces)}")
    if "stiffness" in pairs and pairs.keys() & {"lag", "speed_limit"}:
        raise InputError("stiffness: makes the drive a spring, which has no lag or speed_limit")
    each = partial(one_or_each, positive, joints)
    lag = values.optional(pairs, "lag", seconds, driver_lag)
    delay = values.optional(pairs, "delay", seconds, 0.0)
    return DriverHabits(
        rate=values.optional(pairs, "rate", positive, None),
        delay=delay + lag if interface == "effort" else delay,
        lag=None if interface == "effort" else lag,
        encoder_step=values.optional(pairs, "encoder_step", each, ()),
        has_velocities=values.optional(pairs, "velocities", values.boolean, True),
        stiffness=values.optional(pairs, "stiffness", each, ()),
        speed_limit=values.optional(pairs, "speed_limit", each, ()),
        compensates_gravity=values.optional(pairs, "compensates_gravity", values.boolean, False),
        reversed=values.optional(pairs, "reversed", partial(_joint_names, joints), ()),
        brakes=values.optional(pairs, "brakes", _spells, ()),
        obstacles=values.optional(pairs, "obstacles", partial(_obstacles, joints), {}),
    )


def _joint_names(joints: Sequence[Joint], value: object) -> tuple[str, ...]:
    names, driven = values.names(value), [joint.name for joint in joints if not joint.passive]
    if unknown := [name for name in names if name not in driven]:
        raise unknown_name("joint", unknown[0][:60], driven)
    return names


def _spells(value: object) -> Sequence[Sequence[float]]:
    spells = values.matrix(value)
    if any(len(spell) != 2 or not 0 <= spell[0] < spell[1] for spell in spells):
        raise InputError("must be [from, to] in seconds, or a list of such pairs")
    return spells


def _obstacles(joints: Sequence[Joint], value: object) -> dict[str, tuple[float, ...]]:
    pairs = values.section(value, [joint.name for joint in joints])
    spans = {name: values.entry(pairs, name, values.numbers) for name in pairs}
    if wrong := [name for name, span in spans.items() if len(span) != 2 or span[0] >= span[1]]:
        raise InputError(f"{wrong[0]}: must be [low, high], between which the joint is free")
    return spans
