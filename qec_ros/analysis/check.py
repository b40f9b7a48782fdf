"""What a loop will do, worked out before it moves."""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import Path

from qec_ros.analysis.first_response import clamping, offset
from qec_ros.analysis.joint_table import JointFigures, joint_figures
from qec_ros.analysis.key_supply import (
    abort_reason,
    key_need,
    shortage,
    weakness,
    widest_words_that_fit,
)
from qec_ros.analysis.longest_delay import LONGEST_DELAY, max_link_delay
from qec_ros.analysis.stability import instability
from qec_ros.analysis.threshold import key_error_threshold, model_and_gain
from qec_ros.ciphers.bounds import privacy_delta, rms_error_bound
from qec_ros.ciphers.fixed_point import has_short_words
from qec_ros.config.feedback_loop import delays_of, feedback_loop
from qec_ros.config.kinds import show
from qec_ros.config.plant_section import demo_loop
from qec_ros.config.resolve import Loop
from qec_ros.config.sealed_law import is_blind_controller
from qec_ros.config.table import Settings
from qec_ros.control.delay import delay_margin, delayed_radius
from qec_ros.control.margins import Margins, stability_margins
from qec_ros.control.mean_square import loss_threshold
from qec_ros.control.teleoperation import stream_lag
from qec_ros.errors import InputError
from qec_ros.keys.private_folder import openness
from qec_ros.loop.frames import frame_size

_RARE_TIME_OUT = 600.0  # seconds apart
_SET_POINT_ERROR = 0.001  # rad


@dataclass(frozen=True)
class FeedbackFigures:
    """See `Check.force_feedback`."""

    stiffness: list[float]
    max_effort: list[float]
    delay: float


@dataclass(frozen=True)
class Check:
    """A loop's figures, as `qec check --json` prints them. None is what can't be known.

    Attributes:
        cipher: the cipher that the figures are for.
        K: the gain of u = K x, of shape (inputs, states). With short words it is rounded as it is
            applied, and the other figures are for that gain.
        state_bounds, gain_bounds: the public bounds, which the two sides of a link must share.
        closed_loop_radius: the spectral radius of the loop with its delay; of A + B K with none.
        key_error_threshold: see `key_error_threshold`.
        delivered_key_error_rate: what to compare with the threshold. Only `bell` leaves errors in.
        stable: whether the loop is mean-square stable on its stated link, with no saturation.
        instability: why it is not.
        rms_error_bound: on u_j − (K x)_j with equal keys, in the input's unit. It includes the
            gain's rounding.
        alpha: of `quantized`, as given or as derived from a privacy target.
        privacy_delta: bounds how well one step's words tell apart two keys of one sign, at most
            `privacy_zeta` apart. None where it guarantees nothing.
        link_bits_per_step: the words of both hops together, n w + m n w.
        state_payload_bits, command_payload_bits: the words of each hop.
        state_message_bytes, command_message_bytes: each whole message, with its header and tag.
            DDS and UDP add headers of their own.
        key_bits_per_step: what the cipher uses up.
        key_bits_per_second: what the key source must deliver, after `key_stretch`.
        key_link_sufficient: whether `key_link_rate` covers that.
        warnings: what else would keep the loop from doing its job.
        delay_steps: the command for step t is applied at step t + `delay_steps`.
        delay_margin: in seconds, the longest delay up to which `K` is stable as it stands, with
            no loss and equal keys. None also for a gain that is unstable with no delay. For a
            compiled controller this is not the controller's own margin: see `max_link_delay`.
        loss_threshold: the least `link_loss` that is unstable at this delay, with equal keys.
        delay_tolerance: the setting, as given or as it follows from the delay margin.
        joints: of an arm whose dynamics are known, in the order of its state.
        words_per_step: the length of the encrypted vector. The answer has as many for each input.
        output_bounds, filter_poles: the public settings of the sensor's filters.
        law_error: for a compiled controller, the rms error that the cipher's rounding leaves in
            an input, as a share of its limit.
        max_link_delay: in seconds, the longest `link_delay` that can be stated, with the other
            settings as they are.
        gain_margin, lower_gain_margin: the factors above and below 1 by which the gain at one of
            the plant's inputs may change, with the stated delay. None also where there is no limit.
        phase_margin: in degrees, the least at any one input. None also if the gain never passes 1.
        crossover_frequency: of that phase margin, in rad/s.
        bandwidth_bits: the width of a word.
        fitting_bandwidth_bits: for `sealed`, the widest words that `key_link_rate` can feed.
        input_limit: as given, or as it was chosen.
        is_gain_public: whether the gain is one that anyone can work out, as qec_ros designed it
            with no figures from the user. No cipher can hide such a gain.
        rows: of the controller's matrix. With `mpc` there are more than inputs, `K` is the first of
            them, and the figures hold where no limit is active.
        lag: for a leader, the seconds by which its follower trails it.
        force_feedback: for a leader that has it, its `stiffness` and `max_effort`, and the
            `delay` in seconds after which a contact is felt. `key_bits_per_second` includes it.
    """

    cipher: str
    K: list[list[float]] | None
    state_bounds: list[float]
    gain_bounds: list[float]
    closed_loop_radius: float | None
    key_error_threshold: float | None
    delivered_key_error_rate: float
    stable: bool | None
    instability: str | None
    rms_error_bound: float | None
    alpha: float | None
    privacy_delta: float | None
    link_bits_per_step: int
    state_payload_bits: int
    command_payload_bits: int
    state_message_bytes: int
    command_message_bytes: int
    key_bits_per_step: int
    key_bits_per_second: float
    key_link_sufficient: bool | None
    warnings: list[str]
    delay_steps: int = 0
    delay_margin: float | None = None
    loss_threshold: float | None = None
    delay_tolerance: float | None = None
    joints: list[JointFigures] = field(default_factory=list)
    words_per_step: int = 0
    output_bounds: list[float] | None = None
    filter_poles: list[float] | None = None
    law_error: float | None = None
    max_link_delay: float | None = None
    gain_margin: float | None = None
    lower_gain_margin: float | None = None
    phase_margin: float | None = None
    crossover_frequency: float | None = None
    bandwidth_bits: int = 0
    fitting_bandwidth_bits: int | None = None
    input_limit: list[float] = field(default_factory=list)
    is_gain_public: bool = False
    rows: int = 0
    lag: float | None = None
    force_feedback: FeedbackFigures | None = None


