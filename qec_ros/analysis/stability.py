"""The refusal of loops that would not be stable on their link, with what would help."""

from __future__ import annotations

from qec_ros.analysis.longest_delay import is_designed_for_the_link, max_link_delay
from qec_ros.analysis.threshold import bears_key_errors, key_error_threshold, model_and_gain
from qec_ros.config.feedback_loop import feedback_loop
from qec_ros.config.resolve import Loop
from qec_ros.control.delay import delay_margin, delayed_radius
from qec_ros.control.mean_square import is_stable, loss_threshold
from qec_ros.errors import InputError

_SHORTER = "a link with a shorter round trip"


def require_stable(loop: Loop) -> None:
    """Refuse a loop that is not mean-square stable with its delay, loss and key errors.

    A loop passes if `allow_unstable` is set, or if its gain or its model is not known.

    Args:
        loop: from `load_loop`.

    Raises:
        InputError: the loop is unstable. The message says why, and what would help.
    """
    if second := feedback_loop(loop):
        refuse_unstable(loop, second.plant.instability or None)
    if loop.settings.allow_unstable or loop.gain is None or loop.plant.model is None:
        return
    radius = delayed_radius(*model_and_gain(loop), loop.late_steps)
    threshold = None if bears_key_errors(loop) else key_error_threshold(loop)
    refuse_unstable(loop, instability(loop, radius, threshold))


def refuse_unstable(loop: Loop, reason: str | None) -> None:
    """Raise `InputError` for a reason that `instability` gave, unless `allow_unstable` is set."""
    if reason is not None and not loop.settings.allow_unstable:
        raise InputError(f"{reason}. allow_unstable:=true runs it anyway")


def instability(loop: Loop, radius: float | None, threshold: float | None) -> str | None:
    """Say why a loop is unstable, if it is, given its radius and threshold on its stated link."""
    settings = loop.settings
    if loop.plant.instability:
        return loop.plant.instability
    if radius is not None and (reason := _too_late(loop) if radius >= 1 else _too_lossy(loop)):
        return reason
    rate = settings.delivered_key_error_rate
    if threshold is not None and rate > threshold:
        name = "key_error_rate:" if settings.amplitudes is None else "amplitudes: their error rate"
        where = " on its link" if settings.link_delay or settings.link_loss else ""
        return (
            f"{name} {rate:g} is above this loop's threshold of {threshold:.6g}, so the loop is "
            f"not mean-square stable{where}. Lower it, use fewer key_bits, or correct the errors "
            "with key_source:=bbm92"
        )
    return None


def _too_late(loop: Loop) -> str:
    settings, (model, gain) = loop.settings, model_and_gain(loop)
    if loop.law.mpc:
        return "controller: mpc: its gain does not stabilise the plant once it is rounded"
    if loop.compiled:  # Its gain is for the stated delay, and says nothing of another.
        if settings.link_delay and (advice := _shorter_link(loop)):
            return (
                f"link_delay: {settings.link_delay:g} s is too long for this controller, so the "
                f"loop is not stable. {_other_gain(loop, _SHORTER)}{advice}"
            )
        if (radius := delayed_radius(model, gain, loop.late_steps)) == 1:
            return (
                "controller: leaves a pole of the loop on the unit circle, so the loop is only "
                "marginally stable. The usual causes are an integrator of the plant that the "
                "outputs don't show, and an integral that cancels a zero of the plant at s = 0"
            )
        return (
            f"controller: does not stabilise the plant: the closed-loop radius is {radius:.4f}, "
            "and must be below 1. A pid acts on the set point minus y, and a state_space or "
            "transfer_function on y, so that negative feedback needs a minus sign"
        )
    margin = delay_margin(model, gain, loop.late_steps)
    if margin is not None and margin >= settings.delay_steps and loop.plant.lag_steps:
        return (
            f"plant: driver_lag: with the link it makes a delay of "
            f"{loop.late_steps / settings.rate:g} s, and the gain's delay margin is "
            f"{margin / settings.rate:g} s, so the loop is not stable. "
            + _other_gain(loop, "a quicker driver")
        )
    advice = _shorter_link(loop) if settings.link_delay else ""
    is_redesigned = is_designed_for_the_link(loop) and not _states_bandwidth(loop)
    if settings.link_delay and (is_redesigned or (advice and margin is None)):
        # The margin of a gain that was designed for this delay, and failed, would say nothing.
        too_long = f"link_delay: {settings.link_delay:g} s is too long. "
        return too_long + _other_gain(loop, _SHORTER) + advice
    if margin is None:
        return (
            f"{'gain' if 'gain' in settings.given else 'controller'}: the gain K does not "
            "stabilise the plant: the closed-loop radius is "
            f"{delayed_radius(model, gain, 0):.4f}, and must be below 1"
        )
    return (
        f"link_delay: {settings.link_delay:g} s is {settings.delay_steps} steps, and the gain's "
        f"delay margin is {margin / settings.rate:g} s, so the loop is not stable. "
        + _other_gain(loop, _SHORTER)
        + advice
    )


def _states_bandwidth(loop: Loop) -> bool:
    return bool(loop.plant.arm and loop.plant.arm.bandwidth)


def _shorter_link(loop: Loop) -> str:
    """Return the longest delay that would do, to end a sentence with; empty if none is known."""
    longest = max_link_delay(loop)
    return "" if longest is None else f": at most {longest:g} s"


def _too_lossy(loop: Loop) -> str | None:
    settings, (model, gain) = loop.settings, model_and_gain(loop)
    if not settings.link_loss or is_stable(model, gain, loop.late_steps, settings.link_loss):
        return None
    return (
        f"link_loss: {settings.link_loss:g} is above this loop's loss threshold of "
        f"{loss_threshold(model, gain, loop.late_steps):.6g}, so the loop is not mean-square "
        "stable. " + _other_gain(loop, "a higher rate, or a link that loses less")
    )


def _other_gain(loop: Loop, better_link: str) -> str:
    settings = loop.settings
    if settings.sealed_law:
        return f"The gain is the sealed one: seal the law anew for this link, or use {better_link}"
    if loop.compiled:
        return f"Give a gentler controller, or use {better_link}"
    if _states_bandwidth(loop) and not settings.given & {"gain", "controller"}:
        return (
            f"Lower the plant's bandwidth, or leave it out to suit the link, or use {better_link}"
        )
    if "lqr" in (settings.controller or {}) or not settings.given & {"gain", "controller"}:
        return f"No gain was found that holds the plant on this link; use {better_link}"
    return (
        "A controller that you give is never changed: give a gentler one, or lqr weights, from "
        f"which a gain is designed for the link, or use {better_link}"
    )
