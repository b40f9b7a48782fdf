"""The path from where an arm is onto a trajectory."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qec_ros.control.linear import Array
from qec_ros.control.trajectory import Path, SplicedPath, Waypoints
from qec_ros.control.urdf.model import Joint


class LeadIn(NamedTuple):
    """A path for all of an arm's joints.

    Attributes:
        is_on_time: it begins at the arm. Otherwise the arm must first be brought to its start.
        goal: where it ends.
        moved: for each joint, whether the path moves it by more than a little.
    """

    path: Path | SplicedPath
    is_on_time: bool
    goal: list[float]
    moved: list[bool]


def lead_in(
    joints: Sequence[Joint],
    points: Waypoints,
    delay: float,
    period: float,
    position: Sequence[float],
    velocity: Sequence[float],
    resting_place: Sequence[float],
) -> LeadIn:
    """Lead in to the first point by its time, unless that would be too fast.

    Only the first points' velocities depend on the lead-in. So only those are splined here, and a
    trajectory takes the same time to begin however long it is.

    Args:
        joints: the arm's.
        points: the trajectory.
        delay: the seconds until its start; negative if that has passed.
        period: the loop's.
        position, velocity: each joint's reference now.
        resting_place: where each joint goes that the trajectory does not name.
    """
    last, scales = len(points.times) - 1, np.array([joint.scale for joint in joints])
    first = min(int(np.searchsorted(points.times, -delay)), last)
    offsets = np.array(resting_place, dtype=float)
    offsets[points.columns] = 0.0

    def placed(rows: Array) -> Array:
        whole = np.zeros((len(rows), len(joints)))
        whole[:, points.columns] = rows
        return whole

    gaps = position - offsets - placed(points.positions[first : first + 1])[0]
    turns = math.tau * np.round(gaps / math.tau) * [joint.wraps for joint in joints]
    offsets, gaps = offsets + turns, np.abs(gaps - turns)
    if (gaps < scales / 5).all() and points.times[first] + delay < period and first < last:
        first += 1  # The arm is at this point already.
    head = slice(first, first + 3)
    times, positions = points.times[head] + delay, offsets + placed(points.positions[head])
    velocities = placed(points.velocities[head])
    goal = (offsets + placed(points.positions[last:])[0]).tolist()
    moved = (gaps + placed(points.extent[None])[0] > scales / 4).tolist()

    def spliced(path: Path, start: float) -> Path | SplicedPath:
        if first + 2 >= last:
            return path
        return SplicedPath(path, points, times[1] - start, start - delay, offsets)

    if times[0] > 1e-6:
        starts = np.vstack([position, positions]), np.vstack([velocity, velocities])
        path = Path(np.append(0.0, times), *starts)
        if not path.too_fast(joints, segments=2):
            return LeadIn(spliced(path, 0.0), True, goal, moved)
    path = Path(times - times[0], positions, velocities)
    return LeadIn(spliced(path, times[0]), False, goal, moved)
