"""Reading single elements of a URDF, and finding what a joint carries."""

from __future__ import annotations

import math
from collections.abc import Iterable
from xml.etree.ElementTree import Element

from qec_ros.errors import InputError

MOVABLE = ("revolute", "continuous", "prismatic")
MOMENTS = ("ixx", "iyy", "izz", "ixy", "ixz", "iyz")


def numbers_of(element: Element | None, attribute: str, default: str) -> list[float]:
    """Return an attribute's numbers. It must have as many as `default`, which stands in for it."""
    text = default if element is None else element.get(attribute, default)
    try:
        numbers = [float(word) for word in text.split()]
    except ValueError:
        numbers = []
    count = len(default.split())
    # Python reads 1_0 and the digits of other scripts, which no URDF parser does.
    is_plain = text.isascii() and "_" not in text
    if len(numbers) != count or not is_plain or not all(map(math.isfinite, numbers)):
        wanted = "a finite number" if count == 1 else f"{count} finite numbers"
        hint = "; write a decimal point, and spaces between numbers" if "," in text else ""
        raise InputError(f"{attribute}={text[:60]!r} is not {wanted}{hint}")
    return numbers


def link_of(joint: Element, end: str) -> str:
    """Return the name of the link at a joint's `parent` or `child` end."""
    element = joint.find(end)
    return "" if element is None else element.get("link", "")


def label(element: Element) -> str:
    """Return what a message calls a link or a joint, such as `joint elbow`."""
    return f"{element.tag} {element.get('name', '')[:60]}"


def carried_links(robot: Element, joints: Iterable[Element]) -> list[Element]:
    """Return the links that move when these joints do, in the order of the file."""
    children: dict[str, list[str]] = {}
    for joint in robot.findall("joint"):
        children.setdefault(link_of(joint, "parent"), []).append(link_of(joint, "child"))
    waiting, carried = [link_of(joint, "child") for joint in joints], set()
    while waiting:
        if (name := waiting.pop()) not in carried:
            carried.add(name)
            waiting += children.get(name, [])
    return [link for link in robot.findall("link") if link.get("name") in carried]


def moving_joints(robot: Element) -> list[Element]:
    """Return the joints that turn or slide. Once the others are locked, these are the loop's."""
    return [joint for joint in robot.findall("joint") if joint.get("type") in MOVABLE]


def mass_of(link: Element) -> float:
    """Return a link's mass in kg, which is 0 if it states none."""
    return numbers_of(link.find("inertial/mass"), "value", "0")[0]
