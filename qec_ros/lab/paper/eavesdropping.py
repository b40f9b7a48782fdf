"""The paper's table of an eavesdropper's error by N4SID, under four kinds of process noise."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from qec_ros.control.linear import Array
from qec_ros.lab.paper.schemes import schemes
from qec_ros.lab.paper.study import Result, Study
from qec_ros.recording.audit import n4sid

STEPS = 200
NOISE_SIZE = 1e-3
IMPULSE_CHANCE = 0.01
_RUNS_PER_EXPERIMENT = 10

NOISES: dict[str, Callable[[np.random.Generator, tuple[int, ...]], Array]] = {
    "no noise": lambda generator, shape: np.zeros(shape),
    "Gaussian": lambda generator, shape: generator.normal(size=shape),
    "uniform": lambda generator, shape: generator.uniform(-1, 1, shape) * math.sqrt(3),
    "impulse": lambda generator, shape: (
        generator.choice([-1.0, 1.0], shape)
        * (generator.random(shape) < IMPULSE_CHANCE)
        / math.sqrt(IMPULSE_CHANCE)
    ),
}
"""Each but the first has a variance of 1."""


def eavesdropping(study: Study) -> Result:
    """Give the eavesdropper each scheme's ciphertext of the same runs, and the true x(0)."""
    found, left_out = schemes(study)
    readers: dict[str, Callable[[Array], Array]] = {"no encryption": lambda states: states}
    readers |= {scheme.name: scheme.numbers for scheme in found}
    experiments = max(2, study.runs // _RUNS_PER_EXPERIMENT)
    steps = max(STEPS, 2 * n4sid.least_steps(study.model.states))
    generator = study.generator()
    shape = (steps, experiments, study.model.states)
    runs = [_trajectories(study, NOISE_SIZE * noise(generator, shape)) for noise in NOISES.values()]
    rows: list[list[Any]] = []
    for name, read in readers.items():
        errors = [
            [n4sid.relative_error(n4sid.estimate_states(read(x), x[0]), x) for x in trajectories]
            for trajectories in runs
        ]
        medians = np.median(errors, axis=1).tolist()
        rows.append([name, *medians, float(np.min(errors)), float(np.mean(errors))])
    return Result(
        "The eavesdropper's error by N4SID",
        f"‖estimate − x‖ / ‖x‖, averaged over {steps} steps: the median of {experiments:,} "
        "experiments under each noise, and then the least and the mean of them all. The odd "
        "unstable model rules the mean. RSA with no noise repeats one experiment, which depends "
        "on the key. Guessing zero scores 1. Each noise adds a standard "
        f"deviation of {NOISE_SIZE:g} to each state at each step; an impulse comes once in "
        f"{1 / IMPULSE_CHANCE:g} steps. This test is weak: it can't tell pad from the ciphers that "
        "show the size of the state. `qec audit` can.",
        ["scheme", *NOISES, "least", "mean"],
        rows,
        left_out=left_out,
    )


def _trajectories(study: Study, noise: Array) -> Array:
    """Return x⁺ = (A + B K) x + noise, in shape (experiments, steps, states)."""
    closed_loop = study.model.A + study.model.B @ study.gain
    states = np.empty_like(noise)
    states[0] = study.base.plant.initial_state
    for step in range(1, len(states)):
        states[step] = states[step - 1] @ closed_loop.T + noise[step]
    return states.transpose(1, 0, 2)
