"""A built-in linear plant on its way: its state, its trace and its score."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from operator import add

import numpy as np

from qec_ros.config.resolve import Loop
from qec_ros.config.table import Settings
from qec_ros.control.delay import delayed_model
from qec_ros.control.description import PlantDescription
from qec_ros.control.linear import Array
from qec_ros.errors import InputError, RunError
from qec_ros.loop.role import Shortfall
from qec_ros.loop.scorecard import FAR_FROM_REST, Scorecard
from qec_ros.loop.trace import TraceWriter

_DIVERGED_FACTOR = 10
FAR_SHARE = 0.5
"""A state that is above this share of its first size is far from rest."""


class Diverged(RunError):
    """The state has run away."""

    @property
    def public(self) -> str:
        """No more than that, as the message says how large the state was."""
        return "the loop diverged"


def divergence_limit(state_bounds: Sequence[float], initial_state: Sequence[float]) -> float:
    """Return the size of a state at which a run counts as diverged."""
    return _DIVERGED_FACTOR * max(*state_bounds, *map(abs, initial_state))


class PlantRun:
    """Steps x⁺ = A x + B u for `duration`, or until the state runs away.

    Attributes:
        state: x, or the vector of the sensor's filters.
        vector: the same with the sensor's noise, which is what it should encrypt now.
        set_point: of each output. It is empty where the loop takes x as it is.
    """

    def __init__(
        self, settings: Settings, plant: PlantDescription, trace: TraceWriter | None = None
    ) -> None:
        if plant.model is None:
            raise InputError("plant: has no model to simulate")
        self.set_point: Sequence[float] = settings.set_point or (0.0,) * plant.outputs
        self.step = 0
        self._settings = settings
        self._plant = plant
        self._trace = trace
        self._bounds = np.array(settings.state_bounds[: plant.judged])
        self._random = np.random.default_rng(settings.seed)
        self._set(np.array(plant.initial_state, dtype=float))
        self._first_size = math.hypot(*self.state[: plant.judged])
        self._limit = divergence_limit(self._bounds.tolist(), self.state[: plant.judged])
        self.scorecard = Scorecard(self._first_size or 1.0, plant.judged, settings.input_ends)

    @property
    def own_state(self) -> list[float]:
        """The plant's x."""
        return self._whole[self._plant.states :].tolist() if self.set_point else self.state

    @property
    def measured(self) -> list[float]:
        """What the plant shows to the sensor: y, or x."""
        return list(map(add, self.vector, self.set_point)) if self.set_point else self.vector

    @property
    def finished(self) -> bool:
        """Whether `duration` is over."""
        return self.step == self._settings.steps

    def advance(
        self, inputs: Sequence[float], latency: float | None = 0.0, safe: bool = False
    ) -> None:
        """Apply the inputs for a step, or raise `Diverged`. The rest is as for `Scorecard.add`."""
        time, judged = self.step / self._settings.rate, self._plant.judged
        if self._trace is not None:
            plant_state, vector = self.own_state, self.vector if self.set_point else ()
            outputs = self._plant.outputs_of(np.array(plant_state), np.array(inputs)).tolist()
            self._trace.add(self.step, time, plant_state, inputs, vector, outputs)
        self.scorecard.add(time, self.state, inputs, latency, safe)
        with np.errstate(all="ignore"):
            applied = np.array(inputs, dtype=float)
            self._set(
                self._plant.step(self._whole, self._sensed, applied, self._bounds, self._random)
            )
        self.step += 1
        self.scorecard.finished = self.finished
        ended_worse = self.finished and math.hypot(*self.state[:judged]) > self._first_size
        for index, (x, bound) in enumerate(zip(self.state, self._bounds.tolist(), strict=False)):
            if not abs(x) <= (bound if ended_worse else self._limit):
                kind = "output" if self._settings.output_bounds else "state"
                raise Diverged(
                    f"the loop diverged: after {self.step / self._settings.rate:g} s, {kind} "
                    f"{self._plant.vector_names[index]} is {abs(x) / bound:.3g} times its bound "
                    f"in {kind}_bounds"
                )

    def shortfall(self) -> Shortfall | None:
        """Say how far the state is from rest, if an unencrypted loop would be there by now."""
        outcome = self.scorecard.outcome()
        if outcome.set_point_moved:  # The last one may have come just before the end.
            return None
        if self._settings.should_settle and outcome.last_size > FAR_SHARE * (self._first_size or 1):
            sizes = f"from {outcome.first_size:.3g} to {outcome.last_size:.2g}"
            return Shortfall(FAR_FROM_REST, f"its state went {sizes}")
        return None

    def move_set_point(self, set_point: Sequence[float]) -> None:
        """Judge the outputs against another set point from now on."""
        shift = np.zeros_like(self._whole)
        shift[: len(set_point)] = np.subtract(self.set_point, set_point)
        self._plant = replace(self._plant, drift=tuple(shift + (self._plant.drift or 0)))
        self._set(self._whole + shift)
        self.set_point, self.scorecard.set_point_moved = set_point, True
        errors = self.state[: len(set_point)]
        self._first_size = max(self._first_size, math.hypot(*errors))
        self._limit = max(self._limit, divergence_limit(self._bounds.tolist(), errors))

    def _set(self, whole: Array) -> None:
        self._whole, self._sensed = whole, self._plant.sensed(whole, self._random)
        self.vector: list[float] = self._sensed[: self._plant.states].tolist()
        self.state: list[float] = whole[: self._plant.states].tolist()


def _should_settle(loop: Loop, steps: int) -> bool:
    """A short run may end in the middle of the swing that even a perfect loop has."""
    plant = loop.plant
    if plant.model is None or loop.gain is None or loop.law.mpc or plant.process_noise is not None:
        return False
    late = delayed_model(plant.model, loop.settings.delay_steps)
    closed_loop = late.A + late.B @ loop.gain @ np.eye(plant.states, late.states)
    if np.abs(np.linalg.eigvals(closed_loop)).max() >= 1:
        return True  # It never would.
    start, drift = np.zeros((2, late.states))
    start[: plant.model.states], drift[: plant.model.states] = plant.initial_state, plant.drift or 0
    rest = np.linalg.solve(np.eye(late.states) - closed_loop, drift)
    powers = (np.linalg.matrix_power(closed_loop, k) for k in (3 * steps // 4, steps))
    ends = [np.linalg.norm((rest + power @ (start - rest))[: plant.judged]) for power in powers]
    return bool(max(ends) <= FAR_SHARE / 10 * np.linalg.norm(start[: plant.judged]))


def plants_settings(loop: Loop) -> Settings:
    """Return the settings for a built-in plant, which has no gain to judge its own ending by."""
    steps = loop.settings.steps
    return replace(loop.settings, should_settle=bool(steps and _should_settle(loop, steps)))
