"""How well a compiled controller comes out of saturation, tried on steps in the set point.

The filters are the anti-windup: while an input is clamped, the controller's state tracks the
applied input with the filters' time constants. Filters that are too slow let an integral wind up,
and the output overshoots. Filters that are too fast drain it, and the output creeps.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qec_ros.control.filter_bank import FilterBank
from qec_ros.control.linear import Array, LinearModel
from qec_ros.control.time_response import ClampedLoop, Response

_SIZES = (1.0, 0.4)
"""As shares of the largest step that the output's bound allows and that the inputs can hold."""
_HELD_SHARE = 0.8
_MOST_OUTPUTS = 4
_TIME_CONSTANTS = 12
_DETAIL = 16
_RUNAWAY = 10.0
"""Times the step."""


class Recovery(NamedTuple):
    """How one bank of filters did in the trials.

    Attributes:
        error: the integral of time times the absolute error (ITAE), as a geometric mean.
        overshoot: the largest, as a share of the step.
    """

    error: float
    overshoot: float


class _Step(NamedTuple):
    """A set point for one output, and how far from it that output comes to rest."""

    set_point: Array
    offset: float


class StepTrials:
    """Steps from rest in each output's set point, which are large enough to saturate an input.

    Args:
        plant: the sampled plant.
        measured: the C of y = C x.
        limits: where each input saturates.
        pace: the share by which the stable loop's slowest mode fades in a step.
    """

    def __init__(
        self, plant: LinearModel, measured: Array, limits: Sequence[float], pace: float
    ) -> None:
        self._plant, self._measured, self._limits = plant, measured, np.array(limits)
        self._horizon = math.ceil(_TIME_CONSTANTS / pace)
        self._steps: list[_Step] = []

    def choose_steps(self, bank: FilterBank, gain: Array, output_bounds: Sequence[float]) -> bool:
        """Find the steps that saturate this law, which it survives, and tell if there are any."""
        free, clamped = self._loop(bank, gain, np.inf), self._loop(bank, gain, self._limits)
        for output, direction in enumerate(np.diag(output_bounds)[:_MOST_OUTPUTS]):
            state, held = free.rest(self._drift(bank, direction))
            largest = 1 / max(1, (np.abs(held) / self._limits).max() / _HELD_SHARE)
            for size in np.multiply(_SIZES, largest):
                step = _Step(size * direction, size * state[output])
                response, errors = self._run(clamped, bank, step)
                if (np.abs(response.asked) > self._limits).any() and abs(errors).max() < _RUNAWAY:
                    self._steps.append(step)
        return bool(self._steps)

    def recovery(self, bank: FilterBank, gain: Array) -> Recovery:
        """Run the steps with this law."""
        loop, logs, overshoot = self._loop(bank, gain, self._limits), [], 0.0
        for step in self._steps:
            response, errors = self._run(loop, bank, step)
            # A run that was cut short keeps its last error to the end.
            spans = np.diff(np.append(response.steps, 2 * self._horizon) ** 2)
            logs.append(math.log1p(np.abs(errors) @ spans))
            overshoot = max(overshoot, errors.max())
        return Recovery(math.exp(np.mean(logs)), overshoot)

    def _run(self, loop: ClampedLoop, bank: FilterBank, step: _Step) -> tuple[Response, Array]:
        """Return the response, and the output's distance past its rest as a share of the step."""
        drift, output = self._drift(bank, step.set_point), step.set_point.argmax()
        response = loop.response(drift, drift, self._horizon, _DETAIL)
        return response, (response.states[:, output] - step.offset) / step.set_point[output]

    def _loop(self, bank: FilterBank, gain: Array, limit: Array | float) -> ClampedLoop:
        return ClampedLoop(bank.around(self._plant, self._measured), gain, bank.delay_steps, limit)

    def _drift(self, bank: FilterBank, set_point: Array) -> Array:
        """Return what a set point adds to the state at each step. From rest, that is its start."""
        return np.pad(-set_point, (0, bank.size + self._plant.states - bank.outputs))
