"""The mistakes in a URDF that are refused, each with its cause.

A loop of velocities or positions reads only its joints' types and limits. So the other mistakes
are refused only when the dynamics are needed, and only where they change the dynamics.
"""

from __future__ import annotations

import difflib
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Sequence
from xml.etree.ElementTree import Element

from qec_ros.control.urdf.elements import (
    MOMENTS,
    MOVABLE,
    carried_links,
    label,
    link_of,
    mass_of,
    numbers_of,
)
from qec_ros.errors import InputError, named, unknown_name

_TYPES = (*MOVABLE, "fixed", "floating", "planar")
_ATTRIBUTES = {
    "origin": ("xyz", "rpy"),
    "axis": ("xyz",),
    "limit": ("lower", "upper", "effort", "velocity"),
    "dynamics": ("damping", "friction"),
    "mimic": ("joint", "multiplier", "offset"),
    "inertial": (),
    "mass": ("value",),
    "inertia": MOMENTS,
}
_OTHER_WORDS = {"pose": "origin", "min": "lower", "max": "upper", "speed": "velocity"}
"""What other formats call the same things."""


def check_types(robot: Element) -> None:
    """Refuse a joint of an unknown type, which would otherwise be locked."""
    for joint in robot.findall("joint"):
        with named(label(joint)):
            if (kind := joint.get("type")) is None:
                raise InputError(f"has no type; choose from {', '.join(_TYPES)}")
            if kind not in _TYPES:
                raise unknown_name("type", kind[:60], _TYPES)


def check_limits(robot: Element, chosen: Collection[str]) -> None:
    """Refuse a joint of the loop whose limits would be lost, or could be another joint's."""
    joints = [joint for joint in robot.findall("joint") if joint.get("name") in chosen]
    _refuse(_duplicates(joints))
    for joint in joints:
        with named(label(joint)):
            _refuse(misspellings(joint, "limit"))


def check_dynamics(robot: Element, chosen: Collection[str]) -> None:
    """Refuse a description from which the dynamics of the `chosen` joints can't be read."""
    _refuse(tree_mistakes(robot))
    joints = robot.findall("joint")
    links = carried_links(robot, [joint for joint in joints if joint.get("name") in chosen])
    moving = {link.get("name") for link in links}
    for joint in joints:
        with named(label(joint)):
            if link_of(joint, "child") in moving:
                _refuse(misspellings(joint, "origin"))
            _check_origin(joint.find("origin"))
            if joint.get("name") in chosen:
                _check_motion(joint)
    driven = {link_of(joint, "child") for joint in joints if joint.get("name") in chosen}
    for link in links:
        with named(label(link)):
            _refuse(misspellings(link, "inertial"))
            if (inertial := link.find("inertial")) is not None:
                _check_inertial(inertial)
            # A negative mass that is fixed to a heavier link can stand for a hole in it.
            if link.get("name") in driven and mass_of(link) < 0:
                raise InputError("its mass is negative")


def tree_mistakes(robot: Element) -> Iterator[str]:
    """Yield each reason why the links and joints are not one tree."""
    links, joints = robot.findall("link"), robot.findall("joint")
    yield from _duplicates([*links, *joints])
    names = [link.get("name", "") for link in links]
    strays = [part for part in robot if part.tag not in ("link", "joint")]
    hint = "".join(
        f". Is <{tag[:60]}> meant to be <{meant}>?"
        for tag in dict.fromkeys(part.tag for part in strays)
        for meant in ("link", "joint")
        if _is_slip(tag, meant)
    )
    for joint in joints:
        for end in ("parent", "child"):
            if not (name := link_of(joint, end)):
                yield f'{label(joint)} has no <{end} link="…"/>'
            elif name not in names:
                yield f"{label(joint)} names the {end} link {name[:60]}, which is missing{hint}"
    children = Counter(link_of(joint, "child") for joint in joints)
    for name, count in children.items():
        if count > 1:
            yield f"link {name[:60]} is the child of {count} joints; a URDF has no closed chains"
    if len(roots := [name[:60] for name in names if name not in children]) > 1:
        yield f"no joint connects the links {roots[0]} and {roots[1]}, so there are two bases{hint}"


def misspellings(parent: Element, tag: str) -> Iterator[str]:
    """Yield each slip that hides this child of `parent`, or one of its attributes, from a parser.

    A URDF may hold elements and attributes of other programs. So a name counts as a slip only if
    it resembles one that is missing.
    """
    element = parent.find(tag)
    if element is None:
        for child in parent:
            if _is_slip(child.tag, tag) and child.tag not in _ATTRIBUTES.keys() - {"inertia"}:
                yield f"<{child.tag[:60]}> would be ignored; did you mean <{tag}>?"
        return
    known = _ATTRIBUTES[tag]
    for name in element.attrib:
        for meant in known:
            if name not in known and meant not in element.attrib and _is_slip(name, meant):
                yield f"{name[:60]} in <{tag}> would be ignored; did you mean {meant}?"
    if known and not element.attrib and "".join(element.itertext()).strip():
        yield f'the text in <{tag}> would be ignored; write attributes, as <{tag} {known[0]}="…"/>'


def _is_slip(written: str, meant: str) -> bool:
    written = written.lower()
    if sorted(written) == sorted(meant) or _OTHER_WORDS.get(written) == meant:
        return True
    return bool(difflib.get_close_matches(written[:60], [meant], cutoff=0.75))


def _duplicates(parts: Sequence[Element]) -> Iterator[str]:
    for (tag, name), count in Counter((part.tag, part.get("name", "")) for part in parts).items():
        if count > 1:
            yield f"{count} {tag}s are named {name[:60]}"


def _check_origin(origin: Element | None) -> None:
    numbers_of(origin, "xyz", "0 0 0")
    numbers_of(origin, "rpy", "0 0 0")
    has_rpy = origin is not None and "rpy" in origin.attrib
    if not has_rpy and any(numbers_of(origin, "quat_xyzw", "0 0 0 1")[:3]):
        raise InputError("not every parser reads quat_xyzw; write the rotation as rpy")


def _check_motion(joint: Element) -> None:
    _refuse(misspellings(joint, "axis"))
    axis = joint.find("axis")
    if axis is not None and not any(numbers_of(axis, "xyz", "0 0 0")):
        raise InputError('its axis is zero; write its direction, as <axis xyz="0 0 1"/>')
    if joint.get("type") != "continuous":
        for name in ("effort", "velocity"):
            if joint.find(f"limit[@{name}]") is None:
                raise InputError(f"a {joint.get('type')} joint needs a <limit> with its {name}")


def _check_inertial(inertial: Element) -> None:
    for tag in ("origin", "mass", "inertia"):
        _refuse(misspellings(inertial, tag))
    _check_origin(inertial.find("origin"))
    moments = [numbers_of(inertial.find("inertia"), name, "0")[0] for name in MOMENTS]
    if (mass := inertial.find("mass[@value]")) is None and any(moments):
        raise InputError('its <inertial> has no <mass value="…"/>')
    numbers_of(mass, "value", "0")


def _refuse(mistakes: Iterable[str]) -> None:
    for mistake in mistakes:
        raise InputError(mistake)
