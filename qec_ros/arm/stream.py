"""Set points that come in quick succession, as from a leader arm, made into one smooth motion."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

from qec_ros.control.robots import distance
from qec_ros.control.teleoperation import BUFFERED_INTERVALS, SMOOTHING
from qec_ros.control.urdf.model import Joint

LONGEST_INTERVAL = 0.12
"""Set points that are further apart, in seconds, are separate orders."""
_PLAYHEAD_GAIN = 0.05
_MOST_POINTS = 256


class _Point(NamedTuple):
    time: float
    positions: list[float]


class Stream:
    """Joins the set points by straight lines, plays them a little late, and smooths the result.

    Attributes:
        position, velocity: of the motion, once it `is_live`.
    """

    def __init__(self, joints: Sequence[Joint]) -> None:
        self.position: list[float] = []
        self.velocity: list[float] = []
        self._joints = joints
        self._points: deque[_Point] = deque(maxlen=_MOST_POINTS)
        self._intervals: deque[float] = deque(maxlen=15)
        self._first: Sequence[float] = ()
        self._stages: list[list[float]] = []
        self._stamp = self._arrival = -math.inf
        self._playhead = 0.0

    @property
    def is_live(self) -> bool:
        """Whether three set points or more have come, and the last has not long been played."""
        return bool(self._stages) and self._playhead < self._points[-1].time + LONGEST_INTERVAL

    def has_moved(self, at: int) -> bool:
        """Tell whether it has led a joint anywhere, and has not only repeated one set point."""
        return abs(self._points[-1].positions[at] - self._first[at]) > self._joints[at].scale

    def clear(self) -> None:
        """Forget the set points so far."""
        self._points.clear()
        self._intervals.clear()
        self._stages = []

    def add(self, positions: Sequence[float], stamp: float, arrival: float) -> None:
        """Take a set point. It is timed by its stamp if that fits, and else by its arrival."""
        interval, waited = stamp - self._stamp, arrival - self._arrival
        self._stamp, self._arrival = stamp, arrival
        if not 0 < interval <= LONGEST_INTERVAL:
            interval = waited
        if not (self._points and 0 <= waited <= LONGEST_INTERVAL):
            return self._restart(positions)
        last = self._points[-1]
        steps = list(map(distance, self._joints, positions, last.positions))
        reaches = (joint.scale + 2 * joint.speed * interval for joint in self._joints)
        if any(abs(step) > reach for step, reach in zip(steps, reaches, strict=True)):
            return self._restart(positions)  # No arm has moved so, so it is a new order.
        unwrapped = [q + step for q, step in zip(last.positions, steps, strict=True)]
        self._points.append(_Point(last.time + interval, unwrapped))
        self._intervals.append(interval)
        return self._keep_pace() if len(self._intervals) >= 2 else None

    def advance(self, seconds: float) -> None:
        """Play on by this much time."""
        self._playhead += seconds
        points = self._points
        while len(points) > 1 and points[1].time <= self._playhead:
            points.popleft()
        first, second = points[0], points[min(1, len(points) - 1)]
        share = min(max((self._playhead - first.time) / max(second.time - first.time, 1e-9), 0), 1)
        source = [
            a + share * (b - a) for a, b in zip(first.positions, second.positions, strict=True)
        ]
        weight, before = seconds / (seconds + SMOOTHING), self.position
        for stage in self._stages:
            stage[:] = source = [y + weight * (x - y) for x, y in zip(source, stage, strict=True)]
        self.position = source
        if seconds > 0:
            self.velocity = [
                (now - then) / seconds for now, then in zip(source, before, strict=True)
            ]

    def _restart(self, positions: Sequence[float]) -> None:
        self.clear()
        self._first = positions
        self._points.append(_Point(0.0, list(positions)))

    def _keep_pace(self) -> None:
        usual = sorted(self._intervals)[(len(self._intervals) - 1) // 2]
        wanted = self._points[-1].time - BUFFERED_INTERVALS * usual
        if self._stages and abs(wanted - self._playhead) < 2 * LONGEST_INTERVAL:
            self._playhead += _PLAYHEAD_GAIN * (wanted - self._playhead)
            return
        while len(self._points) > 1 and self._points[1].time <= wanted:
            self._points.popleft()
        self._playhead, self.position = wanted, list(self._points[0].positions)
        self.velocity = [0.0] * len(self.position)
        self._stages = [list(self.position) for _ in range(3)]
