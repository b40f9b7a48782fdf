"""Reads single elements of a URDF, and rewrites the slips whose meaning is clear.

Pinocchio's parser drops a mass that has a space around it, and a whole inertia that lacks one
entry. It takes the first of two elements where there should be one. MuJoCo refuses such files.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from xml.etree.ElementTree import Element, SubElement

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


_SINGLE = {
    "joint": ("parent", "child", "origin", "axis", "limit", "dynamics", "mimic"),
    "link": ("inertial",),
    "inertial": ("origin", "mass", "inertia"),
}


def repeats(part: Element) -> Iterator[tuple[Element, Element, Element]]:
    """Yield the parent, the first element and the repeat, for each repeat in a link or joint."""
    for parent in (part, *part.findall("inertial")[:1]):
        for tag in _SINGLE[parent.tag]:
            found = parent.findall(tag)
            for repeat in found[1:]:
                yield parent, found[0], repeat


def tidy(robot: Element) -> None:
    """Drop repeated elements and stray spaces, and write out the inertias that are left as 0."""
    for part in (*robot.findall("link"), *robot.findall("joint")):
        for parent, _, repeat in list(repeats(part)):
            parent.remove(repeat)
    for element in robot.findall("link/inertial/*"):
        element.attrib = {name: " ".join(text.split()) for name, text in element.items()}
    for inertial in robot.findall("link/inertial[mass]"):
        inertia = inertial.find("inertia")
        if inertia is None:
            inertia = SubElement(inertial, "inertia")
        for name in MOMENTS:
            inertia.attrib.setdefault(name, "0")
