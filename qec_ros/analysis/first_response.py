"""Whether a loop's way back from its initial state keeps within the limits that it is given."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from qec_ros.analysis.threshold import model_and_gain
from qec_ros.config.resolve import Loop
from qec_ros.control.description import names_or_numbers
from qec_ros.control.time_response import ClampedLoop, Response
from qec_ros.loop.scorecard import SETTLED_SHARE

_STEPS = 3000


def clamping(loop: Loop) -> str | None:
    """Warn if a stable loop asks for more than `input_limit`, where it is no longer linear."""
    settings = loop.settings
    limit = np.array(settings.input_limit)
    asked = unencrypted_response(loop, _STEPS, np.inf).asked
    step, which = np.unravel_index(np.argmax(np.abs(asked) / limit), asked.shape)
    if not (size := abs(asked[step, which])) > limit[which]:
        return None
    given = "input_limit" in settings.given
    last = unencrypted_response(loop, _STEPS, limit).states[-1, : loop.plant.judged]
    name = names_or_numbers(loop.plant.names.inputs, "u", len(limit))[which]
    returns = np.linalg.norm(last) < np.linalg.norm(loop.plant.initial_state[: len(last)])
    return (
        f"from its initial state the loop asks for {name} = {asked[step, which]:.4g} at "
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
        f"the loop comes to rest with {plant.vector_names[worst]} {errors[worst]:.3g} "
        "off its set point. It takes a controller with an integral to remove that"
    )


def unencrypted_response(loop: Loop, steps: int, limit: ArrayLike) -> Response:
    """Return each step of the loop with its stated delay, but with no cipher and no loss."""
    free = ClampedLoop(*model_and_gain(loop), loop.settings.delay_steps, limit)
    return free.response(loop.plant.initial_state, loop.plant.drift or 0, steps, steps)
