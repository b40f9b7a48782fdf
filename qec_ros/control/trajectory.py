"""Trajectories: checked waypoints, and the smooth path through them."""

from __future__ import annotations

import math
from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from qec_ros.control.linear import Array
from qec_ros.control.urdf.model import Joint
from qec_ros.errors import InputError

MAX_POINTS = 20_000
LONGEST_LOOKAHEAD = 0.25
"""A window of a rolling trajectory ends at most this many seconds from now."""
_LARGEST = 1e9
_SPEED_TOLERANCE = 1.05
"""A planner's path at full speed may come out a little faster."""

_RECORDED_SPACING = 0.08
"""The seconds between the points that are kept of a recorded trajectory."""
_ROUNDING = 1e-4
"""A position this little past a limit is taken to be on it."""
_FURTHEST_START = 0.1
"""A plan begins where the arm was measured, which may be this far past a limit."""

Point = tuple[float, Sequence[float], Sequence[float]]
"""Seconds from the start, positions, and velocities (which may be empty)."""


@dataclass(frozen=True, eq=False)
class Waypoints:
    """Points for some of an arm's joints.

    Attributes:
        columns: each joint's place in the arm.
        times: of shape (points,), rising, in seconds from the start.
        positions, velocities: of shape (points, joints). A velocity not given is NaN.
        refusal: why they may not be followed as they are, although they could be part of a stream.
    """

    columns: list[int]
    times: Array
    positions: Array
    velocities: Array
    refusal: str = ""

    @cached_property
    def path(self) -> Path:
        """The spline through them. `waypoints` builds it, so that no control step has to."""
        return Path(self.times, self.positions, self.velocities)

    @cached_property
    def extent(self) -> Array:
        """How far apart each joint's extremes are."""
        extent: Array = np.ptp(self.positions, axis=0)
        return extent


def check_position(joint: Joint, position: float) -> None:
    """Refuse a position that the joint can't take. The message holds no value."""
    if not abs(position) < _LARGEST:
        raise InputError(f"a position of {joint.name} is not a finite number")
    if not joint.lower - _ROUNDING <= position <= joint.upper + _ROUNDING:
        raise InputError(f"a position of {joint.name} is outside the joint's limits")


def waypoints(
    joints: Sequence[Joint], names: Sequence[str], points: Sequence[Point], may_roll: bool = False
) -> Waypoints:
    """Check points for the named joints against their limits. A refusal holds no value.

    With `may_roll`, points that could be a stream's window are returned even if they pass a limit.
    """
    places = {joint.name: at for at, joint in enumerate(joints)}
    if unknown := [name[:60] for name in names if name not in places]:
        raise InputError(f"names a joint that the loop does not drive: {unknown[0]}")
    if not names or len(set(names)) < len(names):
        raise InputError("must name its joints, each once")
    if not 0 < len(points) <= MAX_POINTS:
        raise InputError(f"must have from 1 to {MAX_POINTS:,} points")
    for number, (_, positions, velocities) in enumerate(points, 1):
        if len(positions) != len(names) or len(velocities) not in (0, len(names)):
            raise InputError(f"point {number} must have one position, and any velocity, a joint")
        if not all(abs(velocity) < _LARGEST for velocity in velocities):
            raise InputError(f"point {number} has a velocity that is not a finite number")
    result = Waypoints(
        [places[name] for name in names],
        np.array([point[0] for point in points], dtype=float),
        np.array([point[1] for point in points], dtype=float),
        np.array([point[2] if len(point[2]) else [math.nan] * len(names) for point in points]),
    )
    if result.times[0] < 0 or (np.diff(result.times) < 1e-9).any():
        raise InputError("the points' times must rise, from 0 or later")
    try:
        return _within_all_limits(result, [joints[at] for at in result.columns])
    except InputError as error:
        is_short = result.times[-1] <= 2 * LONGEST_LOOKAHEAD
        if not (may_roll and is_short and (np.abs(result.positions) < _LARGEST).all()):
            raise
        return replace(result, refusal=str(error))


