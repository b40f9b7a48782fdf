"""A loop's figures in words, as `qec check` prints them."""

from __future__ import annotations

import math
import textwrap

from qec_ros.analysis.check import Check
from qec_ros.analysis.key_supply import correction_cost
from qec_ros.analysis.longest_delay import (
    LONGEST_DELAY,
    is_designed_for_the_link,
    search_limit,
)
from qec_ros.analysis.threshold import HIGHEST_RATE
from qec_ros.ciphers.parameters import PAD_BITS
from qec_ros.config.key_settings import needs_perfect_keys
from qec_ros.config.kinds import show
from qec_ros.config.resolve import Loop
from qec_ros.config.secrecy import WHAT_LEAKS
from qec_ros.config.table import Settings
from qec_ros.control.mpc import MpcDesign

_MOST_ENTRIES_SHOWN = 24
_NAME_WIDTH = 21
_PACKET_BYTES = 1400
_NOT_SOUGHT = "Not sought, as that takes a design for each delay. --longest-delay does so."


def in_words(loop: Loop, check: Check, seeks_delay: bool = True) -> str:
    """Return the verdict and the margins, then any warnings, the keys and bits, and the law."""
    settings = loop.settings
    verdicts = {True: "is stable", False: "is NOT stable", None: "can't be checked for stability"}
    verdict = verdicts[check.stable] + (" on its link" if _has_link(settings) else "")
    if loop.law.mpc and check.stable:
        verdict += " where no limit is active"
    if loop.plant.leader:
        felt = f", and its force feedback {verdict}" if check.force_feedback else ""
        verdict = f"passes set points on{felt}. Check the follower's own loop by itself"
    elif check.stable and set(check.warnings) - {loop.choice}:
        verdict += ", but may not do its job: see below"
    margins = [
        ("Longest link delay", _longest_delay(loop, check) if seeks_delay else _NOT_SOUGHT),
        ("Loss threshold", _loss_threshold(settings, check)),
        ("Gain margin", _gain_margin(loop, check)),
        ("Phase margin", _phase_margin(loop, check)),
    ]
    warnings = [
        ("Note" if text == loop.choice else "Warning", text[:1].upper() + text[1:] + ".")
        for text in check.warnings
    ]
    keys_and_bits = [
        ("Key bits per second", _keys(settings, check)),
        *([("Key errors", cost)] if (cost := correction_cost(settings)) else []),
        *(
            []
            if (cost and needs_perfect_keys(settings)) or loop.plant.leader
            else [("Key error threshold", _threshold(settings, check))]
        ),
        ("Link bits per step", _link(check)),
        ("RMS error bound", _error(check)),
        *([] if check.alpha is None else [("Privacy delta", _privacy(settings, check))]),
        ("Secrecy", secrecy(settings, check)),
    ]
    law = [
        *([("MPC", _mpc(loop.law.mpc))] if loop.law.mpc else []),
        ("Gain K", _gain(loop, check)),
        *([("Filters", _filters(settings, check))] if settings.filter_poles else []),
        *([("Anti-windup", _anti_windup(settings))] if settings.filter_poles else []),
        ("State bounds", show(check.state_bounds)),
    ]
    if loop.plant.leader:
        margins = _teleoperation(settings, check)
    else:
        law += [
            ("Input range", show(settings.input_range))
            if settings.input_range
            else ("Input limit", _numbers(check.input_limit)),
            ("Gain bounds", show(check.gain_bounds)),
            ("Closed-loop radius", _radius(loop, check)),
            ("Delay margin of K", _delay_margin(settings, check)),
            ("Delay tolerance", _tolerance(settings, check)),
        ]
    parts = [
        [f"The {check.cipher} loop at {settings.rate:g} Hz {verdict}."],
        *map(_rows, (margins, warnings)),
        _joint_table(check) if check.joints else [],
        *map(_rows, (keys_and_bits, law)),
    ]
    return "\n\n".join("\n".join(part) for part in parts if part)


def _rows(rows: list[tuple[str, str]]) -> list[str]:
    lines = []
    for name, text in rows:
        wrapped = [part for line in text.splitlines() for part in textwrap.wrap(line, 78)]
        lines.append(name.ljust(_NAME_WIDTH) + ("\n" + " " * _NAME_WIDTH).join(wrapped))
    return lines


