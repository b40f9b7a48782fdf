"""Keeps the reference near an arm that can't follow it, so that nothing snaps when it is let go."""

from __future__ import annotations

import math
from collections.abc import Sequence

from qec_ros.settings.arm_section import Arm
from qec_ros.settings.of_roles import SensorSettings

NEAR = 0.08
"""An error up to this size is ordinary, and springs back at well under 1 rad/s."""
_STILL = 0.02
_STILL_TIME = 0.3
_STRAIN = 0.15
"""A joint strains when its command has changed by this share of its limit, to no avail."""
_GIVE = 0.1
"""A straining joint that is moved away keeps this share of its stiffness, to catch a load."""
_SPRING = 0.2
"""A joint has been let go once it gains on the reference at this share of `set_point_speed`."""


class Blockage:
    """Watches one joint. It needs no gain: it goes by the commands that the arm is given.

    Attributes:
        is_blocked: the joint is far from the reference, and stands still or is moved away.
        strains: its command has grown while it did not follow, so an integral must not add to it.
        is_still, broke_free: it does not move; it has just been let go after standing still.
    """

    def __init__(self, arm: Arm, settings: SensorSettings, at: int) -> None:
        self._bound = settings.state_bounds[at]
        self._speed = arm.set_point_speed[at]
        limits: Sequence[float] = settings.input_limit or ()
        motor = arm.driven.index(at)
        self._strain = _STRAIN * limits[motor] if motor < len(limits) else math.inf
        self._is_servo = arm.interface != "effort"
        self.forget()

    def forget(self) -> None:
        """Start afresh, as the reference has been put where the arm is."""
        self.is_blocked = self.strains = self.is_still = self.broke_free = self._stuck = False
        self._easy_command: float | None = None
        self._follows = self._springs = False
        self._error = self._kept = self._moved_away = self._still_for = 0.0

    def watch(
        self, error: float, velocity: float, wanted: float, command: float | None, seconds: float
    ) -> None:
        """Take the joint's latest step, in which it should have moved at `wanted`."""
        toward = -math.copysign(1, error)
        self.is_still = abs(velocity) < _STILL
        self._error = abs(error)
        self._follows = toward * velocity > max(_STILL, abs(wanted) / 2)
        self._springs = toward * (velocity - wanted) > _SPRING * self._speed
        self._moved_away = max(-toward * velocity, 0.0) * seconds
        if self._is_servo:  # It does not give way to a load, so only a blockage leaves it behind.
            self.strains = not self._follows and self._error > NEAR / 2
        elif command is not None:
            if self._easy_command is None or (self._error < NEAR / 4 and not self.is_still):
                self._easy_command = command
            self.strains = not self._follows and abs(command - self._easy_command) > self._strain
        self._still_for = self._still_for + seconds if self.is_still and self._error > NEAR else 0.0
        self._stuck = self._still_for > _STILL_TIME or (self._stuck and self.is_blocked)

    def allowed_error(self, arm_strains: bool) -> float:
        """Return how far the reference may be from the joint. One that strains stops them all."""
        allowed, self.broke_free = self._bound, False
        if self.is_blocked and self._springs:
            allowed, self.is_blocked, self.broke_free = NEAR / 2, False, self._stuck
        elif self._follows or self._error < NEAR / 2:
            self.is_blocked &= self._error > NEAR
        elif self._error > NEAR and (arm_strains or self._error > self._bound):
            allowed, self.is_blocked = max(NEAR, self._kept + _GIVE * self._moved_away), True
        elif self._stuck:
            self.is_blocked = True
        allowed = min(allowed, self._bound)
        self._kept = min(self._error, allowed)
        return allowed
