"""A run's account and its outcome, in plain lines."""

from __future__ import annotations

import math
from collections.abc import Sequence

from qec_ros.analysis.key_supply import correction_cost
from qec_ros.config.resolve import Loop
from qec_ros.config.table import Settings
from qec_ros.control.linear import Array
from qec_ros.loop.account import Account, Result
from qec_ros.loop.frames import frame_size
from qec_ros.loop.scorecard import UNFINISHED, Outcome


def summary_lines(
    loop: Loop, account: Account, outcome: Outcome | None, raw_error_rate: float | None = None
) -> list[str]:
    """Say how the plant did, and give the error, bits, missed steps, latency, link and result.

    Args:
        loop, account: the run's.
        outcome: its score, if that was kept on this side.
        raw_error_rate: the one that the key source measured, if it has said.
    """
    settings, lines = loop.settings, []
    if outcome and outcome.answered_steps <= 0:
        lines.append(f"The {loop.plant.noun} was never driven.")
    elif outcome:
        lines += _driven(loop, outcome)
    if account.followed_share is not None:
        lines.append(
            f"The follower kept up with the leader in {account.followed_share:.0%} of the steps."
        )
    if account.steps and sum(account.steps):
        safe = f"Under the safe command: {account.safe_share or 0:.1%} of the time."
        lines.append(f"{account.steps}. {safe}")
    if outcome and outcome.latencies:
        median, high = (1000 * seconds for seconds in outcome.latencies)
        lines.append(
            f"Latency from state to command: median {median:.2f} ms, 99th percentile {high:.2f} ms."
        )
    has_used_key = (outcome and outcome.answered_steps > 0) or raw_error_rate is not None
    if has_used_key and (cost := correction_cost(settings, raw_error_rate)):
        lines.append(f"Key errors: {cost}")
    if account.link:
        round_trip, jitter = (1000 * seconds for seconds in account.link)
        lines.append(f"Link: round trip {round_trip:.2f} ms (median), jitter {jitter:.2f} ms.")
    if account.stops:
        lines.append(
            f"Stopped for its speed, its range or its following error: {account.stops} times."
        )
    if settings.namespace:
        lines.append(f"Namespace: /{settings.namespace.lstrip('/')}.")
    doubt = f", as {account.cause}" if account.result is Result.UNKNOWN else ""
    return [*lines, f"Result: {account.result}{doubt}."]


def _driven(loop: Loop, outcome: Outcome) -> list[str]:
    # An arm that starts on its reference and is still following orders has nothing to settle from.
    arm = loop.plant.arm
    is_led = arm is not None and not (outcome.first_size or outcome.safe_at_end)
    is_led = (is_led and outcome.settled_at is None) or bool(arm and arm.trajectory)
    lines = [] if is_led else [_settling(loop, outcome)]
    if outcome.is_overdue:
        lines = [f"{UNFINISHED.capitalize()}."]
    if arm:  # Here a command may hold gravity's share beside K x.
        lines.append(_tracking(arm.names, outcome))
    elif loop.stated_gain is not None and outcome.moments and not loop.law.mpc:
        lines.append(_control_error(loop.settings, loop.stated_gain, outcome))
    p = loop.settings.cipher_parameters
    lines.append(
        f"Bits per step: {p.state_bits} to the controller and {p.command_bits} back, in "
        f"messages of {frame_size(p.state_bits)} and {frame_size(p.command_bits)} bytes; "
        f"{p.key_bits_per_step} key bits."
    )
    return lines


def _tracking(names: Sequence[str], outcome: Outcome) -> str:
    squares, worst = max(zip(outcome.squares, names, strict=False))
    steps = max(outcome.steps - outcome.safe_steps, 1)
    return (
        f"Tracking error: {outcome.rms_states(len(names)):.3g} rad rms over the joints, while the "
        f"loop drove them. The worst is {worst}, with {math.sqrt(squares / steps):.3g}."
    )


def _control_error(settings: Settings, gain: Array, outcome: Outcome) -> str:
    cipher, link = outcome.rms_cipher_error(gain), outcome.rms_link_error(gain)
    if cipher is None:
        return "Control error: not measured, as an input was at its limit all along."
    line = f"Control error: {cipher:.3g} rms from the cipher"
    if link:
        line += f", and {link:.3g} rms from the steps that the link lost"
    line += f", in an input of {outcome.rms_cipher_error(0 * gain):.3g} rms."
    if (saturated := outcome.answered_steps - outcome.free_steps[0]) > 0:
        line += f" That leaves out {saturated} steps with an input at its limit."
    if rate := settings.delivered_key_error_rate:
        line += (
            f" The cipher's error is due to the {100 * rate:g}% of key bits that differ between "
            "the two ends, which key_source:=bbm92 corrects."
        )
    return line


def _settling(loop: Loop, outcome: Outcome) -> str:
    if outcome.safe_at_end and loop.plant.arm:
        return "The arm ended under the safe command."
    what = "the distance from the set point" if loop.settings.set_point else "the state"
    sizes = f"{what} went from {outcome.first_size:.3g} to {outcome.last_size:.2g}"
    subject, below = f"The {loop.plant.noun}", f"below {outcome.settled_below:.2g}"
    if outcome.settled_at is None:
        seconds = outcome.time + loop.settings.period
        return f"{subject} did not settle {below} in {seconds:.2f} s: {sizes}."
    return f"{subject} settled: {sizes}, and stayed {below} from {outcome.settled_at:.2f} s on."
