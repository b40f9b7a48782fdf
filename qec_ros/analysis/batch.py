"""Many independent runs of one loop at once, vectorised over the runs."""

from __future__ import annotations

import math
from collections import deque
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from qec_ros.analysis.batch_ciphers import BatchKeys, feedback
from qec_ros.analysis.key_errors import pair_bias
from qec_ros.analysis.key_supply import abort_reason
from qec_ros.analysis.simulation import MAX_VALUES, Progress, steps_of
from qec_ros.analysis.threshold import model_and_gain
from qec_ros.arm.shaper import CommandShaper
from qec_ros.ciphers.fixed_point import fixed_point
from qec_ros.ciphers.parameters import PAD_CIPHERS, PAPER_CIPHERS
from qec_ros.config.resolve import Loop
from qec_ros.config.robot_settings import DriveSettings
from qec_ros.control.linear import Array
from qec_ros.control.mpc import Planner
from qec_ros.errors import InputError, KeyAbort
from qec_ros.loop.scorecard import SETTLED_SHARE
from qec_ros.randomness import derive_seed
from qec_ros.sim.plant_run import divergence_limit

_Applied = tuple[Array, Array, NDArray[np.bool_]]
"""For each run: the input, its squared distance from K x, and whether a command gave it."""


@dataclass(frozen=True, eq=False)
class Runs:
    """What many runs of one loop did. A run that diverges is held at its last state.

    Where outputs are measured, ‖x‖ is their distance from the set point. With `mpc`, the
    cipher's error is that of the first input of the plan with no limits.

    Attributes:
        time: plant time in seconds, of shape (steps,), as are the next three.
        mean_square_state: the mean over the runs of ‖x‖².
        mean_square_error: the mean of ‖u − K x‖², with u as applied, and x of the step that
            it answers. It is 0 until the first command is due.
        median_square_error: its median. Key errors can leave this far below the mean.
        final_sizes: each run's ‖x‖ at the last step, of shape (runs,).
        settled_share: the share of the runs that ended below 1% of the first ‖x‖.
        diverged_share: the share that `qec run` would have ended as diverged.
        rms_control_error: of u_j − (K x)_j, over all answered steps of runs not yet diverged.
            It includes what saturation takes off the input.
        cipher_errors, link_errors: the rms over the runs and the inputs at each step, of shape
            (steps,). See `Outcome.rms_cipher_error` and `Outcome.rms_link_error`.
        rms_cipher_error, rms_link_error: the same, over all steps of runs not yet diverged.
    """

    time: Array
    mean_square_state: Array
    mean_square_error: Array
    median_square_error: Array
    final_sizes: Array
    settled_share: float
    diverged_share: float
    rms_control_error: float
    cipher_errors: Array = field(default_factory=lambda: np.empty(0))
    link_errors: Array = field(default_factory=lambda: np.empty(0))
    rms_cipher_error: float = math.nan
    rms_link_error: float = math.nan

    def figures(self) -> dict[str, float]:
        """Return the figures that are single numbers."""
        return {
            "settled_share": self.settled_share,
            "diverged_share": self.diverged_share,
            "rms_control_error": self.rms_control_error,
            "rms_cipher_error": self.rms_cipher_error,
            "rms_link_error": self.rms_link_error,
            "median_final_size": float(np.median(self.final_sizes)),
        }


def check_size(loop: Loop, runs: int) -> int:
    """Return the steps of each run, or refuse what `simulate_runs` can't take."""
    model, _ = model_and_gain(loop)
    steps = steps_of(loop.settings, 4)
    in_flight = 3 * model.inputs * min(loop.settings.delay_steps, steps)
    at_once = 4 * model.states * max(loop.settings.rows or 0, loop.settings.key_bits)
    most = MAX_VALUES // max(at_once, in_flight)
    if not 1 <= runs <= most:
        raise InputError(f"runs: must be from 1 to {most:,} for this loop, not {runs}")
    if loop.settings.trace is not None:
        raise InputError("trace: is for a single run; leave it out of many runs or a sweep")
    return steps


