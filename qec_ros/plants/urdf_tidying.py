"""Rewrites the slips whose meaning is clear, so that Pinocchio and the simulators read one arm.

Pinocchio's parser drops a mass that has a space around it, and a whole inertia that lacks one
entry. It takes the first of two elements where there should be one. MuJoCo refuses such files.
"""

from __future__ import annotations

from collections.abc import Iterator
from xml.etree.ElementTree import Element, SubElement

from qec_ros.plants.urdf_elements import MOMENTS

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
