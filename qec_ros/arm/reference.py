"""Where the arm should be at each step. It is known to the sensor alone, and never jumps."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from qec_ros.errors import InputError
from qec_ros.plants.linear import Array
from qec_ros.plants.trajectory import Path, SplicedPath, Waypoints, check_position
from qec_ros.settings.arm_section import Arm, wrapped

_RAMP = 0.25
"""Seconds to reach a speed from rest, or to lose it."""
_EASE = 0.04
"""The time constant, in seconds, with which the last of a gap closes."""
_ARRIVED = 1e-4
_NEAR = 0.02
"""A trajectory that begins this close to the reference is taken to begin on it."""


class Reference:
    """A point on a path, plus a gap that closes at `set_point_speed`.

    A set point is a path that stands still. A path's clock runs only once the gap has closed. Each
    step does the same sums whether the arm moves or not, as a frame's time of sending is public.
    """

    following: Waypoints | None
    """What `follow` was last given, until another order or a reset replaces it."""
    _path: Path | SplicedPath
    _clock: float
    _pace: float
    """How fast the path's clock runs, from 0 to 1."""
    _gaps: list[float]
    _closing: list[float]
    """The gaps' rates of change."""

    def __init__(self, arm: Arm, period: float) -> None:
        self._arm = arm
        self._period = period
        self.reset()

    @property
    def has_arrived(self) -> bool:
        """Whether it has come to the end of its last order."""
        return self._next is None and self._clock == self._path.end and not any(self._gaps)

    def reset(self) -> None:
        """Go back to the loop file's pose and trajectory."""
        self.position = list(self._arm.pose)
        self.velocity = [0.0] * len(self.position)
        self.acceleration = list(self.velocity)
        self._goal = list(self.position)
        self._take(Path.still(self._goal))
        self.following = None
        self._next, self._delay, self._repeat = self._arm.trajectory, 0.0, self._arm.repeat

    def go_to(self, names: Sequence[str], positions: Sequence[float]) -> None:
        """Take a set point, or raise `InputError`. Joints of ours that it does not name stay."""
        if len(names) != len(positions):
            raise InputError("must have one position for each name")
        given = dict(zip(names, positions, strict=True))
        if given.keys().isdisjoint(self._arm.names):
            raise InputError(f"names none of the loop's joints: {', '.join(self._arm.names)}")
        goal = self._resting_place()
        for at, joint in enumerate(self._arm.joints):
            if joint.name in given:
                check_position(joint, given[joint.name])
                goal[at] = min(max(given[joint.name], joint.lower), joint.upper)
        self._rest_at(goal)

    def follow(self, points: Waypoints, delay: float = 0.0) -> None:
        """Take a trajectory that starts in `delay` seconds. Until then the present one goes on."""
        if delay < 0 and points.times[-1] + delay <= 0:
            raise InputError("its stamp puts every point in the past; a stamp of 0 starts it now")
        self._next, self._delay, self._repeat = points, delay, False
        self.following = points

    def stop(self) -> None:
        """Brake, and stay there."""
        self._rest_at(self._braked())

    def stay_at(self, position: Sequence[float]) -> None:
        """Make this the reference and the set point."""
        self.position, self.velocity = list(position), [0.0] * len(position)
        self._rest_at(self._braked())

    def wait_at(self, position: Sequence[float]) -> None:
        """Put the reference here, at rest. `advance` leads it back to where its path stopped."""
        self.position, self.velocity = list(position), [0.0] * len(position)
        self.acceleration = list(self.velocity)
        self._take(self._path, self._clock)

    def advance(self, seconds: float) -> None:
        """Move on by this much time."""
        if self._next is not None and self._delay <= 0:
            self._begin(self._next)
        self._delay -= seconds
        if not any(self._gaps):
            self._pace = min(1.0, self._pace + seconds / _RAMP)
            self._clock = min(self._clock + self._pace * seconds, self._path.end)
        for at, (position, velocity) in enumerate(self._path.at(self._clock)):
            self._close_gap(at, seconds)
            joint, before = self._arm.joints[at], self.position[at]
            wanted = position + self._gaps[at]
            allowed = min(max(wanted, min(joint.lower, before)), max(joint.upper, before))
            self.position[at] = allowed
            speed = self._pace * velocity + self._closing[at] if allowed == wanted else 0.0
            self.acceleration[at] = (speed - self.velocity[at]) / max(seconds, self._period / 2)
            self.velocity[at] = speed
        if self._repeat and self._next is None and self._clock == self._path.end:
            self._next, self._delay = self._arm.trajectory, 0.0

    def _close_gap(self, at: int, seconds: float) -> None:
        gap, speed, top = self._gaps[at], self._closing[at], self._arm.set_point_speed[at]
        size = abs(gap)
        wanted = min(top, math.sqrt(size * top / _RAMP), size / max(_EASE, 2 * seconds))
        most = self._brakes[at] * seconds
        speed += min(max(-math.copysign(wanted, gap) - speed, -most), most)
        arrived = size < _ARRIVED and abs(speed) * _EASE < 2 * _ARRIVED
        self._gaps[at], self._closing[at] = (
            (0.0, 0.0) if arrived else (gap + speed * seconds, speed)
        )

    def _take(self, path: Path | SplicedPath, clock: float = 0.0) -> None:
        """Switch to a path that has yet to be reached, with no jump in position or velocity."""
        self._path, self._clock, self._pace = path, clock, 0.0
        self._gaps = [
            wrapped(own - goal) if joint.wraps else own - goal
            for joint, own, (goal, _) in zip(
                self._arm.joints, self.position, path.at(clock), strict=True
            )
        ]
        self._closing = list(self.velocity)
        pairs = zip(self.velocity, self._arm.set_point_speed, strict=True)
        self._brakes = [max(abs(velocity), top) / _RAMP for velocity, top in pairs]

    def _rest_at(self, goal: list[float]) -> None:
        self._goal, self._next, self._repeat, self.following = goal, None, False, None
        self._take(Path.still(goal))

    def _resting_place(self) -> list[float]:
        return list(self._goal) if self._clock == self._path.end else self._braked()

    def _braked(self) -> list[float]:
        rows = zip(self._arm.joints, self.position, self.velocity, strict=True)
        return [min(max(q + v * _RAMP / 2, joint.lower), joint.upper) for joint, q, v in rows]

    def _begin(self, points: Waypoints) -> None:
        """Lead in to the first point by its time, or if that is too fast, go there first.

        Only the first points' velocities depend on the lead-in. So only those are splined here,
        and a trajectory takes the same time to begin however long it is.
        """
        self._next, last = None, len(points.times) - 1
        first = min(int(np.searchsorted(points.times, -self._delay)), last)
        offsets = np.array(self._resting_place())
        offsets[points.columns] = 0.0

        def placed(rows: Array) -> Array:
            whole = np.zeros((len(rows), len(offsets)))
            whole[:, points.columns] = rows
            return whole

        gaps = self.position - offsets - placed(points.positions[first : first + 1])[0]
        turns = math.tau * np.round(gaps / math.tau) * [joint.wraps for joint in self._arm.joints]
        offsets += turns
        is_near = np.abs(gaps - turns).max() < _NEAR
        if is_near and points.times[first] + self._delay < self._period and first < last:
            first += 1
        head = slice(first, first + 3)
        times = points.times[head] + self._delay
        positions = offsets + placed(points.positions[head])
        velocities = placed(points.velocities[head])
        self._goal = (offsets + placed(points.positions[last:])[0]).tolist()

        def spliced(lead_in: Path, start: float) -> Path | SplicedPath:
            if first + 2 >= last:
                return lead_in
            return SplicedPath(lead_in, points, times[1] - start, start - self._delay, offsets)

        if times[0] > 1e-6:
            lead_in = Path(
                np.append(0.0, times),
                np.vstack([self.position, positions]),
                np.vstack([self.velocity, velocities]),
            )
            if not lead_in.too_fast(self._arm.joints, segments=2):
                self._take(spliced(lead_in, 0.0))
                self._pace, self._closing = 1.0, [0.0] * len(self.position)
                return
        self._take(spliced(Path(times - times[0], positions, velocities), times[0]))
