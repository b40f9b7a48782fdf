"""Whether a run did its job, and its outcome in plain lines."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from qec_ros.analysis.key_supply import correction_cost
from qec_ros.config.resolve import Loop
from qec_ros.config.table import Settings
from qec_ros.control.delay import delayed_model
from qec_ros.control.linear import Array
from qec_ros.control.robots import Arm
from qec_ros.loop.frames import frame_size
from qec_ros.loop.scorecard import SETTLED_SHARE, ActuatorOutcome, Outcome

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
    if loop.plant.arm:
        return _shortfall_of_arm(loop.plant.arm, outcome)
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


def summary_lines(
    loop: Loop,
    outcome: Outcome,
    actuator: ActuatorOutcome | None = None,
    raw_error_rate: float | None = None,
) -> list[str]:
    """Say whether the plant settled, and give the error, bits, missed steps, latency and link.

    `raw_error_rate` is the one that the key source measured, if it has said.
    """
    namespace = loop.settings.namespace
    lines = [f"Namespace: /{namespace.lstrip('/')}."] if namespace else []
    if outcome.answered_steps <= 0:
        return [f"The {loop.plant.noun} was never driven.", *link_lines(actuator), *lines]
    keys = key_lines(loop.settings, raw_error_rate)
    return [*_driven(loop, outcome), *keys, *link_lines(actuator), *lines]


def key_lines(settings: Settings, raw_error_rate: float | None) -> list[str]:
    """Say what the correction of key errors has cost."""
    cost = correction_cost(settings, raw_error_rate)
    return [f"Key errors: {cost}"] if cost else []


def _driven(loop: Loop, outcome: Outcome) -> list[str]:
    # An arm that starts on its reference and is still following orders has nothing to settle from.
    arm = loop.plant.arm
    is_led = arm is not None and not (outcome.first_size or outcome.safe_at_end)
    is_led = (is_led and outcome.settled_at is None) or bool(arm and arm.trajectory)
    lines = [] if is_led else [_settling(loop, outcome)]
    if arm:  # Here a command may hold gravity's share beside K x.
        lines.append(_tracking(arm.names, outcome))
    elif loop.stated_gain is not None and outcome.moments:
        lines.append(_control_error(loop.settings, loop.stated_gain, outcome))
    p = loop.settings.cipher_parameters
    lines.append(
        f"Bits per step: {p.state_bits} to the controller and {p.command_bits} back, in "
        f"messages of {frame_size(p.state_bits)} and {frame_size(p.command_bits)} bytes; "
        f"{p.key_bits_per_step} key bits."
    )
    lines.append(
        f"Missed steps: {outcome.missed_steps} of {outcome.steps}. Under the safe command: "
        f"{outcome.safe_steps / outcome.steps:.1%} of the time."
    )
    if outcome.latencies:
        median, high = (1000 * seconds for seconds in outcome.latencies)
        lines.append(
            f"Latency from state to command: median {median:.2f} ms, 99th percentile {high:.2f} ms."
        )
    return lines


def _tracking(names: Sequence[str], outcome: Outcome) -> str:
    squares, worst = max(zip(outcome.squares, names, strict=False))
    steps = max(outcome.steps - outcome.safe_steps, 1)
    return (
        f"Tracking error: {outcome.rms_states(len(names)):.3g} rad rms over the joints, while the "
        f"loop drove them. The worst is {worst}, with {math.sqrt(squares / steps):.3g}."
    )


def link_lines(actuator: ActuatorOutcome | None) -> list[str]:
    """Give what the actuator has measured of the link, and its stops."""
    if actuator is None or actuator.link is None:
        return []
    round_trip, jitter, loss = actuator.link
    times = f"round trip {1000 * round_trip:.2f} ms (median), jitter {1000 * jitter:.2f} ms"
    lines = [f"Link: {times}, loss {loss:.1%}."]
    if actuator.braked:
        lines.append(
            f"Stopped for its speed, its range or its following error: {actuator.braked} times."
        )
    return lines


def _control_error(settings: Settings, gain: Array, outcome: Outcome) -> str:
    cipher, link = outcome.rms_cipher_error(gain), outcome.rms_link_error(gain)
    if cipher is None:
        return "Control error: not measured, as an input was at its limit all along."
    line = f"Control error: {cipher:.3g} rms from the cipher"
    if link:
        line += f", and {link:.3g} rms from the steps that the link lost"
    line += f", in an input of {outcome.rms_cipher_error(0 * gain):.3g} rms."
    if saturated := outcome.answered_steps - outcome.free_steps[0]:
        line += f" That leaves out {saturated} steps with an input at its limit."
    if rate := settings.delivered_key_error_rate:
        line += (
            f" The cipher's error is due to the {100 * rate:g}% of key bits that differ between "
            "the two ends, which key_source:=bbm92 corrects."
        )
    return line


def _settling(loop: Loop, outcome: Outcome) -> str:
    if outcome.safe_at_end and loop.plant.arm:  # The reference waits at the arm.
        return "The arm ended under the safe command."
    what = "the distance from the set point" if loop.settings.set_point else "the state"
    sizes = f"{what} went from {outcome.first_size:.3g} to {outcome.last_size:.2g}"
    subject, below = f"The {loop.plant.noun}", f"below {outcome.settled_below:.2g}"
    if outcome.settled_at is None:
        seconds = outcome.time + loop.settings.period
        return f"{subject} did not settle {below} in {seconds:.2f} s: {sizes}."
    return f"{subject} settled: {sizes}, and stayed {below} from {outcome.settled_at:.2f} s on."
