"""How a simulated driver differs from a perfect one."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class DriverHabits:
    """docs/arm_reference.md describes each. The defaults are those of a perfect driver.

    Attributes:
        rate: joint states a second; None is one at each step of the loop.
        delay: the age of each joint state, in seconds.
        lag: the seconds by which a servo trails its command; None is that of its interface.
        encoder_step: for each joint, in rad or m; empty if positions are exact.
        has_velocities: whether the joint states give them.
        stiffness: for each joint, that of a position drive which is only a spring.
        speed_limit: for each joint, the most that its servo moves at.
        compensates_gravity: whether the driver adds the model's weight to each effort.
        reversed: the joints whose motors turn the wrong way.
        brakes: from when to when the brakes are on, in seconds from the first step.
    """

    rate: float | None = None
    delay: float = 0.0
    lag: float | None = None
    encoder_step: Sequence[float] = ()
    has_velocities: bool = True
    stiffness: Sequence[float] = ()
    speed_limit: Sequence[float] = ()
    compensates_gravity: bool = False
    reversed: Sequence[str] = ()
    brakes: Sequence[Sequence[float]] = ()
