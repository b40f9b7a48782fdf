"""A built-in linear plant on its way: its state, its trace and its score."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from qec_ros.errors import InputError, RunError
from qec_ros.loop.scorecard import Scorecard
from qec_ros.loop.trace import TraceWriter
from qec_ros.plants.description import PlantDescription
from qec_ros.settings.table import Settings

_DIVERGED_FACTOR = 10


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
    """Steps x⁺ = A x + B u for `duration`, or until the state runs away."""

    def __init__(
        self, settings: Settings, plant: PlantDescription, trace: TraceWriter | None = None
    ) -> None:
        if plant.model is None:
            raise InputError("plant: has no model to simulate")
        self.state = list(plant.initial_state)
        self.step = 0
        self._first_size = math.hypot(*self.state)
        self.scorecard = Scorecard(self._first_size or 1.0)
        self._settings = settings
        self._model = plant.model
        self._trace = trace
        self._limit = divergence_limit(settings.state_bounds, self.state)

    @property
    def finished(self) -> bool:
        """Whether `duration` is over."""
        return self.step == self._settings.steps

    def advance(
        self, inputs: Sequence[float], latency: float | None = 0.0, safe: bool = False
    ) -> None:
        """Apply the inputs for a step, or raise `Diverged`. The rest is as for `Scorecard.add`."""
        time = self.step / self._settings.rate
        if self._trace is not None:
            self._trace.add(self.step, time, self.state, inputs)
        self.scorecard.add(time, self.state, inputs, latency, safe)
        with np.errstate(all="ignore"):
            self.state = self._model.step(self.state, inputs).tolist()
        self.step += 1
        self.scorecard.finished = self.finished
        ended_worse = self.finished and math.hypot(*self.state) > self._first_size
        for index, (x, bound) in enumerate(
            zip(self.state, self._settings.state_bounds, strict=True)
        ):
            if not abs(x) <= (bound if ended_worse else self._limit):
                raise Diverged(
                    f"the loop diverged: after {self.step / self._settings.rate:g} s, state "
                    f"x{index} is {abs(x) / bound:.3g} times its bound in state_bounds"
                )
