"""Whether a loop's way back from its initial state keeps within the limits that it is given."""

from __future__ import annotations

import numpy as np

from qec_ros.analysis.threshold import model_and_gain
from qec_ros.config.resolve import Loop
from qec_ros.control.description import names_or_numbers
from qec_ros.control.time_response import ClampedLoop, Response
from qec_ros.loop.scorecard import SETTLED_SHARE

_STEPS = 3000


def clamping(loop: Loop) -> str | None:
    """Warn if a stable loop asks for an input past its limit, where it is no longer linear."""
    settings = loop.settings
    low, high = np.transpose(settings.input_ends)
    asked = unencrypted_response(loop, _STEPS, is_clamped=False).asked
    excess = np.maximum(asked - high, low - asked) / (high - low)
    step, which = np.unravel_index(np.argmax(excess), asked.shape)
    if not excess[step, which] > 0:
        return None
    setting = "input_range" if settings.input_range else "input_limit"
    given, wanted = setting in settings.given, asked[step, which]
    past = f"outside its input_range of [{low[which]:g}, {high[which]:g}]"
    if not settings.input_range:
        past = f"{abs(wanted) / high[which]:.3g} times the {'' if given else 'default '}input_limit"
        past += f" of {high[which]:g}"
    last = unencrypted_response(loop, _STEPS).states[-1, : loop.plant.judged]
    name = names_or_numbers(loop.plant.names.inputs, "u", len(high))[which]
    returns = np.linalg.norm(last) < np.linalg.norm(loop.plant.initial_state[: len(last)])
    return (
        f"from its initial state the loop asks for {name} = {wanted:.4g} at "
        f"{step / settings.rate:g} s, {past}. The actuator clamps it, "
        + ("so these figures hold only later" if returns else "and the plant does not come back")
        + f". {'Raise' if given else 'Set'} {setting} if the actuator can do more, or start "
        "nearer to zero"
    )


def offset(loop: Loop) -> str | None:
    """Warn if a load or a set point leaves a stable loop at rest in the wrong place."""
    plant, (model, gain) = loop.plant, model_and_gain(loop)
    if plant.drift is None:
        return None
    closed = model.A + model.B @ gain @ np.eye(plant.states, model.states)
    errors = np.linalg.solve(np.eye(model.states) - closed, plant.drift)[: plant.judged]
    scale = np.linalg.norm(plant.initial_state[: plant.judged]) or 1
    if np.linalg.norm(errors) < SETTLED_SHARE * scale:
        return None
    worst = np.abs(errors).argmax()
    return (
        f"the loop comes to rest with {plant.vector_names[worst]} {errors[worst]:.3g} "
        "off its set point. It takes a controller with an integral to remove that"
    )


def unencrypted_response(loop: Loop, steps: int, *, is_clamped: bool = True) -> Response:
    """Return each step of the loop with its stated delay, but with no cipher and no loss.

    For `mpc` it is that of the clamped LQR, with the input that holds the set point added.
    """
    (model, gain), settings = model_and_gain(loop), loop.settings
    low, high = np.transpose(loop.feedback_ends) if is_clamped else (-np.inf, np.inf)
    drift, steady = np.array(loop.plant.drift or 0.0), np.zeros(model.inputs)
    if loop.law.mpc and settings.set_point:
        steady = loop.law.mpc.steady_inputs() @ settings.set_point
    free = ClampedLoop(model, gain, settings.delay_steps, high - steady, low - steady)
    return free.response(loop.plant.initial_state, drift + model.B @ steady, steps, steps)