def simulate_runs(loop: Loop, runs: int, *, progress: Progress | None = None) -> Runs:
    """Run the loop many times, stable or not, with fresh keys and rounding in each run.

    Key errors, rounding, saturation, clamping, delay and loss act as in `simulate`. A `seed` makes
    the result repeatable, but no run here is the one that `simulate` makes with that seed.

    Args:
        loop: from `load_loop`. Each run lasts its `duration`, or 10 s if that is 0.
        runs: how many.
        progress: is called with the number of further steps that are done.

    Returns:
        The mean squares over time, and the shares of the runs that settled and diverged.

    Raises:
        InputError: the model or the gain is not known, the runs would not fit in memory, or
            `trace` is set.
        KeyAbort: the key source releases no key.

    >>> from qec_ros import load_loop
    >>> simulate_runs(load_loop(cipher="pad", duration=5, seed=1), 100).settled_share
    1.0
    """
    steps, settings = check_size(loop, runs), loop.settings
    if reason := abort_reason(settings):
        raise KeyAbort(reason)
    plant, judged = loop.plant, loop.plant.judged
    actuator = _Actuators(loop, runs)
    bounds, start = np.array(settings.state_bounds[:judged]), plant.initial_state
    runaway = divergence_limit(bounds.tolist(), start[:judged])
    states = np.tile(np.array(start, dtype=float), (runs, 1))
    alive = np.ones(runs, dtype=bool)
    state_means, error_means, error_medians = np.empty((3, steps))
    error_sum, answers = 0.0, 0
    squares, counts = np.zeros((2, 2, steps))  # Of the cipher's error, and of the link's
    low, high = np.transpose(loop.feedback_ends)
    random = np.random.default_rng(settings.seed and derive_seed(settings.seed, "noise"))
    with np.errstate(all="ignore"):
        for step in range(steps):
            sensed = plant.sensed(states, random)
            inputs, errors, answered = actuator.step(sensed[:, : plant.states])
            sizes = np.einsum("ri,ri->r", states[:, :judged], states[:, :judged])
            state_means[step], error_means[step] = sizes.mean(), errors.mean()
            error_medians[step] = np.median(errors)
            error_sum += errors[alive & answered].sum()
            answers += int(np.count_nonzero(alive & answered))
            if step >= settings.delay_steps:
                free = alive & ((low < inputs) & (inputs < high)).all(axis=1)
                squares[:, step] = errors[free & answered].sum(), errors[free & ~answered].sum()
                counts[:, step] = np.count_nonzero(free & answered), np.count_nonzero(free)
            states = np.where(
                alive[:, None], plant.step(states, sensed, inputs, bounds, random), states
            )
            alive &= (np.abs(states[:, :judged]) <= runaway).all(axis=1)
            if progress:
                progress(1)
        over_time = np.sqrt(squares / counts / plant.inputs)
        overall = np.sqrt(squares.sum(axis=1) / counts.sum(axis=1) / plant.inputs).tolist()
        states = states[:, :judged]
        first_size, final_sizes = math.hypot(*start[:judged]), np.sqrt(sizes)
        grown = np.linalg.norm(states, axis=1) > first_size
    alive &= ~(grown & (np.abs(states) > bounds).any(axis=1))
    return Runs(
        time=np.arange(steps, dtype=float) / settings.rate,
        mean_square_state=state_means,
        mean_square_error=error_means,
        median_square_error=error_medians,
        final_sizes=final_sizes,
        settled_share=float(np.mean(alive & (final_sizes < SETTLED_SHARE * (first_size or 1)))),
        diverged_share=float(np.mean(~alive)),
        rms_control_error=math.sqrt(error_sum / answers / plant.inputs) if answers else math.nan,
        cipher_errors=over_time[0],
        link_errors=over_time[1],
        rms_cipher_error=overall[0],
        rms_link_error=overall[1],
    )


class _Actuators:
    """From states to applied inputs: the cipher, the link, the clamp, and the hold on a miss.

    What is applied in answer to a step is settled at once, and then waits out the delay.
    """

    def __init__(self, loop: Loop, runs: int) -> None:
        self._settings = settings = loop.settings
        self._parameters = settings.cipher_parameters
        self._gain = gain = np.array(settings.gain)
        is_pad = settings.cipher in PAD_CIPHERS
        self._ciphers_gain = fixed_point(self._parameters, gain) if is_pad else gain
        self._uniform = np.random.default_rng(settings.seed).random
        self._keys = None
        if settings.cipher in PAPER_CIPHERS:
            chances = pair_bias(settings).chances(settings.delivered_key_error_rate)
            self._keys = BatchKeys(self._parameters, chances)
        self._bounds = np.array(settings.state_bounds)
        self._low, self._high = np.transpose(loop.feedback_ends)
        self._planner = Planner(loop.law.mpc, loop.feedback_ends) if loop.law.mpc else None
        self._safe = np.array(
            CommandShaper(DriveSettings.of(settings), loop.plant.inputs).safe_inputs()
        )
        self._inputs = np.tile(self._safe, (runs, 1))
        self._missed: NDArray[np.int64] = np.zeros(runs, dtype=np.int64)
        self._before_any = (self._inputs, np.zeros(runs), np.zeros(runs, dtype=bool))
        self._in_flight: deque[_Applied] = deque()
        self._queue = np.tile(self._inputs, settings.delay_steps if self._planner else 0)

    def step(self, states: Array) -> _Applied:
        self._in_flight.append(self._answer(states))
        due = len(self._in_flight) > self._settings.delay_steps
        return self._in_flight.popleft() if due else self._before_any

    def _answer(self, states: Array) -> _Applied:
        measured = np.clip(states, -self._bounds, self._bounds)
        keys = self._keys.draw(len(states), self._uniform) if self._keys else None
        inputs = feedback(self._parameters, self._ciphers_gain, measured, keys, self._uniform)
        answered = np.asarray(np.isfinite(inputs).all(axis=1))
        wanted = states @ self._gain.T
        if self._planner:
            errors = (inputs - wanted)[:, : len(self._low)]
            inputs = self._planned(self._planner, inputs, answered)
            wanted = inputs - np.nan_to_num(errors)
        if loss := self._settings.link_loss:
            answered &= self._uniform(len(states)) >= loss
        self._missed = np.where(answered, 0, self._missed + 1)
        if not answered.all():
            overdue = self._missed >= self._settings.max_missed_steps
            held = np.where(overdue[:, None], self._safe, self._inputs)
            inputs = np.where(answered[:, None], inputs, held)
        self._inputs = np.clip(inputs, self._low, self._high)
        self._queue = np.hstack([self._inputs, self._queue])[:, : self._queue.shape[1]]
        misses = self._inputs - wanted
        return self._inputs, np.einsum("rj,rj->r", misses, misses), answered

    def _planned(self, planner: Planner, rows: Array, is_finite: NDArray[np.bool_]) -> Array:
        set_point = self._settings.set_point or np.zeros(self._gain.shape[1])
        plans = planner.plan(np.nan_to_num(rows), set_point, self._queue)
        inputs = plans[:, : len(self._low)].copy()
        for run in np.flatnonzero(is_finite & ~planner.is_within_limits(plans)):
            inputs[run], _ = planner.first_inputs(plans[run])
        return inputs
