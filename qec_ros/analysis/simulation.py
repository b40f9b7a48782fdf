"""One run with no ROS and no clock, through the very roles that the nodes run."""

from __future__ import annotations

import contextlib
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from qec_ros.analysis.output import require_new
from qec_ros.analysis.threshold import model_and_gain
from qec_ros.errors import InputError, named
from qec_ros.loop.faults import Fault, FaultCounts
from qec_ros.loop.latest_command import LatestCommand
from qec_ros.loop.plant_run import Diverged, PlantRun
from qec_ros.loop.scorecard import Outcome
from qec_ros.loop.trace import TraceWriter
from qec_ros.offline.stepped import OfflineLoop
from qec_ros.plants.linear import Array
from qec_ros.plants.signal_names import SignalNames
from qec_ros.settings.resolve import Loop
from qec_ros.settings.table import Settings

DEFAULT_DURATION = 10.0
"""Seconds to simulate when `duration` is 0, as nothing here runs until stopped."""

MAX_VALUES = 50_000_000
"""The most numbers in one array of results."""

Progress = Callable[[int], object]
"""Is told how many more steps are done."""


@dataclass(frozen=True, eq=False)
class Simulation:
    """One run.

    Attributes:
        time: plant time in seconds, of shape (steps,).
        states: the plant's x, of shape (steps, states).
        outputs: its y, of shape (steps, outputs). With no C, they are the states.
        inputs: what was applied at each step, of shape (steps, inputs).
        is_lost: whether the command due at each step was lost, of shape (steps,).
        outcome: the figures that `qec run` ends with.
        events: how often each role saturated, clamped or dropped a step, by cause.
        failure: how the run diverged, which ends it early; None if it did not.
        vectors: what was encrypted, where that is not the state: the outputs less their set
            point, and then the sensor's filters. Of shape (steps, words).
    """

    time: Array
    states: Array
    inputs: Array
    outcome: Outcome
    events: dict[str, int]
    failure: str | None
    vectors: Array | None = None
    outputs: Array = field(default_factory=lambda: np.empty((0, 0)))
    is_lost: NDArray[np.bool_] = field(default_factory=lambda: np.empty(0, dtype=bool))


def steps_of(settings: Settings, values_per_step: int = 1) -> int:
    """Return the steps to simulate, or refuse more than memory should hold."""
    steps = settings.steps or max(1, round(DEFAULT_DURATION * settings.rate))
    if steps > (most := MAX_VALUES // values_per_step):
        raise InputError(f"duration: makes {steps:,} steps, and the limit here is {most:,}")
    return steps


def open_trace(
    settings: Settings,
    files: contextlib.ExitStack,
    states: int,
    inputs: int,
    words: int = 0,
    names: SignalNames | None = None,
) -> TraceWriter | None:
    """Start the `trace` file, if one is wanted, until `files` closes. See `TraceWriter`."""
    if settings.trace is None:
        return None
    with named("trace"):
        path = require_new(Path(settings.trace))
    return files.enter_context(contextlib.closing(TraceWriter(path, states, inputs, words, names)))


def simulate(loop: Loop, *, progress: Progress | None = None) -> Simulation:
    """Run the loop once, stable or not, and write its `trace` if that is set.

    With one `seed` the trace equals that of `qec run lockstep:=true`, byte for byte.

    Args:
        loop: from `load_loop`. It runs for its `duration`, or for 10 s if that is 0.
        progress: is called with the number of further steps that are done.

    Returns:
        The states, outputs and inputs over time. A run that diverges ends early, with a `failure`.

    Raises:
        InputError: the model or the gain is not known, the run is too long to hold in memory, or
            the `trace` file exists.
        KeyAbort: the key source releases no key.

    Warns:
        UserWarning: your own plant was given no `input_limit`, and the chosen one clamped it.

    >>> from qec_ros import load_loop
    >>> run = simulate(load_loop(duration=5, seed=1))
    >>> run.states.shape, run.outcome.last_size < 0.01
    ((500, 3), True)
    """
    model, _ = model_and_gain(loop)
    steps = steps_of(loop.settings, model.states + model.inputs)
    settings = replace(
        loop.settings, duration=steps / loop.settings.rate, input_limit=loop.feedback_limit
    )
    roles = OfflineLoop(settings)
    n, m, words = loop.plant.trace_columns
    states, inputs = np.empty((steps, n)), np.empty((steps, m))
    vectors = np.empty((steps, words)) if words else states
    is_lost, failure = np.zeros(steps, dtype=bool), None
    with contextlib.ExitStack() as files:
        trace = open_trace(settings, files, n, m, words, loop.plant.names)
        plant = PlantRun(settings, loop.plant, trace)
        command = LatestCommand(m, settings.max_missed_steps, FaultCounts(), plant.scorecard)
        try:
            for step in range(steps):
                states[step], vectors[step] = plant.own_state, plant.state
                inputs[step] = applied = roles.step(plant.measured)
                command.note_state(roles.time_ns, plant.state, roles.time_ns)
                answered = command.answered
                command.note_command(*roles.command, roles.time_ns)
                is_lost[step] = command.answered == answered and step >= settings.delay_steps
                plant.advance(applied, None, command.is_safe)
                if progress:
                    progress(1)
        except Diverged as error:
            failure = str(error)
    outcome = replace(plant.scorecard.outcome(), latencies=[])
    events = (
        roles.sensor.faults.counts + roles.controller.faults.counts + roles.actuator.faults.counts
    )
    clamped = events[Fault.CLAMPED]
    if clamped and loop.plant.is_users_model and "input_limit" not in settings.given:
        warnings.warn(
            "input_limit is not given, and the one that was chosen clamped the "
            f"input at {clamped} steps. For the linear response, give a larger one",
            stacklevel=2,
        )
    done = outcome.steps
    time = np.arange(done, dtype=float) / settings.rate
    encrypted = vectors[:done] if words else None
    states, inputs = states[:done], inputs[:done]
    outputs = loop.plant.outputs_of(states, inputs)
    return Simulation(
        time, states, inputs, outcome, dict(events), failure, encrypted, outputs, is_lost[:done]
    )
