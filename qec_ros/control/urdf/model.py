"""An arm's URDF: its joints' limits, and the one description that every consumer is given."""

from __future__ import annotations

import copy
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

import numpy as np

from qec_ros.control.linear import Array
from qec_ros.control.urdf.elements import MOMENTS, MOVABLE, carried_links, link_of, numbers_of, tidy
from qec_ros.control.urdf.errors import check_limits, check_types
from qec_ros.control.urdf.source import read_robot
from qec_ros.errors import InputError, unknown_name

_PAYLOAD_DENSITY = 1000.0


@dataclass(frozen=True)
class Joint:
    """A joint's limits in rad or m, and N m or N. A limit that is not stated is infinite.

    Attributes:
        wraps: whether it is a continuous joint, whose angles 2π apart are the same.
        damping: viscous friction, in effort per speed.
        rotor_inertia: the motor's, as felt at the joint. A URDF has no place for it.
        friction: dry friction, the effort below which the joint sticks.
        slides: whether it is a prismatic joint.
        passive: whether it is measured, and has no motor.
    """

    name: str
    wraps: bool = False
    lower: float = -math.inf
    upper: float = math.inf
    speed: float = math.inf
    effort: float = math.inf
    damping: float = 0.0
    rotor_inertia: float = 0.0
    friction: float = 0.0
    slides: bool = False
    passive: bool = False

    @cached_property
    def scale(self) -> float:
        """A small move for this joint: a tenth of its range, and at most 0.1 rad or 0.05 m."""
        return min((self.upper - self.lower) / 10, 0.05 if self.slides else 0.1)

    def nearest(self, position: float) -> float:
        """Return the nearest position within the limits."""
        return min(max(position, self.lower), self.upper)


class Urdf:
    """A robot with a fixed base, in which all but the chosen joints are locked.

    Attributes:
        path: the file, for messages and for its meshes.
        source: the <robot> element as it was read, with no joint locked.
        joints: the chosen joints.
        locked: the positions that were given for others.
        zero_effort: the movable joints with an effort limit of 0, bar mimics and `locked`.
        motorless: those of them whose 0 is meant. Exporters write zeros for all that they don't
            know, so it takes a speed limit on this joint and an effort limit on another.
    """

    def __init__(
        self,
        location: str,
        joints: Sequence[str] | None = None,
        xacro_arguments: Mapping[str, str] | None = None,
        locked: Mapping[str, float] | None = None,
    ) -> None:
        """Read a path, a `package://` or `file://` address, a topic, or the XML itself.

        With no `joints`, the movable ones that mimic no other are chosen, from the base outward.
        The others are locked at `locked`, or as near to zero as their limits allow.
        """
        self.path, self.source = read_robot(location, xacro_arguments or {})
        check_types(self.source)
        self._robot = copy.deepcopy(self.source)
        tidy(self._robot)
        elements = {joint.get("name", ""): joint for joint in _outward(self._robot)}
        movable = {name: joint for name, joint in elements.items() if joint.get("type") in MOVABLE}
        self.locked = locked = dict(locked or {})
        free = [
            name
            for name, joint in movable.items()
            if joint.find("mimic") is None and name not in locked
        ]
        if not (movable if joints else free):
            raise InputError(f"{self.path} has no revolute, continuous or prismatic joint")
        joints = joints or free
        for name in (*joints, *locked):
            if name in elements and name not in movable:
                raise InputError(f"{name} is a {elements[name].get('type')} joint: it has no motor")
            if name not in elements:
                raise unknown_name("joint", name[:60], movable)
        check_limits(self.source, joints)
        self.joints = tuple(_joint(elements[name]) for name in joints)
        efforts = {name: _stated(movable[name], "effort") for name in free}
        self.zero_effort = tuple(name for name in free if efforts[name] == 0)
        self.motorless = tuple(
            name
            for name in self.zero_effort
            if _stated(movable[name], "velocity") and any(efforts.values())
        )
        for name, joint in elements.items():
            if name not in joints:
                if name in movable:
                    _lock(joint, _locked_position(joint, locked))
                joint.set("type", "fixed")
            _remove(joint, "mimic")

    def tree(self, shapes: bool = False) -> Element:
        """Return a copy of its links and joints, with or without their shapes."""
        robot = Element("robot", name=self._robot.get("name") or "arm")
        tags = ("link", "joint", "material") if shapes else ("link", "joint")
        robot.extend(copy.deepcopy(child) for child in self._robot if child.tag in tags)
        if not shapes:
            for link in robot.findall("link"):
                _remove(link, "visual", "collision")
        return robot

    def tips(self) -> list[str]:
        """Return the names of the chosen joints that carry no other."""
        names = {joint.name for joint in self.joints}
        chosen = [joint for joint in self._robot.findall("joint") if joint.get("name") in names]
        mounts = {link_of(joint, "parent") for joint in chosen}
        return [
            joint.get("name", "")
            for joint in chosen
            if mounts.isdisjoint(link.get("name") for link in carried_links(self._robot, [joint]))
        ]

    def altered(self, payload: float, mass_scale: float, friction: Sequence[float] | None) -> Urdf:
        """Return this arm with its masses scaled, a payload in kg, and each joint's friction."""
        other = copy.copy(self)
        robot = other._robot = self.tree(shapes=True)
        for part in robot.findall("link/inertial/*"):
            for name in part.attrib.keys() & {"value", *MOMENTS}:
                part.set(name, repr(mass_scale * numbers_of(part, name, "0")[0]))
        elements = {joint.get("name"): joint for joint in robot.findall("joint")}
        if friction is not None:
            pairs = zip(self.joints, friction, strict=True)
            other.joints = tuple(replace(joint, friction=friction) for joint, friction in pairs)
            for joint in other.joints:
                _child(elements[joint.name], "dynamics").set("friction", repr(joint.friction))
        if payload:
            _add_payload(robot, [elements[joint.name] for joint in self.joints], payload)
        return other


