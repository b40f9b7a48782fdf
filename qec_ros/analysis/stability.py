"""The refusal of loops that would not be stable."""

from __future__ import annotations

from qec_ros.analysis.threshold import key_error_threshold
from qec_ros.errors import InputError
from qec_ros.laws.lqr import closed_loop_radius
from qec_ros.settings.resolve import Loop


def require_stable(loop: Loop) -> None:
    """Refuse an unstable loop, unless `allow_unstable` is set or its gain or model is unknown."""
    if loop.settings.allow_unstable or loop.gain is None or loop.plant.model is None:
        return
    rate = loop.settings.delivered_key_error_rate
    radius = closed_loop_radius(loop.plant.model, loop.gain)
    threshold = key_error_threshold(loop, up_to=rate) if rate else None
    refuse_unstable(loop, instability(loop, radius, threshold))


def refuse_unstable(loop: Loop, reason: str | None) -> None:
    """Raise `InputError` for a reason that `instability` gave, unless `allow_unstable` is set."""
    if reason is not None and not loop.settings.allow_unstable:
        raise InputError(f"{reason}. allow_unstable:=true runs it anyway")


def instability(loop: Loop, radius: float | None, threshold: float | None) -> str | None:
    """Say why a loop with this closed-loop radius and key error threshold is unstable, if it is."""
    settings = loop.settings
    if radius is not None and radius >= 1:
        return (
            f"{'gain' if 'gain' in settings.given else 'controller'}: the gain K does not "
            f"stabilise the plant: the closed-loop radius is {radius:.4f}, and must be below 1"
        )
    rate = settings.delivered_key_error_rate
    if threshold is not None and rate > threshold:
        name = "key_error_rate:" if settings.amplitudes is None else "amplitudes: their error rate"
        return (
            f"{name} {rate:g} is above this loop's threshold of {threshold:.6g}, so the loop is "
            "not mean-square stable. Lower it, use fewer key_bits, or correct the errors with "
            "key_source:=bbm92"
        )
    return None