def _teleoperation(settings: Settings, check: Check) -> list[tuple[str, str]]:
    link = 1000 * check.delay_steps * settings.period
    lag = f"{1000 * (check.lag or 0):.0f} ms from the leader to the follower"
    lag += f", of which the link takes {link:.0f}." if link else ", plus the link's own delay."
    if (feedback := check.force_feedback) is None:
        return [("Lag", lag), ("Force feedback", "None: the operator feels no contact.")]
    felt = (
        f"A contact is felt within {1000 * feedback.delay:.0f} ms. The stiffness is "
        f"{_numbers(feedback.stiffness, 3)} N m/rad or N/m, and max_effort "
        f"{_numbers(feedback.max_effort, 3)}."
    )
    return [("Lag", lag), ("Force feedback", felt)]


def _longest_delay(loop: Loop, check: Check) -> str:
    settings = loop.settings
    stated = f"link_delay is {settings.link_delay:g} s."
    if check.stable is None:
        return f"Not known. {stated}"
    if (limit := search_limit(loop)) is None:
        return f"Not sought, as this large a gain takes long to design for each delay. {stated}"
    if check.max_link_delay is None:
        return f"None: the loop is not stable with no delay either. {stated}"
    steps = round(check.max_link_delay * settings.rate)
    text = f"{'At least ' if steps == limit else ''}{check.max_link_delay:g} s, or {steps} steps"
    if loop.law.mpc:
        text += ", as the actuator predicts across it with the model"
    elif is_designed_for_the_link(loop):
        text += ". The controller is designed for the delay that you state, and slows as it grows"
    elif settings.sealed_law:
        text += ", for the law that this folder stores"
    return f"{text}. {stated}"


def _mpc(design: MpcDesign) -> str:
    return (
        f"The controller computes {len(design.scales)} rows: the plan with no limits, over "
        f"{design.horizon} steps. The actuator corrects it, and holds the model and K for that. "
        "The margins and thresholds here hold where no limit is active."
    )


def _no_margin(loop: Loop, check: Check) -> str:
    if check.closed_loop_radius is None:
        return "Not known."
    if loop.law.mpc and check.delay_steps:
        return "Not worked out for a loop that predicts across its delay."
    return "None: the loop is not stable." if check.closed_loop_radius >= 1 else ""


def _where(loop: Loop) -> str:
    where = "at the plant's input" if loop.plant.inputs == 1 else "at the worst of the inputs"
    return where + (", with the stated delay" if loop.late_steps else "")


def _gain_margin(loop: Loop, check: Check) -> str:
    def factor(figure: float | None) -> str:
        if figure is None:
            return "no limit"
        return f"{20 * math.log10(figure):.3g} dB ({figure:.3g} times)"

    return _no_margin(loop, check) or (
        f"Up: {factor(check.gain_margin)}. Down: {factor(check.lower_gain_margin)}. "
        f"Both are {_where(loop)}."
    )


def _phase_margin(loop: Loop, check: Check) -> str:
    if check.phase_margin is None:
        return _no_margin(loop, check) or "No limit: the loop's gain never passes 1."
    return f"{check.phase_margin:.3g}° at {check.crossover_frequency:.3g} rad/s, {_where(loop)}."


def _anti_windup(settings: Settings) -> str:
    slowest = max(settings.filter_poles or ())
    seconds = -settings.period / math.log(slowest) if slowest else 0
    return (
        f"While an input saturates, the controller tracks it with a time constant of {seconds:.2g} "
        f"s. For T seconds, give filter_poles the value exp(-{settings.period:g} / T)."
    )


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
    return "\n".join(map(_numbers, check.K))


def _numbers(entries: list[float], digits: int = 6) -> str:
    return f"[{', '.join(f'{entry:.{digits}g}' for entry in entries)}]"


def _filters(settings: Settings, check: Check) -> str:
    text = (
        f"The sensor encrypts {check.words_per_step} words a step, and "
        f"{check.words_per_step * (settings.rows or 0)} come back. "
    )
    if check.law_error is not None:
        text += f"Rounding leaves {check.law_error:.1g} of an input's limit, in rms. "
    public = ("output_bounds", "filter_poles", "input_limit")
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
    if check.stable is None:
        return "Not known."
    if settings.mpc and check.delay_steps:
        return "Not used: the actuator predicts across link_delay."
    if check.delay_margin is None:
        return "None: K is not stable with no delay."
    text = f"{check.delay_margin:g} s, or {round(check.delay_margin * settings.rate)} steps"
    if check.delay_margin >= LONGEST_DELAY:
        text = f"At least {check.delay_margin:g} s"
    text += ", for K as it stands and with no loss."
    if settings.filter_poles:
        text += " K is the compiled gain, so this is not your controller's own margin."
    return text


