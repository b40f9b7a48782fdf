"""The longest `link_delay` that a loop can be given, with its other settings as they are."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial

from qec_ros.analysis.threshold import bears_key_errors, model_and_gain
from qec_ros.config.controller_section import controller_kind
from qec_ros.config.filtered_loop import given_law
from qec_ros.config.resolve import Loop, resolve
from qec_ros.config.static_gain import static_gain
from qec_ros.config.table import MAX_DELAY_STEPS, MAX_STATES, TABLE, Settings
from qec_ros.control.delay import delay_margin, exact_steps, longest
from qec_ros.control.mean_square import is_stable
from qec_ros.errors import InputError

LONGEST_DELAY = float(TABLE["link_delay"].most or 0)
"""In seconds. No delay is sought beyond it."""

# Beyond these limits, designing or compiling for one delay takes many seconds.
_MOST_DESIGNED_STEPS = {"lqr": 128, "lqg": 24}
_MOST_DESIGNED_SIZE = 24  # The states and twice the inputs
_MOST_QUICK_SIZE = 5
_MOST_DESIGNED_ARM_SIZE = 12  # An arm's design is checked in many poses.
_FEW_FILTERS, _MOST_STEPS_WITH_MORE = 4, 64


def is_designed_for_the_link(loop: Loop) -> bool:
    """Tell whether another `link_delay` gives another controller. A sealed law never changes."""
    asked = loop.asked or loop.settings
    is_stored = asked.gain is not None or asked.sealed_law is not None
    return not is_stored and controller_kind(asked.controller) in (None, "lqr", "lqg", "mpc")


def search_limit(loop: Loop) -> int | None:
    """Return the most steps of delay that are tried; None for a loop too large to try any."""
    settings, plant = loop.settings, loop.plant.unfiltered or loop.plant
    most = min(math.floor(LONGEST_DELAY * settings.rate + 1e-9), MAX_DELAY_STEPS)
    limit = most
    if loop.law.mpc and plant.model:
        limit = exact_steps(plant.model)
    elif is_designed_for_the_link(loop) and not _is_designed_by_a_formula(loop):
        largest = _MOST_DESIGNED_ARM_SIZE if plant.arm else _MOST_DESIGNED_SIZE
        if plant.states + 2 * plant.inputs > largest:
            return None
        limit = _MOST_DESIGNED_STEPS[controller_kind(settings.controller) or "lqr"]
    elif len(settings.filter_poles or ()) > _FEW_FILTERS:
        limit = _MOST_STEPS_WITH_MORE
    return min(max(limit, settings.delay_steps), most)


def is_quick_to_seek(loop: Loop) -> bool:
    """Tell whether `max_link_delay` needs no design for each delay, or only very small ones."""
    if not is_designed_for_the_link(loop) or _is_designed_by_a_formula(loop):
        return True
    plant = loop.plant.unfiltered or loop.plant
    return plant.arm is None and plant.states + 2 * plant.inputs <= _MOST_QUICK_SIZE


def _is_designed_by_a_formula(loop: Loop) -> bool:
    """Tell whether this is an arm whose gain follows from one bandwidth, with no LQR to solve."""
    if (arm := loop.plant.arm) is None or loop.settings.controller is not None:
        return False
    return arm.feeds_forward and len(arm.driven) == len(arm.joints)


def max_link_delay(loop: Loop, margin: int | None = None) -> float | None:
    """Return, in seconds, a `link_delay` that is accepted while one step more is refused.

    It is at most `search_limit`. The result is None if no delay is accepted, if the model or the
    gain is not known, or if there is no such limit. `margin` is the delay margin of the loop's K
    in steps, where the caller has it already.
    """
    if loop.plant.model is None or loop.gain is None or (most := search_limit(loop)) is None:
        return None
    settings = loop.settings
    if is_designed_for_the_link(loop):
        guess = stride = most
    elif settings.sealed_law:  # Many folders accept only the delay that they were sealed for.
        guess, stride = settings.delay_steps + 1, 1
    else:
        if margin is None or settings.filter_poles:
            margin = _margin_as_given(loop, most + loop.plant.lag_steps)
        most = min(most, margin - loop.plant.lag_steps)
        is_faultless = not (settings.link_loss or settings.delivered_key_error_rate)
        if is_faultless and most >= 0 and not (settings.filter_poles or loop.plant.instability):
            return most / settings.rate
        guess, stride = most, 1
        if settings.filter_poles:  # Each step of delay takes a word for each output.
            spare_steps = (MAX_STATES - loop.plant.states) // loop.plant.outputs
            guess = min(most, settings.delay_steps + spare_steps)
    if settings.delay_steps <= most and _is_held(loop):
        least = settings.delay_steps
    elif most >= 0 and _accepts(loop, 0):
        # A design may fail at one delay and succeed at a longer one. That would be poor advice.
        least, most = 0, min(most, settings.delay_steps - 1)
    else:
        return None
    if is_designed_for_the_link(loop) and _is_designed_from_weights(loop):
        # Rough designs find the limit several times faster, and the real ones then confirm it.
        guess, stride = longest(partial(_roughly_accepts, loop), least, most, most, most), 1
    return longest(partial(_accepts, loop), least, guess, most, stride) / settings.rate


def _margin_as_given(loop: Loop, up_to: int) -> int:
    """Return the steps of delay that the user's own controller bears; −1 if it is unstable."""
    model, gain = model_and_gain(loop)
    plant = loop.plant.unfiltered
    if plant and plant.model and (given := given_law(replace(loop.settings, gain=None), plant)):
        law, measured = given
        model, gain = law.around(plant.model, measured)
    margin = delay_margin(model, gain, up_to)
    return -1 if margin is None else margin


def _is_designed_from_weights(loop: Loop) -> bool:
    section = loop.settings.controller or loop.plant.controller or {}
    return "lqr" in section and not loop.settings.filter_poles


def _delayed(settings: Settings, steps: int) -> Settings:
    return replace(settings, link_delay=steps / settings.rate, link_jitter=0.0)


def _roughly_accepts(loop: Loop, steps: int) -> bool:
    gain = static_gain(
        _delayed(loop.asked or loop.settings, steps),
        loop.plant.unfiltered or loop.plant,
        is_rough=True,
    )
    return _is_held(
        replace(loop, settings=_delayed(loop.settings, steps), law=replace(loop.law, matrix=gain))
    )


def _accepts(loop: Loop, steps: int) -> bool:
    settings = loop.settings
    is_tied = is_designed_for_the_link(loop) or settings.filter_poles or settings.sealed_law
    if not is_tied or loop.asked is None:
        return _is_held(replace(loop, settings=_delayed(settings, steps)))
    try:
        return _is_held(resolve(_delayed(loop.asked, steps)))
    except InputError:
        return False


def _is_held(loop: Loop) -> bool:
    """Key errors lower the mean gain, so a loop may be stable with them and not without."""
    return (
        not loop.plant.instability
        and is_stable(*model_and_gain(loop), loop.late_steps, loop.settings.link_loss)
        and bears_key_errors(loop)
    )
