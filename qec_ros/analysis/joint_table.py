"""What the gain does for each joint of an arm, in its pose."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from qec_ros.config.resolve import Loop
from qec_ros.control.arm_design import HIGHEST_BANDWIDTH
from qec_ros.control.linear import Array
from qec_ros.control.rigid_arm import RigidArm
from qec_ros.control.robots import Arm
from qec_ros.control.urdf.model import Joint

_STUCK_ERROR = 0.01
_NUDGE, _NUDGED_ERROR = 0.01, 0.1
"""A joint is weak if friction leaves it this far off, or this share of its limit moves it so."""
_HEAVY_SHARE = 0.8


@dataclass(frozen=True)
class JointFigures:
    """One joint's figures, in rad or m, and N m or N. None is what does not apply.

    Attributes:
        bandwidth: in rad/s, the ω at which inertia ω² + damping ω equals the stiffness.
        stiffness: the push on this joint for each unit that it gives way, before any integral.
        friction_error: how far from its reference dry friction can leave it stuck.
        effort_share: the share of `input_limit` that weight and friction take, at the worst of
            the pose and the trajectory's points.
    """

    name: str
    passive: bool = False
    bandwidth: float | None = None
    stiffness: float | None = None
    friction_error: float | None = None
    effort_share: float | None = None


def joint_figures(loop: Loop) -> tuple[list[JointFigures], list[str]]:
    """Return a row for each joint of an arm, and warnings of the weak ones."""
    if (arm := loop.plant.arm) is None or not arm.is_supervised:
        return [], []
    n, gain = len(arm.joints), loop.gain
    rows = [JointFigures(joint.name, joint.passive) for joint in arm.joints]
    if gain is not None and (len(arm.driven) < n or loop.plant.outputs):
        gain = None  # A joint that balances another, or has a filter, has no one stiffness.
    if arm.urdf is None or arm.interface != "effort":
        if gain is None:
            return rows, []
        return [JointFigures(j.name, False, -gain[at, at]) for at, j in enumerate(arm.joints)], []
    dynamics, limits = RigidArm(arm.urdf, arm.gravity), loop.settings.input_limit or ()
    weights = np.abs([dynamics.gravity(pose) for pose in _visited(arm)]).max(axis=0)
    inertia = dynamics.inertia(arm.design_pose)
    own_inertia = 1 / np.linalg.inv(inertia).diagonal()
    stiffness = None
    if gain is not None:
        stiffness = _stiffness((inertia if arm.feeds_forward else np.eye(n)) @ -gain[:, :n])
    weak, heavy = [], []
    for at, limit in zip(arm.driven, limits, strict=True):
        joint = arm.joints[at]
        share = float(weights[at] + joint.friction) / limit
        rows[at] = JointFigures(joint.name, effort_share=share)
        if share > _HEAVY_SHARE:
            heavy.append(
                f"{joint.name} needs {share:.0%} of its effort limit for its weight and friction "
                "alone; choose a pose or trajectory that loads it less, or check input_limit"
            )
        if stiffness is not None and stiffness[at] > 0:
            k = float(stiffness[at])
            bandwidth = _bandwidth(own_inertia[at], joint.damping, k)
            rows[at] = JointFigures(joint.name, False, bandwidth, k, joint.friction / k, share)
            weak += _weakness(joint, k, limit, arm.integral)
    if weak:
        heavy.insert(0, f"weak joints: {'; '.join(weak)}. {_cures(loop, arm)}")
    return rows, heavy


def _visited(arm: Arm) -> Array:
    """Return the pose, and up to 200 of the trajectory's points."""
    if arm.trajectory is None:
        return np.array([arm.design_pose])
    points = arm.trajectory.positions
    return np.vstack([arm.design_pose, points[:: math.ceil(len(points) / 200)]])


def _stiffness(matrix: Array) -> Array | None:
    """Return each joint's stiffness while the others give way too."""
    try:
        compliance = np.linalg.inv(matrix).diagonal()
    except np.linalg.LinAlgError:
        return None
    stiffness: Array = 1 / np.where(compliance > 0, compliance, np.inf)
    return stiffness


def _bandwidth(inertia: float, damping: float, stiffness: float) -> float:
    return 2 * stiffness / (damping + math.sqrt(damping**2 + 4 * inertia * stiffness))


def _weakness(joint: Joint, stiffness: float, limit: float, integral: bool) -> list[str]:
    unit = "m" if joint.slides else "rad"
    stuck, nudged = joint.friction / stiffness, _NUDGE * limit / stiffness
    if stuck > (_NUDGED_ERROR if integral else _STUCK_ERROR):
        return [f"friction can leave {joint.name} {stuck:.2g} {unit} off"]
    if nudged > _NUDGED_ERROR and math.isfinite(joint.effort):
        return [f"{_NUDGE:.0%} of its effort limit moves {joint.name} by {nudged:.2g} {unit}"]
    return []


def _cures(loop: Loop, arm: Arm) -> str:
    settings = loop.settings
    designed = settings.given.isdisjoint({"gain", "controller"})
    slow = designed and arm.bandwidth is None
    cures = {
        "a larger gain": not designed,
        "compensation: dynamics": designed and not arm.feeds_forward,
        "the motors' rotor_inertia": designed and not any(j.rotor_inertia for j in arm.joints),
        "a higher bandwidth": designed and not slow,
        "a shorter link_delay": slow and settings.link_delay * HIGHEST_BANDWIDTH > 1 / 3,
        "a higher rate": slow and settings.rate < 7.5 * HIGHEST_BANDWIDTH,
        "integral: true": not (arm.integral or arm.disturbance_observer),
    }
    helping = [cure for cure, helps in cures.items() if helps] or ["a higher bandwidth"]
    return f"What helps: {', '.join(helping)}"
