"""A run's outcome in plain lines."""

from __future__ import annotations

from qec_ros.loop.frames import frame_size
from qec_ros.loop.scorecard import Outcome
from qec_ros.plants.linear import Array
from qec_ros.settings.resolve import Loop
from qec_ros.settings.table import Settings


def summary_lines(loop: Loop, outcome: Outcome) -> list[str]:
    """Say whether the arm settled, and give the error, bits, missed steps and latency."""
    if not outcome.steps:
        return ["The arm was never driven."]
    lines = [] if "trajectory" in (loop.settings.plant or {}) else [_settling(loop, outcome)]
    if loop.plant.state_fields is None:  # Here a command may hold gravity's share beside K x.
        tracking = outcome.rms_states(loop.plant.inputs)
        lines.append(f"Tracking error: {tracking:.3g} rad rms over the joints.")
    elif loop.gain is not None and outcome.moments:
        lines.append(_control_error(loop.settings, loop.gain, outcome))
    p = loop.settings.cipher_parameters
    up, down = p.states, p.states * p.inputs
    lines.append(
        f"Bits per step: {up * p.word_bits} to the controller and {down * p.word_bits} back, in "
        f"messages of {frame_size(up, p.word_bits)} and {frame_size(down, p.word_bits)} bytes; "
        f"{p.key_bits_per_step} key bits."
    )
    lines.append(f"Missed steps: {outcome.missed_steps} of {outcome.steps}.")
    if outcome.latencies:
        median, high = (1000 * seconds for seconds in outcome.latencies)
        lines.append(
            f"Latency from state to command: median {median:.2f} ms, 99th percentile {high:.2f} ms."
        )
    return lines


def _control_error(settings: Settings, gain: Array, outcome: Outcome) -> str:
    error, size = outcome.rms_control_error(gain), outcome.rms_control_error(0 * gain)
    line = (
        f"Control error: {error:.3g} rms between the applied input ({size:.3g} rms) and the K x "
        "that a loop with no encryption would apply."
    )
    if rate := settings.delivered_key_error_rate:
        line += (
            f" It comes from the {100 * rate:g}% of key bits that differ between the two ends, "
            "which key_source:=bbm92 corrects."
        )
    return line


def _settling(loop: Loop, outcome: Outcome) -> str:
    sizes = f"the state went from {outcome.first_size:.3g} to {outcome.last_size:.2g}"
    below = f"below {outcome.settled_below:.2g}"
    if outcome.settled_at is None:
        seconds = outcome.time + loop.settings.period
        return f"The arm did not settle {below} in {seconds:.2f} s: {sizes}."
    return f"The arm settled: {sizes}, and stayed {below} from {outcome.settled_at:.2f} s on."
