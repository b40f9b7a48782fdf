"""Say what a loop will do, before it moves. Needs no ROS.

An unstable loop gets its figures too, and then status 2, unless allow_unstable:=true.

example: qec check key_error_rate:=0.02 bandwidth_bits:=12 key_link_rate:=3000
"""

from __future__ import annotations

import argparse
import textwrap
from pathlib import Path

from qec_ros.analysis.check import LONGEST_DELAY, Check, check_loop
from qec_ros.analysis.output import to_json
from qec_ros.analysis.stability import refuse_unstable
from qec_ros.analysis.threshold import HIGHEST_RATE
from qec_ros.cli.arguments import add_settings, given_settings
from qec_ros.keys.sealed_folder import read_side
from qec_ros.settings.key_needs import needs_perfect_keys
from qec_ros.settings.kinds import show
from qec_ros.settings.leader_section import is_leader
from qec_ros.settings.resolve import Loop, load_loop
from qec_ros.settings.sealed_law import is_blind_controller
from qec_ros.settings.table import Settings

_MOST_ENTRIES_SHOWN = 24
_NAME_WIDTH = 21
_SECRECY = {
    "plain": "None: plain encrypts nothing.",
    "ideal": "A listener can read the size of the state; cipher:=sealed hides it.",
    "quantized": "A listener can read the size of the state; cipher:=sealed hides it.",
    "pad": "The ciphertext says nothing of the state to anyone without the key. It shows the gain, "
    "which cipher:=sealed hides too.",
    "sealed": "The ciphertext says nothing of the state or the gain to anyone without the robot's "
    "keys and masks, and an altered answer is not applied.",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Take settings, and the choice of JSON."""
    parser.add_argument("--json", action="store_true", help="print the figures as JSON")
    add_settings(parser)


def run(arguments: argparse.Namespace) -> int:
    """Print the figures, and then refuse the loop if it is unstable."""
    loop = load_loop(**given_settings(arguments))
    if is_blind_controller(loop.settings):
        print(_of_folder(loop.settings, arguments.json))
        return 0
    check = check_loop(loop)
    print(to_json(check) if arguments.json else _in_words(loop, check), flush=True)
    refuse_unstable(loop, check.instability)
    return 0


def _of_folder(settings: Settings, as_json: bool) -> str:
    law = read_side(Path(settings.sealed_law or "")).law
    law_id = f"{law.identifier:08x}"
    if as_json:
        return to_json(
            {"cipher": "sealed", "law_id": law_id, "states": law.states, "inputs": law.inputs}
        )
    return (
        f"The controller's folder of the sealed law {law_id} is whole. Its gain is {law.inputs} by "
        f"{law.states}, and\nmasked, so the loop can be checked only with the robot's folder."
    )


def _in_words(loop: Loop, check: Check) -> str:
    settings = loop.settings
    verdicts = {True: "is stable", False: "is NOT stable", None: "can't be checked for stability"}
    rows = [
        ("Gain K", _gain(loop, check)),
        *([("Filters", _filters(settings, check))] if settings.filter_poles else []),
        ("State bounds", show(check.state_bounds)),
        ("Gain bounds", show(check.gain_bounds)),
        ("Closed-loop radius", _radius(loop, check)),
        ("Delay margin", _delay_margin(settings, check)),
        ("Delay tolerance", _tolerance(settings, check)),
        ("Loss threshold", _loss_threshold(settings, check)),
        ("Key error threshold", _threshold(settings, check)),
        ("RMS error bound", _error(check)),
        ("Privacy delta", _privacy(settings, check)),
        ("Link bits per step", _link(check)),
        ("Key bits per second", _keys(settings, check)),
        ("Secrecy", _secrecy(settings)),
        *(("Warning", f"{warning[0].upper()}{warning[1:]}.") for warning in check.warnings),
    ]
    verdict = verdicts[check.stable] + (" on its link" if _has_link(settings) else "")
    if is_leader(settings.plant):
        verdict = "only passes set points on; check the follower's own loop for stability"
    if check.stable and check.warnings:
        verdict += ", but may not do its job: see below"
    lines = [f"The {check.cipher} loop at {settings.rate:g} Hz {verdict}.", ""]
    if check.joints:
        lines += [*_joint_table(check), ""]
    for name, text in rows:
        wrapped = [part for line in text.splitlines() for part in textwrap.wrap(line, 78)]
        lines.append(name.ljust(_NAME_WIDTH) + ("\n" + " " * _NAME_WIDTH).join(wrapped))
    return "\n".join(lines)


def _joint_table(check: Check) -> list[str]:
    def cell(figure: float | None, form: str = ".3g") -> str:
        return "-" if figure is None else format(figure, form)

    table = [
        ["Joint", "Bandwidth", "Stiffness", "Friction error", "Effort"],
        ["", "rad/s", "N m/rad", "rad", "of limit"],
    ]
    for joint in check.joints:
        stiffness = cell(joint.stiffness, ",.0f" if (joint.stiffness or 0) >= 100 else ".3g")
        table.append(
            [
                joint.name + (" (passive)" if joint.passive else ""),
                *(cell(joint.bandwidth), stiffness, cell(joint.friction_error, ".2g")),
                cell(joint.effort_share, ".0%"),
            ]
        )
    width = max(len(row[0]) for row in table)
    return [name.ljust(width) + "".join(text.rjust(16) for text in row) for name, *row in table]


def _gain(loop: Loop, check: Check) -> str:
    if check.K is None:
        return "Not known on the robot's side."
    if loop.plant.inputs * loop.plant.states > _MOST_ENTRIES_SHOWN:
        return f"{loop.plant.inputs} by {loop.plant.states}; --json lists it."
    return "\n".join(f"[{', '.join(f'{entry:.6g}' for entry in row)}]" for row in check.K)


def _filters(settings: Settings, check: Check) -> str:
    text = (
        f"The sensor encrypts {check.words_per_step} words a step, and "
        f"{check.words_per_step * (settings.inputs or 0)} come back. "
    )
    if check.law_error is not None:
        text += (
            f"With pad, the inputs are the controller's to {check.law_error:.1g} of their limit. "
        )
    public = ("output_bounds", "filter_poles")
    listed = (f"{name}:={show(getattr(settings, name)).replace(' ', '')}" for name in public)
    return f"{text}A robot's side with no controller needs the gain bounds, and {' '.join(listed)}"


def _radius(loop: Loop, check: Check) -> str:
    if check.closed_loop_radius is None:
        lacking = "the plant's dynamics: a urdf, or A and B" if loop.plant.model is None else "K"
        return f"Not known without {lacking}."
    side = "below" if check.closed_loop_radius < 1 else "not below"
    delay = f" with a delay of {check.delay_steps} steps" if check.delay_steps else ""
    return f"{check.closed_loop_radius:.6g}{delay}, which is {side} 1."


def _has_link(settings: Settings) -> bool:
    return bool(settings.link_delay or settings.link_loss)


def _delay_margin(settings: Settings, check: Check) -> str:
    stated = f"link_delay is {settings.link_delay:g} s, or {check.delay_steps} steps."
    if check.stable is None:
        return f"Not known. {stated}"
    if check.delay_margin is None:
        return f"None: the gain is not stable with no delay. {stated}"
    if check.delay_margin >= LONGEST_DELAY:
        return f"At least {check.delay_margin:g} s. {stated}"
    steps = round(check.delay_margin * settings.rate)
    return f"{check.delay_margin:g} s, or {steps} steps, with no loss. {stated}"


def _tolerance(settings: Settings, check: Check) -> str:
    if settings.link_delay:
        return "Not used: a command that takes longer than link_delay is lost."
    if check.delay_tolerance is None:
        text = f"Unset: a command is stale only after {settings.timeout:g} s."
        if check.delay_margin:  # It is longer than that.
            text += f" Give a robot's side with no gain delay_tolerance:={settings.timeout:g}."
        return text
    return (
        f"A round trip that stays above {check.delay_tolerance:g} s gives the safe command. A "
        f"robot's side with no gain needs delay_tolerance:={check.delay_tolerance:g}."
    )


def _loss_threshold(settings: Settings, check: Check) -> str:
    stated = f"link_loss is {settings.link_loss:g}."
    if check.loss_threshold is None:
        return f"Not known. {stated}"
    return f"{check.loss_threshold:.6g} at this delay, with equal keys. {stated}"


def _threshold(settings: Settings, check: Check) -> str:
    if check.cipher == "plain":
        return "None: plain uses no key."
    if check.key_error_threshold is None:
        return "Not known."
    if settings.key_source == "bell":
        keys = f"The keys have an error rate of {check.delivered_key_error_rate:g}."
    else:
        keys = f"The keys from {settings.key_source} have no errors."
    if needs_perfect_keys(settings):
        return f"0: both ends need identical keys. {keys}"
    if check.key_error_threshold == HIGHEST_RATE:
        return f"The loop is stable at every rate up to {HIGHEST_RATE}. {keys}"
    link = "this delay and loss" if _has_link(settings) else "no delay"
    return f"{check.key_error_threshold:.6g}, with {link} and no saturation. {keys}"


def _error(check: Check) -> str:
    text = f"{check.rms_error_bound:.3g} between each input and K x"
    text += "." if check.rms_error_bound else ", beyond float64's own rounding."
    if check.delivered_key_error_rate:
        text += " Key errors add to it, in proportion to the state."
    return text


def _privacy(settings: Settings, check: Check) -> str:
    if check.alpha is None:
        return "None: it is defined for quantized alone."
    if check.privacy_delta is None:
        return f"No guarantee at alpha {check.alpha:.6g}; `qec design` finds settings with one."
    return (
        f"{check.privacy_delta:.3g} at alpha {check.alpha:.6g}, for one step's words and two keys "
        f"of one sign at most {settings.privacy_zeta:g} apart."
    )


def _link(check: Check) -> str:
    return (
        f"{check.link_bits_per_step}: {check.state_payload_bits} to the controller and "
        f"{check.command_payload_bits} back. The whole messages take {check.state_message_bytes} "
        f"and {check.command_message_bytes} bytes, before the headers of DDS and UDP."
    )


def _keys(settings: Settings, check: Check) -> str:
    text = f"{check.key_bits_per_second:,.10g}: {check.key_bits_per_step} a step"
    text += f", stretched {settings.key_stretch}-fold." if settings.key_stretch > 1 else "."
    if settings.key_link_rate is not None:
        share = check.key_bits_per_second / settings.key_link_rate
        text += f" That is {share:.1%} of the link's {settings.key_link_rate:,.10g} bit/s."
    return text


def _secrecy(settings: Settings) -> str:
    text = _SECRECY[settings.cipher]
    if settings.cipher != "plain" and settings.key_stretch > 1:
        text += " With key_stretch the secrecy is computational, resting on ChaCha20."
    if settings.cipher != "plain" and settings.seed is not None:
        text += " With a seed the keys are not secret."
    return text
