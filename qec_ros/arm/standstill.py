"""Whether a joint stands still or stalls, and for how long its order has waited."""

from __future__ import annotations

import math

from qec_ros.control.robots import distance
from qec_ros.control.urdf.model import Joint

REST_TIME = 0.2
"""A joint that has stood still for this many seconds is at rest."""


class Standstill:
    """Watches one joint. A move of under a twentieth of its `scale` does not count.

    Attributes:
        seconds: for how long it has stood still.
        command: what it was commanded when it last moved. More than that has been to no avail.
    """

    def __init__(self, joint: Joint) -> None:
        self.seconds = 0.0
        self.command = self._position = math.nan
        self._joint, self._least = joint, joint.scale / 20

    def watch(self, position: float, seconds: float, command: float = math.nan) -> None:
        """Take the joint's position and command, `seconds` after the last."""
        self.seconds += seconds
        if not abs(distance(self._joint, position, self._position)) <= self._least:
            self._position, self.seconds, self.command = position, 0.0, command
        elif math.isnan(self.command):
            self.command = command


class Stall:
    """Watches a joint that is led one way. However slow it is, it is not stalled while it gains.

    Only a new furthest position is a gain, so an encoder's noise is none.

    Attributes:
        seconds: for how long it has been led on with no gain.
    """

    def __init__(self, joint: Joint) -> None:
        self.seconds = self._heading = self._furthest = 0.0
        self._joint, self._least = joint, joint.scale / 200

    def watch(self, position: float, heading: float, seconds: float) -> None:
        """Take the joint's position, and 1 or -1 for the way that it is led, or 0 if it is not."""
        gain = heading * distance(self._joint, position, self._furthest)
        if not heading or heading != self._heading or gain > self._least:
            self.seconds, self._heading, self._furthest = 0.0, heading, position
        else:
            self.seconds += seconds


_START_PATIENCE = 10.0
"""Seconds that an order may wait for the loop's first step, while its nodes find each other."""
_SUSTAINED = 1.0
"""Seconds of progress that clear the count. With less, the controller could keep an order alive by
answering now and then."""


class OrderTimer:
    """Is told of each step, and is up once the order has waited for over `resume_within` in all.

    The loop file's own order is not timed until the arm is first driven.

    Attributes:
        patience: the seconds that an order may wait.
        is_up: whether the order was waiting at the last step, and had done so for too long.
    """

    def __init__(self, resume_within: float) -> None:
        self.patience = max(resume_within, _START_PATIENCE)
        self.is_up = False
        self._resume_within = resume_within
        self._waited = self._progress = 0.0
        self._time_ns: int | None = None

    def restart(self, time_ns: int) -> None:
        """Begin to count for a new order."""
        self._waited, self._time_ns = 0.0, time_ns

    def wait(self, time_ns: int, at_least: float = 0.0) -> None:
        """Count the time since the last call as waited, or `at_least` seconds if that is more."""
        if self._time_ns is not None:
            self._waited += max((time_ns - self._time_ns) / 1e9, at_least)
            self._time_ns = time_ns
        self.is_up, self._progress = self._waited > self.patience, 0.0
        if self.patience != self._resume_within:  # This was the first step.
            self.patience, self._waited = self._resume_within, 0.0

    def progress(self, time_ns: int) -> None:
        """Count the time since the last call as progress."""
        self._progress += max(time_ns - (self._time_ns or time_ns), 0) / 1e9
        self.patience, self.is_up, self._time_ns = self._resume_within, False, time_ns
        if self._progress >= _SUSTAINED:
            self._waited = 0.0
