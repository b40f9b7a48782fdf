"""Finds the readings in a joint state that can't be true of the joints that a URDF describes."""

from __future__ import annotations

from collections.abc import Sequence

from qec_ros.arm.joint_sample import JointSample
from qec_ros.arm.sources import LARGEST
from qec_ros.control.urdf.model import Joint
from qec_ros.faults import Fault, FaultCounts

_ANGLE_MARGIN, _STROKE_MARGIN = 0.3, 0.05
"""How far outside its range a joint can be, in rad and in m, with a calibration that is off."""
_OVERSPEED, _LEAST_SPEED = 20, 50.0
"""A falling joint may reach several times its speed limit, and must still be seen."""


def plausible_part(
    sample: JointSample, joints: dict[str, Joint], faults: FaultCounts
) -> JointSample:
    """Return the sample with each impossible reading made unusable, and count those."""
    for index, (name, position) in enumerate(zip(sample.name, sample.position, strict=False)):
        if (joint := joints.get(name)) is None:
            continue
        margin = _STROKE_MARGIN if joint.slides else _ANGLE_MARGIN
        if position < joint.lower - margin or position > joint.upper + margin:
            why = f"is far outside its range, {joint.lower:.3g} to {joint.upper:.3g}"
            _count(faults, f"the position of {name} {why}; check its unit and its zero", position)
            sample = sample._replace(position=_without(sample.position, index))
        velocity = sample.velocity[index] if index < len(sample.velocity) else 0.0
        if abs(velocity) > _LEAST_SPEED and abs(velocity) > _OVERSPEED * joint.speed:
            _count(faults, f"the velocity of {name} is far above its limit", velocity)
            sample = sample._replace(velocity=_without(sample.velocity, index))
    return sample


def _count(faults: FaultCounts, detail: str, reading: float) -> None:
    faults.count(Fault.IMPOSSIBLE_READING, detail)
    faults.readings[Fault.IMPOSSIBLE_READING] = f"It reads {reading:.6g}"


def _without(field: Sequence[float], index: int) -> list[float]:
    return [*field[:index], LARGEST, *field[index + 1 :]]