def _within_all_limits(result: Waypoints, described: Sequence[Joint]) -> Waypoints:
    for at, joint in enumerate(described):
        column, rates = result.positions[:, at : at + 1], result.velocities[:, at : at + 1]
        column[:, 0] = _within_limits(joint, column[:, 0])
        if joint.wraps and _is_wrapped(joint, result.times, column, rates):
            column[:, 0] = np.unwrap(column[:, 0])
    result = _without_jitter(result, described)
    result.extent  # noqa: B018 (worked out here, and not in a control step)
    if fast := _too_fast(result, described):
        raise InputError(f"moves {fast} faster than max_speed; give it more time")
    return result


def _too_fast(points: Waypoints, joints: Sequence[Joint]) -> str:
    """Judge a plan that states its velocities by those and by its points.

    A cubic through a time-optimal plan is faster between them, and is slowed down there.
    """
    path = points.path
    if np.isnan(points.velocities).any():
        return path.too_fast(joints)
    slopes = np.diff(points.positions, axis=0) / np.diff(points.times)[:, None]
    return _first_too_fast(joints, np.abs(np.vstack([slopes, points.velocities])).max(axis=0))


def _first_too_fast(joints: Sequence[Joint], speeds: Array) -> str:
    pairs = zip(joints, speeds, strict=True)
    return next((joint.name for joint, v in pairs if v > _SPEED_TOLERANCE * joint.speed), "")


def _without_jitter(points: Waypoints, joints: Sequence[Joint]) -> Waypoints:
    """Thin out points that were recorded from encoders, whose steps would shake the arm.

    That is done only if it leaves the path where it is, and at least halves its acceleration.
    """
    times, positions = points.times, points.positions
    spans = max(round(min((times[-1] - times[0]) / _RECORDED_SPACING, len(times))), 1)
    wanted = np.linspace(times[0], times[-1], spans + 1)
    kept = np.unique(np.searchsorted(times, wanted).clip(max=len(times) - 1))
    if not 2 <= len(kept) < len(times):
        return points
    fewer = Waypoints(points.columns, times[kept], positions[kept], math.nan * positions[kept])
    scales = np.array([joint.scale for joint in joints])
    is_near = (np.abs(fewer.path.positions(times) - positions) <= scales / 20).all()
    is_smoother = (fewer.path.roughness() < points.path.roughness() / 2).any()
    return fewer if is_near and is_smoother else points


def _within_limits(joint: Joint, positions: Array) -> Array:
    """Put first points that lead in from just outside the range on its limit. Refuse others."""
    inside: Array = np.clip(positions, joint.lower, joint.upper)
    with np.errstate(invalid="ignore"):
        excess = np.abs(positions - inside)
    first_inside = int(np.argmax(excess <= _ROUNDING))
    leads_in = excess[0] <= _FURTHEST_START and (np.diff(excess[:first_inside]) <= _ROUNDING).all()
    checked = positions[first_inside if leads_in else 0 :]
    check_position(joint, checked.min())
    check_position(joint, checked.max())
    return inside


def _is_wrapped(joint: Joint, times: Array, positions: Array, velocities: Array) -> bool:
    """Tell whether a continuous joint's leaps of over π can't be meant as they are written."""
    steps = np.diff(positions, axis=0)
    leaps = np.abs(steps) > math.pi
    against = (steps * velocities[:-1] < 0) & (steps * velocities[1:] < 0)
    return bool(leaps.any()) and bool(
        (leaps & against).any() or Path(times, positions, velocities).too_fast([joint])
    )