def check_loop(loop: Loop, *, seek_delay: bool = True) -> Check:
    """Work out what a loop will do. An unstable loop is reported, not refused.

    Each command is applied `delay_steps` late, or is lost with the chance q = `link_loss`, and the
    input is then held. With M₀ and M₁ one step with the command kept and lost, the loop is stable
    in the mean square exactly when (1 − q) M₀⊗M₀ + q M₁⊗M₁ has a spectral radius below 1. The safe
    command is left out, with a warning if it is due more than once in ten minutes. A delay is
    modelled exactly up to 224 steps over the number of inputs, but at least 8 and at most 128.
    A longer one is approximated by as many all-pass filters.

    `max_link_delay` is sought up to 60 s, and is given as "at least" where the search ends:

    - A controller with over four filters is tried up to 64 steps.
    - A gain from `lqr`, or for an arm with passive joints or `compensation: gravity`, is designed
      for up to 128 steps, and `lqg` for 24. Nothing is sought if the states and twice the inputs
      number over 24, or 12 for an arm. Above five, or for an arm, `qec check` needs
      `--longest-delay`. The design leaves key errors out, so with many of those a few shorter
      delays may be refused too.
    - A sealed law that was made for its delay accepts no other.

    Args:
        loop: from `load_loop`.
        seek_delay: false leaves `max_link_delay` out, which can save seconds.

    Returns:
        Its verdict, margins, accuracy, traffic and need for key.

    Raises:
        InputError: the loop is the controller's side of a sealed law, which knows no plant.

    >>> from qec_ros import load_loop
    >>> check = check_loop(load_loop(bandwidth_bits=12))
    >>> check.stable, check.link_bits_per_step, check.key_bits_per_second
    (True, 194, 9700.0)
    """
    if is_blind_controller(loop.settings):
        raise InputError("sealed_law: the controller's folder holds no loop; give the robot's")
    settings, model, gain = loop.settings, loop.plant.model, loop.gain
    p = settings.cipher_parameters
    radius = margin = most_loss = None
    predicts = bool(loop.law.mpc and settings.delay_steps)
    if model is not None and gain is not None:
        radius = delayed_radius(*model_and_gain(loop), loop.late_steps)
        most_loss = loss_threshold(*model_and_gain(loop), loop.late_steps)
        if not predicts:
            margin = delay_margin(model, gain, max(1, round(LONGEST_DELAY * settings.rate)))
    threshold = key_error_threshold(loop)
    reason = instability(loop, radius, threshold)
    stable = None if radius is None else reason is None
    if second := feedback_loop(loop):
        reason = second.plant.instability or None
        stable = None if gain is None and not reason else not reason
    joints, of_joints = joint_figures(loop)
    margins = _margins(loop) if radius is not None and radius < 1 and not predicts else Margins()
    error = error_bound(loop)
    return Check(
        cipher=p.cipher,
        K=None if gain is None else (gain + 0.0).tolist(),  # Adding zero turns -0 into 0.
        state_bounds=list(p.state_bounds),
        gain_bounds=list(p.gain_bounds),
        closed_loop_radius=radius,
        key_error_threshold=threshold,
        delivered_key_error_rate=settings.delivered_key_error_rate,
        stable=stable,
        instability=reason,
        rms_error_bound=error,
        alpha=p.alpha if p.cipher == "quantized" else None,
        privacy_delta=privacy_delta(p, settings.privacy_zeta),
        link_bits_per_step=p.state_bits + p.command_bits,
        state_payload_bits=p.state_bits,
        command_payload_bits=p.command_bits,
        state_message_bytes=frame_size(p.state_bits),
        command_message_bytes=frame_size(p.command_bits),
        key_bits_per_step=p.key_bits_per_step,
        key_bits_per_second=key_need(settings),
        key_link_sufficient=None if settings.key_link_rate is None else not shortage(settings),
        warnings=[*loop.plant.warnings, *of_joints, *_warnings(loop, bool(stable), error or 0)],
        delay_steps=settings.delay_steps,
        delay_margin=None if margin is None else margin / settings.rate,
        loss_threshold=most_loss,
        delay_tolerance=settings.delay_tolerance,
        joints=joints,
        words_per_step=p.states,
        output_bounds=list(settings.output_bounds) if settings.output_bounds else None,
        filter_poles=list(settings.filter_poles) if settings.filter_poles else None,
        law_error=loop.compiled.error if loop.compiled else None,
        max_link_delay=max_link_delay(loop, margin) if seek_delay else None,
        gain_margin=margins.gain,
        lower_gain_margin=margins.lower_gain,
        phase_margin=margins.phase,
        crossover_frequency=margins.crossover and margins.crossover * settings.rate,
        bandwidth_bits=p.word_bits,
        fitting_bandwidth_bits=widest_words_that_fit(settings),
        input_limit=list(settings.input_limit or ()),
        is_gain_public=_is_gain_public(loop),
        rows=p.inputs,
        lag=_lag(settings) if loop.plant.leader else None,
        force_feedback=_feedback_figures(second) if second else None,
    )