def as_text(element: Element) -> str:
    """Return an element's XML."""
    return ElementTree.tostring(element, encoding="unicode")


def _joint(element: Element) -> Joint:
    name, wraps = element.get("name", ""), element.get("type") == "continuous"
    lower, upper = _range(element)
    if lower >= upper:
        raise InputError(f"joint {name}: its lower limit is not below its upper limit")
    speed, effort = _number(element, "limit", "velocity"), _number(element, "limit", "effort")
    return Joint(
        name,
        wraps,
        lower,
        upper,
        speed if speed > 0 else math.inf,
        effort if effort > 0 else math.inf,
        max(0.0, _number(element, "dynamics", "damping")),
        friction=max(0.0, _number(element, "dynamics", "friction")),
        slides=element.get("type") == "prismatic",
    )


def _range(joint: Element) -> tuple[float, float]:
    lower, upper = _number(joint, "limit", "lower"), _number(joint, "limit", "upper")
    if joint.get("type") == "continuous" or lower == upper == 0:  # Zeros stand for "not known".
        return -math.inf, math.inf
    return lower, upper


def _number(joint: Element, tag: str, attribute: str) -> float:
    child = joint.find(tag)
    word = "0" if child is None else child.get(attribute, "0")
    try:
        if not math.isnan(value := float(word)) and (tag == "limit" or math.isfinite(value)):
            return value
    except ValueError:
        pass
    raise InputError(f"joint {joint.get('name')}: its {attribute} is {word[:60]!r}, not a number")


def _stated(joint: Element, limit: str) -> float | None:
    return None if joint.find(f"limit[@{limit}]") is None else _number(joint, "limit", limit)


def _locked_position(joint: Element, locked: Mapping[str, float]) -> float:
    name, mimic = joint.get("name", ""), joint.find("mimic")
    lower, upper = _range(joint)
    if name in locked:
        if not lower <= locked[name] <= upper:
            raise InputError(f"{name} can't be locked outside its limits, {lower:g} to {upper:g}")
        return locked[name]
    if mimic is not None and (leader := mimic.get("joint", "")) in locked:
        scale, offset = numbers_of(mimic, "multiplier", "1")[0], numbers_of(mimic, "offset", "0")[0]
        return scale * locked[leader] + offset
    return min(max(0.0, lower), upper)


