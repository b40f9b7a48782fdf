"""A run's outcome in plain lines."""

from __future__ import annotations

import math

from qec_ros.analysis.key_supply import correction_cost
from qec_ros.loop.frames import frame_size
from qec_ros.loop.scorecard import ActuatorOutcome, Outcome
from qec_ros.plants.linear import Array
from qec_ros.settings.arm_section import read_arm
from qec_ros.settings.resolve import Loop
from qec_ros.settings.table import Settings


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
    is_led = loop.plant.state_fields is None and not (outcome.first_size or outcome.safe_at_end)
    is_led = (is_led and outcome.settled_at is None) or "trajectory" in (loop.settings.plant or {})
    lines = [] if is_led else [_settling(loop, outcome)]
    if loop.plant.state_fields is None:  # Here a command may hold gravity's share beside K x.
        lines.append(_tracking(loop, outcome))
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


def _tracking(loop: Loop, outcome: Outcome) -> str:
    names = read_arm(loop.settings.plant).names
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
    if outcome.safe_at_end and loop.plant.state_fields is None:  # The reference waits at the arm.
        return "The arm ended under the safe command."
    what = "the distance from the set point" if loop.settings.set_point else "the state"
    sizes = f"{what} went from {outcome.first_size:.3g} to {outcome.last_size:.2g}"
    subject, below = f"The {loop.plant.noun}", f"below {outcome.settled_below:.2g}"
    if outcome.settled_at is None:
        seconds = outcome.time + loop.settings.period
        return f"{subject} did not settle {below} in {seconds:.2f} s: {sizes}."
    return f"{subject} settled: {sizes}, and stayed {below} from {outcome.settled_at:.2f} s on."
