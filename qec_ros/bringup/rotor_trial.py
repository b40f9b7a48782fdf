"""Tries a guess at `rotor_inertia` against simulated motors that differ from it."""

from __future__ import annotations

from dataclasses import replace

from qec_ros.bringup.physics import simulate_physics
from qec_ros.settings.arm_section import read_arm
from qec_ros.settings.resolve import Loop

_FACTORS = (0.25, 0.5, 2.0, 4.0)
NEEDED_FACTORS = (0.5, 2.0)
"""No guess is known better than this, so the loop must bear both."""
_MOVE_TIME, _DURATION = 0.5, 2.5


def borne_factors(loop: Loop) -> dict[float, bool]:
    """Tell for some multiples of the stated inertia whether a short move works with such motors.

    That is empty if the loop needs no `rotor_inertia`, or its `simulated` section states the truth.
    """
    plant = loop.settings.plant or {}
    arm, simulated = read_arm(plant), plant.get("simulated") or {}
    guess = [joint.rotor_inertia for joint in arm.joints]
    if arm.interface != "effort" or not any(guess) or "rotor_inertia" in simulated:
        return {}
    goal = [
        q + joint.scale / 2 if q + joint.scale < joint.upper else q - joint.scale / 2
        for joint, q in zip(arm.joints, arm.design_pose, strict=True)
    ]
    move = {"trajectory": [{"time": _MOVE_TIME, "positions": goal}], "repeat": False}
    borne = {}
    for factor in _FACTORS:
        motors = {"simulated": simulated | {"rotor_inertia": [factor * own for own in guess]}}
        settings = replace(
            loop.settings, plant=plant | move | motors, duration=_DURATION, trace=None
        )
        run = simulate_physics(replace(loop, settings=settings))
        borne[factor] = not (run.failure or run.actuator.braked or run.events.get("clamped"))
    return borne


def rotor_line(borne: dict[float, bool]) -> str:
    """Return what the trials say of the guess."""
    works, fails = (
        ", ".join(f"{factor:g}" for factor, own in borne.items() if own == wanted)
        for wanted in (True, False)
    )
    parts = [f"works at {works}"] * bool(works) + [f"fails at {fails}"] * bool(fails)
    return (
        f"With motors that differ from rotor_inertia, a short move {' and '.join(parts)} times "
        "the stated inertia. A simulator can't tell you the true one."
    )
