"""Whether a loop's way back from its initial state keeps within the limits that it is given."""

from __future__ import annotations

import numpy as np

from qec_ros.analysis.threshold import model_and_gain
from qec_ros.laws.delay import delayed_model
from qec_ros.loop.scorecard import SETTLED_SHARE
from qec_ros.plants.linear import Array
from qec_ros.settings.resolve import Loop

_STEPS = 3000


def clamping(loop: Loop) -> str | None:
    """Warn if a stable loop asks for more than `input_limit`, where it is no longer linear."""
    settings = loop.settings
    limit = np.array(settings.input_limit)
    asked, _ = _response(loop, np.full_like(limit, np.inf))
    step, which = np.unravel_index(np.argmax(np.abs(asked) / limit), asked.shape)
    if not (size := abs(asked[step, which])) > limit[which]:
        return None
    given = "input_limit" in settings.given
    _, last = _response(loop, limit)
    returns = np.linalg.norm(last) < np.linalg.norm(loop.plant.initial_state[: len(last)])
    return (
        f"from its initial state the loop asks for u{which} = {asked[step, which]:.4g} at "
        f"{step / settings.rate:g} s, {size / limit[which]:.3g} times the "
        f"{'' if given else 'default '}input_limit of {limit[which]:g}. The actuator clamps it, "
        + ("so these figures hold only later" if returns else "and the plant does not come back")
        + f". {'Raise' if given else 'Set'} input_limit if the actuator can do more, or start "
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
        f"the loop comes to rest with {'y' if plant.outputs else 'x'}{worst} {errors[worst]:.3g} "
        "off its set point. It takes a controller with an integral to remove that"
    )


def _response(loop: Loop, limit: Array) -> tuple[Array, Array]:
    """Return each step's K x and the last x, with the stated delay, no loss and equal keys."""
    model, gain = model_and_gain(loop)
    delayed, n = delayed_model(model, loop.settings.delay_steps), model.states
    state, asked = np.zeros(delayed.states), np.empty((_STEPS, model.inputs))
    state[:n] = loop.plant.initial_state
    drift = np.zeros(delayed.states)
    drift[:n] = loop.plant.drift or 0
    with np.errstate(all="ignore"):
        for step in range(_STEPS):
            asked[step] = gain @ state[: gain.shape[1]]
            state = delayed.step(state, np.minimum(np.maximum(asked[step], -limit), limit)) + drift
    return asked, np.clip(state[: loop.plant.judged], -1e100, 1e100)
