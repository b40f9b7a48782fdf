"""Warnings of a URDF that loads, and probably does not say what its author meant."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from xml.etree.ElementTree import Element

from qec_ros.control.urdf.elements import (
    carried_links,
    label,
    link_of,
    mass_of,
    moving_joints,
    numbers_of,
    repeats,
)
from qec_ros.control.urdf.errors import misspellings, tree_mistakes
from qec_ros.control.urdf.inertia_doubts import inertia_warnings
from qec_ros.control.urdf.model import Joint, Urdf

_TWO_TURNS_IN_DEGREES = 720
_PLACEHOLDER_EFFORTS = (100, 1000, 10_000)
_LONGEST_LINK = 10.0
"""In m. A longer one is more likely to be in millimetres."""
_ENDLESS_STROKE = 1e4
"""In m. A limit beyond this stands for none."""
_LIGHT_SHARE = 0.05
"""Of the moving mass. A gripper's fingers weigh less, and it hardly matters where they stand."""


def urdf_warnings(urdf: Urdf | None, *, has_dynamics: bool) -> tuple[str, ...]:
    """Return what is doubtful in the parts of a description that the loop reads.

    Args:
        urdf: the description, if the loop has one.
        has_dynamics: whether a `RigidArm` has been made of it. Without one, the loop reads only
            the joints' names and limits.
    """
    if urdf is None:
        return ()
    elements = {joint.get("name"): joint for joint in urdf.source.findall("joint")}
    warnings = [*tree_mistakes(urdf.source)][:1]
    for joint in urdf.joints:
        warnings += _of_limits(joint, elements[joint.name])
    for element in elements.values():
        warnings += _of_mimic(element, urdf.source)
    warnings += _of_repeats(urdf, has_dynamics)
    if has_dynamics:
        robot = urdf.tree()
        warnings += _of_efforts(urdf.joints)
        warnings += [*_of_frames(robot), *_of_locked_joints(urdf, robot), *inertia_warnings(robot)]
    return tuple(f"in the urdf, {warning}" for warning in dict.fromkeys(warnings))


def _of_limits(joint: Joint, element: Element) -> Iterator[str]:
    if joint.wraps:
        return
    missing = [end for end in ("lower", "upper") if element.find(f"limit[@{end}]") is None]
    furthest = max(abs(joint.lower), abs(joint.upper))
    span = f"{label(element)} has the range {joint.lower:g} to {joint.upper:g}"
    if missing == ["lower", "upper"] or _is_zero(element, "limit", "lower", "upper"):
        yield f"{label(element)} states no range, so nothing keeps it from its end stops"
    elif missing:
        yield f"{span}, as a missing {missing[0]} limit counts as 0"
    if joint.slides and _LONGEST_LINK < furthest < _ENDLESS_STROKE:
        yield f"{span} m. If those are millimetres, write them in metres"
    elif not joint.slides and furthest > 2 * math.tau and _looks_like_degrees(furthest):
        yield f"{span} rad. If those are degrees, write them in radians"


def _of_efforts(joints: Sequence[Joint]) -> Iterator[str]:
    limits = {joint.effort for joint in joints}
    if len(joints) > 2 and len(limits) == 1 and (limit := limits.pop()) in _PLACEHOLDER_EFFORTS:
        yield (
            f"every effort limit is {limit:g}, which looks like a placeholder. State the motors' "
            "real limits there, or as input_limit"
        )


def _is_zero(joint: Element, tag: str, *attributes: str) -> bool:
    element = joint.find(tag)
    try:
        return element is None or not any(float(element.get(name, "0")) for name in attributes)
    except ValueError:
        return False


def _looks_like_degrees(angle: float) -> bool:
    """Several turns in radians come to a multiple of π, and round degrees do not."""
    if not math.tau + 0.1 < abs(angle) <= _TWO_TURNS_IN_DEGREES:
        return False
    return angle == round(angle) or abs(math.remainder(angle, math.pi)) > 0.02


