"""The refusal of loops that would not be stable."""

from __future__ import annotations

from qec_ros.errors import InputError
from qec_ros.loop.resolve import Loop
from qec_ros.plants.gain import closed_loop_radius


def require_stable(loop: Loop) -> None:
    """Refuse an unstable loop, unless `allow_unstable` is set or its gain or model is unknown."""
    if loop.settings.allow_unstable or loop.gain is None or loop.plant.model is None:
        return
    radius = closed_loop_radius(loop.plant.model, loop.gain)
    if radius >= 1:
        raise InputError(
            f"controller: the gain K does not stabilise the plant: the closed-loop radius is "
            f"{radius:.4f}, and must be below 1. allow_unstable:=true runs it anyway"
        )
