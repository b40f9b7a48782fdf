"""The reference's motion, which the sensor tells the actuator and never the link."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple


class Motion(NamedTuple):
    """Each joint's wanted position, velocity and acceleration."""

    position: Sequence[float]
    velocity: Sequence[float]
    acceleration: Sequence[float]
