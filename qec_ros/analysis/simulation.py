"""One run with no ROS and no clock, through the very roles that the nodes run."""

from __future__ import annotations

import contextlib
import warnings
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from qec_ros.analysis.output import require_new
from qec_ros.analysis.threshold import model_and_gain
from qec_ros.config.resolve import Loop
from qec_ros.config.table import ACTUATOR, Settings
from qec_ros.control.description import SignalNames
from qec_ros.control.linear import Array
from qec_ros.errors import InputError, named
from qec_ros.faults import Fault
from qec_ros.loop.account import Account
from qec_ros.loop.messages import (
    AppliedFeedback,
    DriverCommand,
    JointState,
    KeyReceipt,
    NoAnswer,
    StateFrame,
)
from qec_ros.loop.scorecard import Outcome
from qec_ros.loop.trace import TraceWriter
from qec_ros.sim.plant_run import Diverged, PlantRun
from qec_ros.sim.runner import Runner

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
        account: its `result`, and the `cause` if that is `failed`.
        vectors: what was encrypted, where that is not the state: the outputs less their set
            point, with any noise, and then the sensor's filters. Of shape (steps, words).
    """

    time: Array
    states: Array
    inputs: Array
    outcome: Outcome
    events: dict[str, int]
    failure: str | None
    account: Account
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


def as_linear_model(loop: Loop) -> Loop:
    """Return an arm's loop with the arm's linear model as a built-in plant. Others are that."""
    if loop.plant.arm is None:
        return loop
    fields = tuple(f"x{i}/position" for i in range(loop.plant.judged))
    settings = replace(
        loop.settings,
        plant=None,
        state_fields=fields,
        commands_a_step=1,
        input_limit=loop.feedback_limit,
    )
    return Loop(settings, replace(loop.plant, arm=None, state_fields=fields), loop.law)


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
    loop = as_linear_model(loop)
    settings = replace(
        loop.settings,
        duration=steps / loop.settings.rate,
        lockstep=True,
        emulate_link=True,
        use_sim_time=False,
        wait_for_recorder=False,
    )
    n, m, words = loop.plant.trace_columns
    states, inputs = np.empty((steps, n)), np.empty((steps, m))
    vectors = np.empty((steps, words or n))
    is_lost, diverged = np.zeros(steps, dtype=bool), None

    def record(plant: PlantRun, command: DriverCommand) -> None:
        step = plant.step
        states[step], vectors[step], inputs[step] = plant.own_state, plant.vector, command.values
        is_lost[step] = command.label.answers_ns is None and step >= settings.delay_steps
        if progress:
            progress(1)

    with contextlib.ExitStack() as files:
        trace = open_trace(settings, files, n, m, words, loop.plant.names)
        runner = Runner(replace(loop, settings=settings), trace)
        assert isinstance(runner.body, PlantRun)
        plant = runner.body
        runner.plant.on(DriverCommand, partial(record, plant), first=True)
        _miss_refused_steps(runner)
        try:
            while not runner.network.is_over:
                runner.run(1.0)
        except Diverged as error:
            diverged = error
    outcome = replace(plant.scorecard.outcome(), latencies=[])
    roles = runner.sensor, runner.controller, runner.actuator
    events = sum((role.faults.counts for role in roles), Counter[str]())
    clamped = events[Fault.CLAMPED]
    if (
        clamped
        and loop.plant.is_users_model
        and not settings.given & {"input_limit", "input_range"}
    ):
        warnings.warn(
            "input_limit is not given, and the one that was chosen clamped the "
            f"input at {clamped} steps. For the linear response, give a larger one",
            stacklevel=2,
        )
    done = outcome.steps
    time = np.arange(done, dtype=float) / settings.rate
    encrypted = vectors[:done] if words or loop.plant.sensor_noise is not None else None
    states, inputs = states[:done], inputs[:done]
    outputs = loop.plant.outputs_of(states, inputs)
    failure, account = diverged and str(diverged), runner.account(error=diverged)
    return Simulation(
        time,
        states,
        inputs,
        outcome,
        dict(events),
        failure,
        account,
        encrypted,
        outputs,
        is_lost[:done],
    )


def _miss_refused_steps(runner: Runner) -> None:
    """Have the plant go on past a state that overflows the cipher, as a real one would."""
    sensor, controller = runner.sensor, runner.controller
    stamp_ns = missed = 0

    def note_stamp(state: JointState) -> None:
        nonlocal stamp_ns
        stamp_ns = state.stamp_ns

    def look_for_refusal(_: object) -> None:
        nonlocal missed
        refused = sensor.faults.counts[Fault.NOT_ENCRYPTED]
        refused += controller.faults.counts[Fault.BAD_WORDS]
        if refused > missed:
            missed = refused
            runner.network.tell(ACTUATOR, NoAnswer(stamp_ns))

    sensor.on(JointState, note_stamp, first=True)
    for kind in (JointState, KeyReceipt, AppliedFeedback, DriverCommand):
        if sensor.takes(kind):  # Each can release a state that waits.
            sensor.on(kind, look_for_refusal)
    controller.on(StateFrame, look_for_refusal)