def _of_mimic(joint: Element, source: Element) -> Iterator[str]:
    for slip in misspellings(joint, "mimic"):
        yield f"{label(joint)}: {slip}"
    if (mimic := joint.find("mimic[@joint]")) is not None and joint.get("type") != "fixed":
        leader = mimic.attrib["joint"]
        if all(other.get("name") != leader for other in source.findall("joint")):
            yield f"{label(joint)} mimics the joint {leader[:60]}, which is missing"


def _of_repeats(urdf: Urdf, has_dynamics: bool) -> Iterator[str]:
    names = [joint.name for joint in urdf.joints]
    joints = urdf.source.findall("joint")
    chosen = [joint for joint in joints if joint.get("name") in names]
    for part in (*joints, *carried_links(urdf.source, chosen)) if has_dynamics else chosen:
        for _, first, repeat in repeats(part):
            if (has_dynamics or first.tag == "limit") and _content(first) != _content(repeat):
                yield f"{label(part)} has more than one <{first.tag}>, and only the first is read"


def _content(element: Element) -> list[tuple[str, dict[str, str]]]:
    return [(part.tag, part.attrib) for part in element.iter()]


def _of_frames(robot: Element) -> Iterator[str]:
    chosen = moving_joints(robot)
    for joint in chosen:
        if joint.find("axis") is None:
            yield f"{label(joint)} has no <axis>, so its axis is taken to be x"
        for slip in misspellings(joint, "dynamics"):
            yield f"{label(joint)}: {slip}"
    for joint in robot.findall("joint"):
        for slip in misspellings(joint, "origin"):  # On a joint that moves, it has been refused.
            yield f"{label(joint)}: {slip}"
    links = carried_links(robot, chosen)
    moving = {link.get("name") for link in links}
    origins = {joint: joint.find("origin") for joint in robot.findall("joint")}
    origins |= {link: link.find("inertial/origin") for link in links}
    for part, origin in origins.items():
        if any(map(_looks_like_degrees, angles := numbers_of(origin, "rpy", "0 0 0"))):
            angle = max(angles, key=abs)
            yield f"{label(part)} is turned by {angle:g} rad. If that is degrees, write radians"
    lengths = {
        label(part): math.hypot(*numbers_of(origin, "xyz", "0 0 0"))
        for part, origin in origins.items()
        if part.tag == "link" or link_of(part, "parent") in moving
    }
    if lengths[longest := max(lengths, key=lengths.__getitem__)] > _LONGEST_LINK:
        yield (
            f"the origin of {longest} is {lengths[longest]:g} m away. If the lengths are "
            "millimetres, write them in metres"
        )


def _of_locked_joints(urdf: Urdf, robot: Element) -> Iterator[str]:
    """Warn of joints that the model holds still, which move on the real arm and carry weight."""
    masses = {
        link.get("name"): mass_of(link) for link in carried_links(robot, moving_joints(robot))
    }
    names = [joint.name for joint in urdf.joints]
    for joint in urdf.source.findall("joint"):
        kind, mimic = joint.get("type"), joint.find("mimic")
        if joint.get("name") in (*names, *urdf.locked) or kind == "fixed":
            continue
        leader = "" if mimic is None else mimic.get("joint", "")
        if kind in ("floating", "planar"):
            problem = f"is {kind}, and is taken to be fixed"
        elif leader in names:
            problem = f"mimics the loop's joint {leader}, and is taken to stand still"
        elif leader not in urdf.locked and not _is_zero(joint, "mimic", "offset"):
            problem = f"mimics {leader[:60]} with an offset, which counts only if that is in locked"
        else:
            continue
        load = sum(masses.get(link.get("name"), 0) for link in carried_links(robot, [joint]))
        if load > _LIGHT_SHARE * sum(masses.values()):
            yield f"{label(joint)} {problem}, so the efforts for the {load:.3g} kg on it may be off"
