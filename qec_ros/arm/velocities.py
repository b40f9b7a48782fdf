"""A source's velocities: its own where they can be used, and else estimates."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Sequence

from qec_ros.control.robots import distance
from qec_ros.control.urdf.model import Joint

_MEMORY = 0.25
"""Velocities are false once they add up to a joint's `scale` beside its positions in this time."""


class Velocities:
    """Estimates each velocity over at least `window` seconds and half a period, against noise.

    Attributes:
        are_false: the stated velocities have been found not to fit the positions.
    """

    def __init__(
        self,
        joints: Sequence[Joint],
        period: float,
        timeout: float,
        estimate: bool,
        check: bool,
        window: float = 0.0,
    ) -> None:
        """With `estimate` the stated ones are never used. With `check`, only while they fit."""
        self.are_false = False
        self._joints, self._period, self._timeout = joints, period, timeout
        self._estimate, self._check = estimate, check and not estimate
        self._time_ns, self._window_ns = 0, 1e9 * max(window, period / 2)
        self._recent: deque[tuple[int, list[float]]] = deque(maxlen=64)
        self._stated = [0.0] * len(joints)
        self._unexplained = [0.0] * len(joints)

    def next(self, position: list[float], stated: list[float], step_ns: int) -> list[float]:
        """Return the velocities of a sample `step_ns` after the last. An unusable entry is NaN."""
        recent, seconds = self._recent, step_ns / 1e9
        if self._check and recent and seconds <= min(self._timeout, 5 * self._period):
            self._compare(position, stated, seconds)
        self._time_ns, self._stated = self._time_ns + step_ns, stated
        if seconds > 2 * self._timeout:
            recent.clear()
        while len(recent) > 1 and self._time_ns - recent[1][0] >= self._window_ns:
            recent.popleft()
        recent.append((self._time_ns, position))
        if self._estimate or self.are_false:
            return self._estimates(position)
        if not math.isnan(sum(stated)):
            return stated
        pairs = zip(stated, self._estimates(position), strict=True)
        return [estimate if math.isnan(stated) else stated for stated, estimate in pairs]

    def _estimates(self, position: list[float]) -> list[float]:
        then_ns, then = self._recent[0]
        seconds = max((self._time_ns - then_ns) / 1e9, self._period / 4)
        steps = map(distance, self._joints, position, then)
        return [0.0 if math.isnan(step) else step / seconds for step in steps]

    def _compare(self, position: list[float], stated: list[float], seconds: float) -> None:
        fading, before = math.exp(-seconds / _MEMORY), self._recent[-1][1]
        for at, joint in enumerate(self._joints):
            explained = (stated[at] + self._stated[at]) / 2 * seconds
            miss = distance(joint, position[at], before[at]) - explained
            if not math.isnan(miss):
                # One odd sample, however odd, proves nothing.
                miss = min(max(miss, -joint.scale / 3), joint.scale / 3)
                self._unexplained[at] = fading * self._unexplained[at] + miss
                # Delay and filtering may explain some of it, but not if all velocities are zero.
                most = joint.scale if any(stated) else joint.scale / 4
                self.are_false |= abs(self._unexplained[at]) > most
