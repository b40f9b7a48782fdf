"""An arm's URDF: its joints' limits, and the one description that every consumer is given."""

from __future__ import annotations

import copy
import math
import os
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from qec_ros.errors import InputError, unknown_name
from qec_ros.resources import share_path

MAX_URDF_BYTES = 16 * 2**20
_DRIVABLE = ("revolute", "continuous", "prismatic")


@dataclass(frozen=True)
class Joint:
    """A joint's limits in rad or m, and N m or N. A limit that is not stated is infinite.

    Attributes:
        wraps: whether it is a continuous joint, whose angles 2π apart are the same.
        damping: viscous friction, in effort per speed.
        rotor_inertia: the motor's, as felt at the joint. A URDF has no place for it.
    """

    name: str
    wraps: bool = False
    lower: float = -math.inf
    upper: float = math.inf
    speed: float = math.inf
    effort: float = math.inf
    damping: float = 0.0
    rotor_inertia: float = 0.0


class Urdf:
    """A robot with a fixed base, in which all but the chosen joints are locked at zero."""

    def __init__(self, location: str, joints: Sequence[str]) -> None:
        """`location` is a path, or a `package://` or `file://` address."""
        self.path = locate(location)
        self._robot = _parse(self.path)
        elements = {joint.get("name", ""): joint for joint in self._robot.findall("joint")}
        drivable = [name for name, joint in elements.items() if joint.get("type") in _DRIVABLE]
        if not drivable:
            raise InputError(f"{self.path} has no revolute, continuous or prismatic joint")
        for name in joints:
            if name in elements and name not in drivable:
                raise InputError(f"{name} is a {elements[name].get('type')} joint: it has no motor")
            if name not in elements:
                raise unknown_name("joint", name[:60], drivable)
        self.joints = tuple(_joint(elements[name]) for name in joints)
        for name, joint in elements.items():
            if name not in joints:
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


def as_text(element: Element) -> str:
    """Return an element's XML."""
    return ElementTree.tostring(element, encoding="unicode")


def locate(location: str) -> Path:
    """Return the file at a path or address. Packages are those of ROS, or of PyPI's cmeel."""
    if not location.startswith("package://"):
        if "://" in location.removeprefix("file://"):
            raise InputError(f"{location} is not a path, or a package:// or file:// address")
        return Path(location.removeprefix("file://"))
    package, _, relative = location.removeprefix("package://").partition("/")
    if package == "qec_ros":
        return share_path(relative)
    prefixes = [
        *filter(None, os.environ.get("AMENT_PREFIX_PATH", "").split(os.pathsep)),
        *(os.path.join(folder, "cmeel.prefix") for folder in sys.path if folder),
    ]
    for prefix in prefixes:
        if os.path.isdir(folder := Path(prefix, "share", package)):
            return folder / relative
    raise InputError(f"no package {package} is installed; install it, or source its workspace")


def _parse(path: Path) -> Element:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_URDF_BYTES + 1)
    except (OSError, ValueError) as error:
        raise InputError(f"{path} can't be read: {getattr(error, 'strerror', error)}") from None
    if len(data) > MAX_URDF_BYTES:
        raise InputError(f"{path} is larger than the limit of {MAX_URDF_BYTES // 2**20} MiB")
    if b"<!ENTITY" in data:
        raise InputError(f"{path} declares XML entities, which a URDF has no use for")
    try:
        robot = ElementTree.fromstring(data.lstrip())
    except (ElementTree.ParseError, LookupError, ValueError) as error:
        raise InputError(f"{path} is not valid XML: {error}") from None
    if any("xacro}" in element.tag for element in robot.iter()):
        raise InputError(f"{path} is a xacro file; expand it first: xacro {path.name} > arm.urdf")
    if robot.tag != "robot":
        raise InputError(f"{path} is not a URDF: its root is <{robot.tag[:60]}>, not <robot>")
    return robot


def _joint(element: Element) -> Joint:
    name, wraps = element.get("name", ""), element.get("type") == "continuous"

    def number(tag: str, attribute: str) -> float:
        child = element.find(tag)
        word = "0" if child is None else child.get(attribute, "0")
        try:
            if not math.isnan(value := float(word)) and (tag == "limit" or math.isfinite(value)):
                return value
        except ValueError:
            pass
        raise InputError(f"joint {name}: its {attribute} is {word[:60]!r}, not a number")

    lower, upper = number("limit", "lower"), number("limit", "upper")
    if wraps or lower == upper == 0:  # Exporters write zeros for limits that they don't know.
        lower, upper = -math.inf, math.inf
    if lower >= upper:
        raise InputError(f"joint {name}: its lower limit is not below its upper limit")
    speed, effort = number("limit", "velocity"), number("limit", "effort")
    return Joint(
        name,
        wraps,
        lower,
        upper,
        speed if speed > 0 else math.inf,
        effort if effort > 0 else math.inf,
        max(0.0, number("dynamics", "damping")),
    )


def _remove(parent: Element, *tags: str) -> None:
    for child in [child for child in parent if child.tag in tags]:
        parent.remove(child)