def _tolerance(settings: Settings, check: Check) -> str:
    if settings.link_delay:
        return "Not used: a command that takes longer than link_delay is lost."
    if check.delay_tolerance is None:
        text = f"Unset: only a command older than {settings.timeout:g} s is dropped."
        if check.delay_margin:  # It is longer than that.
            text += _advice_for_a_split_loop(settings.timeout)
        return text
    text = f"A round trip that stays above {check.delay_tolerance:g} s gives the safe command."
    return text + _advice_for_a_split_loop(check.delay_tolerance)


def _advice_for_a_split_loop(tolerance: float) -> str:
    return (
        " If you split the loop over two machines and keep the gain from the robot's side, that "
        f"side needs delay_tolerance:={tolerance:g}."
    )


def _loss_threshold(settings: Settings, check: Check) -> str:
    stated = f"link_loss is {settings.link_loss:g}."
    if check.loss_threshold is None:
        return f"Not known. {stated}"
    if check.loss_threshold == 1:
        return f"1: stable however many steps are lost, at this delay and with equal keys. {stated}"
    return (
        f"{check.loss_threshold:.6g}: stable while under {check.loss_threshold:.1%} of the steps "
        f"are lost, at this delay and with equal keys. {stated}"
    )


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
    if check.rms_error_bound is None:
        return "Not known without the gain."
    text = f"{check.rms_error_bound:.3g} between each input and K x"
    text += "." if check.rms_error_bound else ", beyond float64's own rounding."
    if check.cipher == "sealed" and check.bandwidth_bits < PAD_BITS:
        text += " Short words round K too, and these figures are for the rounded K."
    if check.delivered_key_error_rate:
        text += " Key errors add to it, in proportion to the state."
    return text


def _privacy(settings: Settings, check: Check) -> str:
    if check.privacy_delta is None:
        return f"No guarantee at alpha {check.alpha:.6g}; `qec design` finds settings with one."
    return (
        f"{check.privacy_delta:.3g} at alpha {check.alpha:.6g}, for one step's words and two keys "
        f"of one sign at most {settings.privacy_zeta:g} apart."
    )


def _link(check: Check) -> str:
    packets = math.ceil(check.command_message_bytes / _PACKET_BYTES)
    several = (
        f" An answer fills {packets} packets and is lost if any is, so about {packets} times as "
        "often as one packet. Count that in link_loss."
    )
    return (
        f"{check.link_bits_per_step}: {check.state_payload_bits} to the controller and "
        f"{check.command_payload_bits} back. The whole messages take {check.state_message_bytes} "
        f"and {check.command_message_bytes} bytes, before the headers of DDS and UDP."
    ) + several * (packets > 1)


def _keys(settings: Settings, check: Check) -> str:
    text = f"{check.key_bits_per_second:,.10g}: {check.key_bits_per_step} a step"
    text += " for the set points, and the rest for the force feedback" * bool(check.force_feedback)
    text += f", stretched {settings.key_stretch}-fold." if settings.key_stretch > 1 else "."
    if settings.key_link_rate is not None:
        share = check.key_bits_per_second / settings.key_link_rate
        text += f" That is {share:.1%} of the link's {settings.key_link_rate:,.10g} bit/s."
    if check.fitting_bandwidth_bits:
        text += f" The widest words that fit are bandwidth_bits:={check.fitting_bandwidth_bits}."
    return text


def secrecy(settings: Settings, check: Check) -> str:
    """Say what this loop hides, and what it does not."""
    if settings.cipher in WHAT_LEAKS:
        text = f"The cipher {settings.cipher} {WHAT_LEAKS[settings.cipher]}. sealed does not leak."
    else:
        text = "The ciphertext says nothing of the state, and an altered answer is not applied. "
        if check.is_gain_public:
            text += (
                "The gain is NOT secret: qec_ros designed it from public settings, so anyone who "
                "knows or guesses the plant can design it too. State your own gain or controller "
                "to keep it secret."
            )
        else:
            text += (
                "It says nothing of the gain either, which is as secret as what it was made from."
            )
    if settings.cipher != "plain" and settings.key_stretch > 1:
        text += " With key_stretch the secrecy is computational, resting on ChaCha20."
    if settings.cipher != "plain" and settings.seed is not None:
        text += " With a seed the keys are not secret."
    return text
