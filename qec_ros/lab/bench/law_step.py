"""The cost of one step of a fourth-order controller with two inputs and two outputs.

Ours is the sensor's filters and all three roles of `pad`. Times are medians over batches, in the
thread's own CPU time, and each contender's inputs are held against the controller's own.
"""

from __future__ import annotations

import importlib
import importlib.metadata
import itertools
import statistics
import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from qec_ros import ciphers
from qec_ros.config.resolve import load_loop
from qec_ros.config.robot_settings import SensorSettings
from qec_ros.control.linear_law import LinearLaw
from qec_ros.errors import RunError
from qec_ros.lab.baselines import MODULUS_BITS, is_installed
from qec_ros.loop.filters import Filters

PUBLISHED_MICROSECONDS = 1900.0
"""What CDSL publishes for a controller of this size on Ring-LWE. It is not measured here."""

LAW = LinearLaw(
    np.array([[0.6, 0, 0.1, 0], [0, 0.7, 0, 0.1], [-0.1, 0.05, 0.9, 0], [0.05, -0.1, 0, 0.9]]),
    np.array([[0.4, 0], [0, 0.3], [0.2, -0.1], [-0.1, 0.2]]),
    np.array([[-0.8, 0.1, -0.3, 0.2], [0.1, -0.7, 0.2, -0.4]]),
    np.array([[-0.2, 0], [0, -0.2]]),
)

_STEPS_A_BATCH = 200
_ECLIB_STEPS = 3
_ECLIB_UNIT = 2.0**-24

_Step = Callable[[list[float]], list[float]]


@dataclass(frozen=True)
class LawStep:
    """What `measure_law_step` found, in microseconds a step.

    Attributes:
        words: the length of our encrypted vector.
        eclib, eclib_microseconds: ECLib's version and time; None where it is not installed.
    """

    microseconds: float
    words: int
    published_microseconds: float
    eclib: str | None
    eclib_microseconds: float | None


def measure_law_step(rounds: int = 25, *, with_eclib: bool = True) -> LawStep:
    """Time our step, and ECLib's.

    Args:
        rounds: how many batches ours gets.
        with_eclib: whether to time ECLib over a few steps, if it is installed.

    Returns:
        The median times.
    """
    ours, words = _ours(rounds * _STEPS_A_BATCH)
    version = theirs = None
    if with_eclib and is_installed("eclib"):
        version = importlib.metadata.version("eclib")
        theirs = statistics.median(_timed(_eclib(), _ECLIB_STEPS, 1))
    times = _timed(ours, rounds, _STEPS_A_BATCH)
    median = statistics.median(times)
    return LawStep(median, words, PUBLISHED_MICROSECONDS, version, theirs)


def _timed(step: _Step, batches: int, steps: int) -> list[float]:
    """Return the microseconds a step in each batch."""
    state, times = np.zeros(LAW.order), []
    for batch in np.random.default_rng(0).uniform(-1, 1, (batches, steps, 2)):
        measurements = batch.tolist()
        start = time.thread_time()
        found = [step(measured) for measured in measurements]
        times.append(1e6 * (time.thread_time() - start) / steps)
        for y, inputs in zip(batch, found, strict=True):
            if not np.abs(inputs - LAW.C @ state - LAW.D @ y).max() < 1e-3:
                raise RunError("a contender did not give the controller's inputs")
            state = LAW.A @ state + LAW.B @ y
    return times


def _ours(steps: int) -> tuple[_Step, int]:
    loop = load_loop(
        cipher="pad",
        plant={"type": "external", "joints": ["first", "second"]},
        controller={"state_space": {**vars(LAW), "continuous": False}},
        output_bounds=[1, 1],
        input_limit=10,
    )
    p, bank = loop.settings.cipher_parameters, loop.law.filters
    assert bank is not None
    assert loop.gain is not None
    filters, encrypt = (
        Filters(bank, SensorSettings.of(loop.settings)),
        ciphers.make_encryptor(p).encrypt,
    )
    evaluate, decrypt = (
        ciphers.make_evaluator(p, loop.gain).evaluate,
        ciphers.make_decryptor(p).decrypt,
    )
    bits = np.random.default_rng(0).integers(0, 2, (steps, p.key_bits_per_step), dtype=np.uint8)
    keys = map(bytes, np.packbits(bits, axis=1))
    turns = iter(list(zip(itertools.count(0, round(1e9 * loop.settings.period)), keys)))

    def step(measured: list[float]) -> list[float]:
        time_ns, key = next(turns)
        inputs = decrypt(evaluate(encrypt(filters.step(measured, time_ns), key)), key)
        filters.on_input_applied(inputs, time_ns)
        return inputs

    return step, p.states


def _eclib() -> _Step:
    """Set up ECLib's Paillier. As with ours the gain is in the clear, and the robot keeps ξ."""
    paillier = importlib.import_module("eclib.paillier")
    shared, public, secret = paillier.keygen(MODULUS_BITS // 2)
    gain = paillier.encode(shared, np.block([[LAW.A, LAW.B], [LAW.C, LAW.D]]), _ECLIB_UNIT)
    state = [0.0] * LAW.order

    def step(measured: list[float]) -> list[float]:
        words = paillier.enc(shared, public, np.array(state + measured), _ECLIB_UNIT)
        found = paillier.dec(shared, secret, paillier.int_mult(shared, gain, words), _ECLIB_UNIT**2)
        state[:] = found[: LAW.order]
        return list(found[LAW.order :])

    return step