class Path:
    """A cubic from each point to the next. It stands still from its last point on.

    A velocity that is not given is the harmonic mean of the slopes on both sides, and zero at a
    turn or at either end. The path then never overshoots a point.
    """

    def __init__(self, times: Array, positions: Array, velocities: Array) -> None:
        self.start, self.end = float(times[0]), float(times[-1])
        self._times: list[float] = times.tolist()
        self._spans = spans = np.append(np.diff(times), 1.0)[:, None]
        rest = np.zeros_like(positions[:1])
        after = np.vstack([np.diff(positions, axis=0), rest]) / spans
        before = np.vstack([rest, after[:-1]])
        onward = before * after > 0
        means = np.where(onward, 2 * before * after / np.where(onward, before + after, 1), 0)
        rates = np.where(np.isnan(velocities), means, velocities)
        first, last = np.vstack([rates[:-1], rest]), np.vstack([rates[1:], rest])
        self.ends_in_motion = bool(np.abs(rates[-1]).max() > _ROUNDING)
        square = (3 * after - 2 * first - last) / spans
        cube = (first + last - 2 * after) / spans**2
        self._cubics = np.stack([positions, first, square, cube], axis=-1)

    @classmethod
    def still(cls, position: Sequence[float]) -> Path:
        """Return the path that stays in one place."""
        return cls(np.zeros(1), np.array([position], dtype=float), np.zeros((1, len(position))))

    def at(self, time: float) -> list[tuple[float, float]]:
        """Return each joint's position and velocity at a time from `start` on."""
        index = bisect_right(self._times, time) - 1
        t = time - self._times[index]
        return [
            (a + t * (b + t * (c + t * d)), b + t * (2 * c + 3 * t * d))
            for a, b, c, d in self._cubics[index].tolist()
        ]

    def positions(self, times: Array) -> Array:
        """Return the positions at many times from `start` on, of shape (times, joints)."""
        index = np.searchsorted(self._times, times, side="right") - 1
        a, b, c, d = np.moveaxis(self._cubics[index], -1, 0)
        t = (times - np.take(self._times, index))[:, None]
        positions: Array = a + t * (b + t * (c + t * d))
        return positions

    def roughness(self) -> Array:
        """Return the root of each joint's squared acceleration, integrated over the path."""
        _, _, c, d = np.moveaxis(self._cubics, -1, 0)
        span = self._spans
        roughness: Array = np.sqrt((4 * span * (c**2 + 3 * d * span * (c + d * span))).sum(axis=0))
        return roughness

    def too_fast(self, joints: Sequence[Joint], segments: int | None = None) -> str:
        """Return the name of a joint that passes its speed limit; empty if none does.

        With `segments`, only so many from the start are judged.
        """
        _, b, c, d = np.moveaxis(self._cubics[:segments], -1, 0)
        t = np.clip(-c / np.where(np.abs(d) > 1e-100, 3 * d, np.inf), 0, self._spans[:segments])
        peaks = np.maximum(np.abs(b), np.abs(b + t * (2 * c + 3 * t * d))).max(axis=0)
        return _first_too_fast(joints, peaks)


class SplicedPath:
    """A lead-in of a few points, and then the rest of a trajectory on its own ready-made spline.

    Args:
        lead_in: for all of the arm's joints, with the times of the result.
        points: the trajectory.
        joins_at: the time of the lead-in at which the trajectory's spline takes over.
        shift: what to add to the result's time, to get the trajectory's.
        offsets: for each of the arm's joints, what to add to the trajectory's position. A joint
            that the trajectory does not name stays at its offset.
    """

    def __init__(
        self, lead_in: Path, points: Waypoints, joins_at: float, shift: float, offsets: Array
    ) -> None:
        self.end, self.ends_in_motion = points.path.end - shift, points.path.ends_in_motion
        self._lead_in, self._points = lead_in, points
        self._joins_at, self._shift = joins_at, shift
        self._offsets: list[float] = offsets.tolist()

    def at(self, time: float) -> list[tuple[float, float]]:
        """Return each joint's position and velocity."""
        if time < self._joins_at:
            return self._lead_in.at(time)
        spline = self._points.path
        rows = [(offset, 0.0) for offset in self._offsets]
        sampled = spline.at(spline.end if time >= self.end else time + self._shift)
        for at, (position, velocity) in zip(self._points.columns, sampled, strict=True):
            rows[at] = self._offsets[at] + position, velocity
        return rows
