"""The cost of one control step through all three roles, against AES-GCM, Paillier and CKKS.

The contenders take turns in short batches, so that a busy machine slows them alike. Each time is
the median over the batches, in the thread's own CPU time.
"""

from __future__ import annotations

import itertools
import statistics
import time
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from qec_ros.ciphers import native
from qec_ros.errors import RunError
from qec_ros.lab.baselines import INSTALL_HINT, Paillier, is_installed
from qec_ros.lab.bench import cipher_contenders as contenders
from qec_ros.lab.bench.cipher_contenders import STATE_BOUND, Contender, Matrix
from qec_ros.lab.bench.intervals import Ratio, ratio_interval

CIPHERS = ("quantized", "pad", "sealed")
SMALL, LARGE = (3, 1), (14, 7)
SHAPES = (SMALL, (6, 3), LARGE, (30, 15), (60, 30), (100, 50), (100, 1))
"""States and inputs. The command has a word for each entry of the gain, so both count."""

_AES_NUMPY, _AES_PYTHON = "AES-GCM, NumPy product", "AES-GCM, Python product"
_BATCH_SECONDS = 0.001
_TOLERANCE = 0.01
"""Of each input, per state: above any contender's rounding, and far below a wrong answer."""


@dataclass(frozen=True)
class Cost:
    """The time of one step at one size, by name: each of `CIPHERS`, and `AES-GCM`."""

    states: int
    inputs: int
    microseconds: dict[str, float]


@dataclass(frozen=True)
class CipherSteps:
    """What `measure_cipher_steps` found. `dataclasses.asdict` makes it ready for JSON.

    Attributes:
        compiled: whether the C extension was in use.
        skipped: a sentence for each rival that is not installed.
    """

    compiled: bool
    ratios: list[Ratio]
    growth: list[Cost]
    skipped: list[str]


def measure_cipher_steps(rounds: int = 25) -> CipherSteps:
    """Time each contender at each of `SHAPES`, with dense random gains.

    Args:
        rounds: how many batches each contender gets. An interval needs `LEAST_TURNS` or more.

    Returns:
        The ratios at two sizes, and the times at every size.
    """
    homomorphic = {
        Paillier.name: (contenders.paillier, Paillier.needs),
        "CKKS": (contenders.ckks, ("tenseal",)),
    }
    present = {name: make for name, (make, needs) in homomorphic.items() if is_installed(*needs)}
    ratios, growth = [], []
    for shape in SHAPES:
        states, inputs = shape
        gain = np.random.default_rng(shape).uniform(-1, 1, (inputs, states))
        entrants = {cipher: contenders.ours(cipher, gain) for cipher in CIPHERS}
        entrants[_AES_NUMPY] = contenders.aes_gcm(gain, with_numpy=True)
        entrants[_AES_PYTHON] = contenders.aes_gcm(gain, with_numpy=False)
        if shape == SMALL:
            entrants |= {name: make(gain) for name, make in present.items()}
        batches = _batch_times(entrants, gain, rounds)
        batches["AES-GCM"] = min(batches[_AES_NUMPY], batches[_AES_PYTHON], key=statistics.median)
        times = {name: statistics.median(each) for name, each in batches.items()}

        growth.append(Cost(*shape, {name: times[name] for name in (*CIPHERS, "AES-GCM")}))
        rivals = {SMALL: ["AES-GCM", *present], LARGE: ["AES-GCM"]}.get(shape, [])
        for rival, cipher in itertools.product(rivals, CIPHERS):
            interval = ratio_interval(batches[cipher], batches[rival])
            what = f"one step, {states} states"
            ratios.append(Ratio(what, cipher, rival, "µs", times[cipher], times[rival], interval))
    skipped = [
        f"{name} is not installed: {INSTALL_HINT}" for name in homomorphic if name not in present
    ]
    return CipherSteps(native.AVAILABLE, ratios, growth, skipped)


def _batch_times(
    field: Mapping[str, Contender], gain: Matrix, rounds: int
) -> dict[str, list[float]]:
    """Return each contender's microseconds a step in each round."""
    rng = np.random.default_rng(0)

    def batch(name: str, steps: int) -> float:
        # New states and keys each time: a processor would learn the branches of repeated ones.
        states = rng.uniform(-STATE_BOUND, STATE_BOUND, (steps, gain.shape[1]))
        work = [(state, field[name].fresh()) for state in states.tolist()]
        step = field[name].step
        start = time.thread_time()
        for state, fresh in work:
            result = step(state, fresh)
        seconds = time.thread_time() - start
        if not np.allclose(result, gain @ states[-1], rtol=0, atol=_TOLERANCE * gain.shape[1]):
            raise RunError(f"{name} did not compute K x, so its time would mean nothing")
        return seconds / steps

    def batch_size(name: str) -> int:
        batch(name, 1)  # The first step pays for cold caches and late imports.
        steps = 1
        while steps * batch(name, steps) < _BATCH_SECONDS:
            steps *= 2
        return steps

    sizes = {name: batch_size(name) for name in field}
    samples = [{name: batch(name, sizes[name]) for name in field} for _ in range(rounds)]
    return {name: [1e6 * turn[name] for turn in samples] for name in field}
