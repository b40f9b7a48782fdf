"""The reference's motion, as the sensor sends it and as the actuator extrapolates it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

from qec_ros.config.role_settings import Timing


class Motion(NamedTuple):
    """Each joint's wanted position, velocity and acceleration."""

    position: Sequence[float]
    velocity: Sequence[float]
    acceleration: Sequence[float]


class ReferenceExtrapolator:
    """Extrapolates the last reference (rad, rad/s) between steps, for a higher `command_rate`."""

    def __init__(self, settings: Timing) -> None:
        self._period, self._is_carried = settings.period, settings.commands_a_step > 1
        self._motion = Motion((), (), ())
        self._jerks: list[float] = []
        self._time = -math.inf

    def update(self, motion: Motion, time: float) -> None:
        """Take the motion at this time."""
        if self._is_carried:
            is_next = time - self._time < 1.5 * self._period
            before = self._motion.acceleration if is_next else motion.acceleration
            pairs = zip(motion.acceleration, before, strict=True)
            self._jerks = [(now - then) / self._period for now, then in pairs]
        self._motion, self._time = motion, time

    def at(self, time: float, timeout: float) -> Motion | None:
        """Return the motion at this time; None if the latest is older than `timeout`."""
        if (age := time - self._time) > timeout:
            return None
        if not self._is_carried:
            return self._motion
        age, (_, velocities, accelerations) = min(age, 2 * self._period), self._motion
        # The sensor's acceleration is the mean over the step before, and so half a step old.
        lead = age + self._period / 2 if age < 1.5 * self._period else 0.0
        return Motion(
            [q + age * (v + age * a / 2) for q, v, a in zip(*self._motion, strict=True)],
            [v + age * a for v, a in zip(velocities, accelerations, strict=True)],
            [a + lead * jerk for a, jerk in zip(accelerations, self._jerks, strict=True)],
        )