def _lock(joint: Element, position: float) -> None:
    """Move the joint's origin to where this position takes its child."""
    if not position:
        return
    origin, axis = _child(joint, "origin"), np.array(numbers_of(joint.find("axis"), "xyz", "1 0 0"))
    if not axis.any():
        raise InputError(f"joint {joint.get('name')}: its axis is zero")
    motion = position * axis / np.linalg.norm(axis)
    roll, pitch, yaw = numbers_of(origin, "rpy", "0 0 0")
    rotation = _turn([0, 0, yaw]) @ _turn([0, pitch, 0]) @ _turn([roll, 0, 0])
    if joint.get("type") == "prismatic":
        origin.set("xyz", _words(rotation @ motion + numbers_of(origin, "xyz", "0 0 0")))
        return
    rotation = rotation @ _turn(motion)
    yaw = math.atan2(rotation[1, 0], rotation[0, 0])
    rest = _turn([0, 0, -yaw]) @ rotation  # Right even at a pitch of ±π/2, where any yaw will do.
    roll, pitch = math.atan2(-rest[1, 2], rest[1, 1]), math.atan2(-rest[2, 0], rest[0, 0])
    origin.set("rpy", _words([roll, pitch, yaw]))


def _turn(vector: Sequence[float] | Array) -> Array:
    """Return the rotation about this vector, by its length."""
    angle = float(np.linalg.norm(vector))
    cross = np.cross(np.eye(3), np.divide(vector, angle or 1))
    rotation: Array = np.eye(3) + math.sin(angle) * cross + (1 - math.cos(angle)) * cross @ cross
    return rotation


def _outward(robot: Element) -> dict[Element, int]:
    """Return each joint's depth, branch by branch from the base, or refuse what is no tree."""
    joints = robot.findall("joint")
    children = {link_of(joint, "child") for joint in joints}
    waiting = [(joint, 1) for joint in reversed(joints) if link_of(joint, "parent") not in children]
    depths: dict[Element, int] = {}
    while waiting:
        joint, depth = waiting.pop()
        if joint not in depths:
            depths[joint], link = depth, link_of(joint, "child")
            waiting += [(j, depth + 1) for j in reversed(joints) if link_of(j, "parent") == link]
    if adrift := [joint.get("name") for joint in joints if joint not in depths]:
        raise InputError(f"joint {adrift[0]} does not lead to the base, as the links form a circle")
    return depths


def _add_payload(robot: Element, chosen: Sequence[Element], mass: float) -> None:
    """Fix a ball as dense as water to the link that is furthest out.

    If that link turns on a joint itself, its far end is taken to be twice its centre of mass.
    """
    depths, carried = _outward(robot), {link_of(joint, "child") for joint in chosen}
    for joint in depths:
        if link_of(joint, "parent") in carried:
            carried.add(link_of(joint, "child"))
    last = max((j for j in depths if link_of(j, "child") in carried), key=depths.__getitem__)
    tip = link_of(last, "child")
    centres = {link.get("name"): link.find("inertial/origin") for link in robot.findall("link")}
    centre = numbers_of(centres.get(tip) if last in chosen else None, "xyz", "0 0 0")
    mount = SubElement(robot, "joint", name="qec_payload_mount", type="fixed")
    SubElement(mount, "parent", link=tip)
    SubElement(mount, "child", link="qec_payload")
    SubElement(mount, "origin", xyz=_words(2 * np.array(centre)))
    inertial = SubElement(SubElement(robot, "link", name="qec_payload"), "inertial")
    moment = 0.4 * mass * (3 * mass / (4 * math.pi * _PAYLOAD_DENSITY)) ** (2 / 3)
    SubElement(inertial, "mass", value=repr(mass))
    SubElement(inertial, "inertia", {n: repr(moment if n[1] == n[2] else 0) for n in MOMENTS})


def _words(numbers: Sequence[float] | Array) -> str:
    return " ".join(repr(float(number)) for number in numbers)


def _child(parent: Element, tag: str) -> Element:
    found = parent.find(tag)
    return SubElement(parent, tag) if found is None else found


def _remove(parent: Element, *tags: str) -> None:
    for child in [child for child in parent if child.tag in tags]:
        parent.remove(child)
