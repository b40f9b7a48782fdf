"""Warnings of masses and inertias that no real link has."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from xml.etree.ElementTree import Element

import numpy as np

from qec_ros.control.urdf.elements import (
    MOMENTS,
    carried_links,
    link_of,
    mass_of,
    moving_joints,
    numbers_of,
)

_SMALLEST_ARM = 0.5
"""In m. The joints of a turntable or a wheel say nothing of its size."""
_LARGEST_RADIUS = math.sqrt(3 / 8)
"""Any body fits in a ball whose radius is this share of its length (Jung's theorem)."""
_NEGLIGIBLE = 1e-4
"""A share of the arm's mass times its size squared. Frames and sensors often have a token inertia
below this, which does no harm however wrong it is."""
_TOLERANCE = 0.1
"""Figures that are rounded, or fitted to measurements, may break the triangle inequality by this
share of the largest moment. The link that Franka's `fer` has at its elbow does so by 8%."""
_SAME_PLACE = 0.01
"""In m. Joints that are closer together, as in a gimbal, need no link between them."""
_CURE = (
    "The gain is designed for the stated inertias, so the real arm may chatter or swing. Put "
    "figures from its CAD model in their place, and the motors' inertia in rotor_inertia"
)


@dataclass(frozen=True)
class _Body:
    """A link's mass in kg, and its principal moments in kg m², from the smallest."""

    name: str
    mass: float
    moments: tuple[float, ...]

    @property
    def radius(self) -> float:
        """The root mean square distance of its mass from its centre of mass, in m."""
        return math.sqrt(max(sum(self.moments), 0) / (2 * self.mass)) if self.mass else math.inf


def inertia_warnings(robot: Element) -> Iterator[str]:
    """Judge the moving links of a description in which all but the loop's joints are locked."""
    links = carried_links(robot, moving_joints(robot))
    bodies = [_body(link) for link in links]
    if negative := [body for body in bodies if body.mass < 0]:
        yield f"the mass of {_named(negative)} is negative, which no real link's is"
    yield from _massless(robot)
    size = max(_reach(robot, links), _SMALLEST_ARM)
    least = _NEGLIGIBLE * sum(abs(body.mass) for body in bodies) * size * size
    bodies = [body for body in bodies if body.mass >= 0 and max(map(abs, body.moments)) > least]
    # No link is longer than the whole arm.
    if large := [body for body in bodies if body.radius > _LARGEST_RADIUS * size]:
        worst = max(large, key=lambda body: body.radius)
        yield (
            f"the inertia of {_named(large)} is more than a real link has: {worst.name} has "
            f"{worst.moments[2]:.3g} kg m² with {worst.mass:.3g} kg, in an arm of about "
            f"{size:.2g} m. {_CURE}"
        )
    elif copies := _placeholders(bodies):
        yield (
            f"the inertia of {_named(copies)} is {copies[0].moments[0]:g} kg m² about every axis, "
            f"which is a placeholder that no real arm has. {_CURE}"
        )
    if impossible := [body for body in bodies if _breaks_triangle_inequality(body)]:
        moments = ", ".join(f"{moment:.3g}" for moment in impossible[0].moments)
        yield (
            f"the inertia of {_named(impossible)} is one that no real link has: the principal "
            f"moments of {impossible[0].name} are {moments} kg m², and the largest can't exceed "
            "the sum of the others. A motor's inertia belongs in rotor_inertia"
        )


def _body(link: Element) -> _Body:
    inertia = link.find("inertial/inertia")
    xx, yy, zz, xy, xz, yz = (numbers_of(inertia, name, "0")[0] for name in MOMENTS)
    moments = np.linalg.eigvalsh([[xx, xy, xz], [xy, yy, yz], [xz, yz, zz]])
    return _Body(link.get("name", "")[:60], mass_of(link), tuple(moments.tolist()))


def _length(origin: Element | None) -> float:
    return math.hypot(*numbers_of(origin, "xyz", "0 0 0"))


def _reach(robot: Element, links: Sequence[Element]) -> float:
    """Return the longest chain of moving links. The last ends at twice its centre of mass."""
    above = {link_of(joint, "child"): joint for joint in robot.findall("joint")}
    moving, longest = {link.get("name") for link in links}, 0.0
    for link in links:
        length, joint = 2 * _length(link.find("inertial/origin")), above[link.get("name", "")]
        while (parent := link_of(joint, "parent")) in moving:
            length, joint = length + _length(joint.find("origin")), above[parent]
        longest = max(longest, length)
    return longest


def _massless(robot: Element) -> Iterator[str]:
    """Warn of a link that reaches from one joint to the next, and weighs nothing."""
    joints = moving_joints(robot)
    for joint in joints:
        child = link_of(joint, "child")
        onward = [other for other in joints if link_of(other, "parent") == child]
        if any(_length(other.find("origin")) > _SAME_PLACE for other in onward):
            rigid = set(carried_links(robot, [joint])) - set(carried_links(robot, onward))
            if not any(map(mass_of, rigid)):
                yield f"link {child[:60]} has no mass, so its weight is not carried"


def _placeholders(bodies: Sequence[_Body]) -> list[_Body]:
    """Return links with one and the same inertia about every axis, whatever their masses."""
    balls: dict[float, list[_Body]] = {}
    for body in bodies:
        if body.moments[0] == body.moments[2]:
            balls.setdefault(body.moments[0], []).append(body)
    for moment, alike in balls.items():
        masses_differ = len({body.mass for body in alike}) > 1
        if (len(alike) > 2 and masses_differ) or (len(alike) > 1 and moment == 1):
            return alike
    return []


def _breaks_triangle_inequality(body: _Body) -> bool:
    smallest, middle, largest = body.moments
    return largest - middle - smallest > _TOLERANCE * abs(largest)


def _named(bodies: Sequence[_Body]) -> str:
    names = ", ".join(body.name for body in bodies[:4])
    more = f" and {len(bodies) - 4} more" if len(bodies) > 4 else ""
    return f"link {names}" if len(bodies) == 1 else f"the links {names}{more}"
