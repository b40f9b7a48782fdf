"""Whether a run that has reached its end did its job."""

from __future__ import annotations

import numpy as np

from qec_ros.laws.delay import delayed_model
from qec_ros.loop.scorecard import SETTLED_SHARE, ActuatorOutcome, Outcome
from qec_ros.settings.arm_section import Arm, read_arm
from qec_ros.settings.resolve import Loop

_MOST_SAFE_SHARE = 0.5
_MOST_BRAKINGS = 2
_SAFE_ENDING = 0.5
"""Seconds. A run that ends with this much of the safe command has not come back."""
_FAR = 0.1
"""A joint's error, in rad or m."""
_FAR_SHARE = 0.5
"""A built-in plant's state, as a share of its first size."""


def shortfall(loop: Loop, outcome: Outcome, actuator: ActuatorOutcome) -> str:
    """Say why the run was no success; empty if it was one."""
    settings = loop.settings
    failed = f"the loop did not control the {loop.plant.noun}"
    # The first commands can't be there yet.
    safe_share = (outcome.safe_steps - settings.delay_steps) / max(outcome.steps, 1)
    if outcome.answered_steps <= 0:
        return f"{failed}: none of its {outcome.steps} steps was answered"
    if actuator.fault:
        return f"the arm ended faulted: {actuator.fault}"
    if safe_share > _MOST_SAFE_SHARE:
        return f"{failed}: {safe_share:.0%} of the run was the safe command"
    if actuator.braked > _MOST_BRAKINGS:
        return f"{failed}: it had to be braked {actuator.braked} times"
    if outcome.safe_at_end * settings.period >= _SAFE_ENDING:
        return f"{failed} at the end, which was under the safe command"
    if outcome.blocked:
        return f"the arm ended far from its reference: {outcome.blocked[0]} could not follow"
    if loop.plant.state_fields is None:
        return _shortfall_of_arm(read_arm(settings.plant), outcome)
    if outcome.set_point_moved:  # The last one may have come just before the end.
        return ""
    first_size = outcome.settled_below / SETTLED_SHARE
    if outcome.last_size > _FAR_SHARE * first_size and _had_time_to_settle(loop, outcome.steps):
        sizes = f"from {outcome.first_size:.3g} to {outcome.last_size:.2g}"
        return f"the plant ended far from rest: its state went {sizes}"
    return ""


def _shortfall_of_arm(arm: Arm, outcome: Outcome) -> str:
    pairs = zip(outcome.ending, arm.joints, strict=False)
    far = [(error, joint.name) for error, joint in pairs if error > min(_FAR, 1.5 * joint.scale)]
    if far:
        error, name = max(far)
        return f"the arm ended far from its reference: {name} is {error:.2g} off"
    if outcome.is_overdue:
        return "the arm did not finish its last order, as the path had to wait for it"
    return ""


def _had_time_to_settle(loop: Loop, steps: int) -> bool:
    """A short run may end in the middle of the swing that even a perfect loop has."""
    plant = loop.plant
    if plant.model is None or loop.gain is None:
        return False
    late = delayed_model(plant.model, loop.settings.delay_steps)
    closed_loop = late.A + late.B @ loop.gain @ np.eye(plant.states, late.states)
    if np.abs(np.linalg.eigvals(closed_loop)).max() >= 1:
        return True  # It never would.
    start, drift = np.zeros((2, late.states))
    start[: plant.model.states], drift[: plant.model.states] = plant.initial_state, plant.drift or 0
    rest = np.linalg.solve(np.eye(late.states) - closed_loop, drift)
    powers = (np.linalg.matrix_power(closed_loop, k) for k in (3 * steps // 4, steps))
    ends = [np.linalg.norm((rest + power @ (start - rest))[: plant.judged]) for power in powers]
    return bool(max(ends) <= _FAR_SHARE / 10 * np.linalg.norm(start[: plant.judged]))
