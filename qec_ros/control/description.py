"""What the rest of the loop needs to know of a plant, whatever its type."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from qec_ros.control.linear import Array, LinearModel
from qec_ros.control.robots import Arm, Leader
from qec_ros.control.teleoperation import FeedbackPlant


class SignalNames(NamedTuple):
    """The names that the user gave. A kind of signal that has none is empty."""

    states: tuple[str, ...] = ()
    inputs: tuple[str, ...] = ()
    outputs: tuple[str, ...] = ()


def names_or_numbers(names: tuple[str, ...], letter: str, count: int) -> tuple[str, ...]:
    """Return the names, or else x0, x1 and so on for the letter x."""
    return names or tuple(f"{letter}{i}" for i in range(count))


@dataclass(frozen=True)
class PlantDescription:
    """A plant's dimensions and model, and the defaults that it suggests.

    With the sensor's filters or a set point, the model's state is the encrypted vector, and then
    the plant's own state. Otherwise the two are one.

    Attributes:
        states: the length of the encrypted vector.
        model: the sampled linear model; None for a robot whose dynamics are not known.
        initial_state: where a simulation starts.
        state_fields: where each state is in joint_states, as `joint/field`. An arm has none.
        state_bounds, input_limit, controller: defaults for the settings of those names.
        arm, leader, feedback: the plant itself, if it is one of these. Otherwise it is built in.
        other_poses: returns the models of an arm across its range, where they differ.
        warnings: what the user should know of the plant.
        input_per_feedback: where K x is an acceleration, each joint's inertia in its pose.
        C: gives the outputs y = C x of a built-in plant, for a controller that measures those.
        drift: what a constant load and the set point add to the model's state at each step.
        outputs: how many of the vector's first entries are y less its set point; 0 if it is x.
        lag_steps: the steps by which the driver is late, where the model leaves that out.
        instability: why the robot's own feedback is unstable, whatever the gain; else empty.
        D: adds D u to the outputs that are reported. Outputs that are measured have none.
        has_feedthrough: whether a D was given that is not zero, even one that does not fit.
        names: of a built-in plant's signals, where the user gave any.
        is_users_model: whether it is a linear system that the user gave, and so may be no arm.
        has_states: false for a transfer function, whose states mean nothing to the user.
        is_start_assumed: whether `initial_state` is the default, which is not at rest.
        unfiltered: the plant itself, where this one includes the sensor's filters or a set point.
        are_outputs_measured: whether the vector starts with y, and not with the whole state.
        process_noise, sensor_noise: each takes independent standard normal numbers to the noise of
            one step, on the model's state and on the measured signals.
    """

    states: int
    inputs: int
    model: LinearModel | None
    initial_state: tuple[float, ...]
    state_fields: tuple[str, ...] | None = None
    state_bounds: tuple[float, ...] | None = None
    input_limit: tuple[float, ...] | None = None
    controller: Mapping[str, Any] | None = None
    arm: Arm | None = None
    leader: Leader | None = None
    feedback: FeedbackPlant | None = None
    other_poses: Callable[[], list[LinearModel]] = list
    warnings: tuple[str, ...] = ()
    input_per_feedback: tuple[float, ...] | None = None
    C: Array | None = None
    drift: tuple[float, ...] | None = None
    outputs: int = 0
    lag_steps: int = 0
    instability: str = ""
    D: Array | None = None
    has_feedthrough: bool = False
    names: SignalNames = SignalNames()  # noqa: RUF009 (it is immutable)
    is_users_model: bool = False
    has_states: bool = True
    is_start_assumed: bool = False
    unfiltered: PlantDescription | None = None
    are_outputs_measured: bool = False
    process_noise: Array | None = None
    sensor_noise: Array | None = None

    @property
    def is_built_in(self) -> bool:
        """Whether it is a linear system that `arm_plant` runs."""
        return self.state_fields is not None and self.leader is None

    @property
    def noun(self) -> str:
        """What messages call it."""
        return "plant" if self.is_users_model else "arm"

    @property
    def judged(self) -> int:
        """How many of the vector's first entries a loop must bring to zero."""
        return self.outputs or self.states

    @property
    def vector_names(self) -> tuple[str, ...]:
        """What each encrypted signal is called. The filters' states are numbered as in a trace."""
        names, letter = self.names.states, "x"
        if self.are_outputs_measured:
            names, letter = self.names.outputs or (names if self.C is None else ()), "y"
        filters = (f"z{i}" for i in range(self.judged, self.states))
        return (*names_or_numbers(names, letter, self.judged), *filters)

    @property
    def trace_columns(self) -> tuple[int, int, int]:
        """The plant's own states, its inputs, and the words of a vector that is not its state."""
        words = self.states if self.outputs else 0
        return len(self.initial_state) - words, self.inputs, words

    def outputs_of(self, states: Array, inputs: Array) -> Array:
        """Return y for the plant's own state and its input, or for each row of them."""
        if self.C is None:
            return states[..., : self.outputs or None]
        outputs: Array = states @ self.C.T + (0 if self.D is None else inputs @ self.D.T)
        return outputs

    def behind(
        self,
        plant_state: Sequence[float] | None,
        measured: Array,
        set_point: Sequence[float] | None,
        size: int,
    ) -> tuple[float, ...]:
        """Put a state or a drift of this plant behind `size` entries: y less its set point, and 0s.

        None stands for zeros.
        """
        plant_state = plant_state or (0.0,) * self.states
        errors = measured @ plant_state - (set_point or 0)
        return (*errors.tolist(), *[0.0] * (size - len(errors)), *plant_state)

    def noise_behind(self, measured: Array, size: int) -> Array | None:
        """Do the same for `process_noise`."""
        if (root := self.process_noise) is None:
            return None
        return np.vstack([measured @ root, np.zeros((size - len(measured), len(root))), root])

    def sensed(self, state: Array, random: Generator) -> Array:
        """Return the model's state, or each row of them, with noise on the measured signals."""
        if self.sensor_noise is None:
            return state
        noisy = state.copy()
        noisy[..., : self.judged] += _drawn(self.sensor_noise, state, random)
        return noisy

    def step(
        self, state: Array, sensed: Array, inputs: Array, bounds: Array, random: Generator
    ) -> Array:
        """Return the model's next state, or that of each row. `bounds` are the vector's."""
        assert self.model is not None
        if p := self.outputs:  # The filters get the outputs as the sensor has them, saturated.
            state = sensed.copy()
            state[..., :p] = np.minimum(np.maximum(state[..., :p], -bounds[:p]), bounds[:p])
        following: Array = (self.model.A @ state.T + self.model.B @ inputs.T).T
        if self.process_noise is not None:
            following += _drawn(self.process_noise, state, random)
        return following if self.drift is None else following + self.drift


def _drawn(root: Array, states: Array, random: Generator) -> Array:
    return random.standard_normal((*states.shape[:-1], root.shape[1])) @ root.T