def _lag(settings: Settings) -> float:
    return settings.delay_steps * settings.period + stream_lag(settings.period)


def _feedback_figures(second: Loop) -> FeedbackFigures:
    assert second.plant.feedback
    feedback, delay = second.plant.feedback.feedback, delays_of(second).contact
    return FeedbackFigures(list(feedback.stiffness), list(feedback.max_effort), delay)


def error_bound(loop: Loop) -> float | None:
    """Return the loop's `rms_error_bound`; None on a sealed side that does not know the gain."""
    p, gain = loop.settings.cipher_parameters, loop.stated_gain
    if gain is None and p.cipher == "sealed" and (has_short_words(p) or loop.settings.sealed_law):
        return None
    return rms_error_bound(p, gain)


def _is_gain_public(loop: Loop) -> bool:
    asked = loop.asked or loop.settings
    is_ours = asked.controller is None or show(asked.controller) == show(demo_loop()["controller"])
    return loop.gain is not None and asked.gain is None and is_ours


def _margins(loop: Loop) -> Margins:
    model, gain = model_and_gain(loop)
    of_plant = model.B.copy()
    if bank := loop.law.filters:
        of_plant[bank.of_outputs : bank.size] = 0
    return stability_margins(model, gain, loop.late_steps, of_plant)


def _warnings(loop: Loop, stable: bool, error: float) -> list[str]:
    settings = loop.settings
    warnings = [
        loop.choice,
        shortage(settings, loop),
        abort_reason(settings),
        weakness(settings),
        _time_outs(settings),
        settings.sealed_law and openness(Path(settings.sealed_law)),
        coarse_set_points(loop),
    ]
    limit = min(loop.feedback_limit)
    if error > limit:
        warnings.append(
            f"the rounding error may reach {error:.3g} rms, more than the input_limit of "
            f"{limit:g}; raise bandwidth_bits, or tighten state_bounds"
        )
    elif loop.compiled and settings.cipher == "quantized" and error > settings.law_accuracy * limit:
        warnings.append(
            f"the rounding error may reach {error / limit:.2g} of input_limit, which misses "
            f"law_accuracy; use cipher:=sealed, or the settings of `qec design cipher:=quantized "
            f"--error-budget {settings.law_accuracy * limit:.3g}`"
        )
    bounds = "output_bounds" if settings.output_bounds else "state_bounds"
    plant = loop.plant
    start = zip(plant.vector_names, plant.initial_state, settings.state_bounds, strict=False)
    if outside := [name for name, x, bound in start if abs(x) > bound]:
        warnings.append(
            f"the plant starts with {', '.join(outside)} outside {bounds}, where the sensor "
            "saturates and these figures do not hold"
        )
    if stable and plant.is_built_in and not loop.law.mpc:  # Only such a plant has a stated start.
        warnings += [clamping(loop), offset(loop)]
    return [warning for warning in warnings if warning]


def coarse_set_points(loop: Loop) -> str | None:
    """Warn of short words whose rounding a follower would copy, as no feedback corrects it."""
    error = error_bound(loop) if loop.plant.leader else None
    if error is None or error <= _SET_POINT_ERROR:
        return None
    return (
        f"rounding may put the follower's set points {error:.2g} rad off; raise bandwidth_bits, or "
        "give state_bounds that are no wider than the leader's range"
    )


def _time_outs(settings: Settings) -> str | None:
    loss, count = settings.link_loss, settings.max_missed_steps
    each_second = settings.rate * (1 - loss) * loss**count
    if each_second * _RARE_TIME_OUT < 1:
        return None
    return (
        f"at this link_loss, {count} steps in a row are lost about every {1 / each_second:.2g} s. "
        "The safe command then takes over, which these figures leave out; raise max_missed_steps"
    )
