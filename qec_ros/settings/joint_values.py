"""Readers of the numbers in an external plant's section."""

from __future__ import annotations

from collections.abc import Callable, Sequence

from qec_ros.errors import InputError
from qec_ros.plants.urdf import Joint
from qec_ros.settings import values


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
