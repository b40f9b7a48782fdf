"""The cost of one step of MPC on a quadrotor: all three roles of `sealed`, and the solver."""

from __future__ import annotations

import statistics
import time
from dataclasses import dataclass
from typing import Any

import numpy as np

from qec_ros import ciphers, load_loop
from qec_ros.ciphers.sealed import HEADER_BYTES
from qec_ros.control.mpc import Planner


def quadrotor() -> dict[str, Any]:
    """Return the settings for 1 kg near hover, with limits on its roll and pitch.

    Its states are its position, its angles, and the rates of both. Its inputs are each rotor's
    thrust beyond that of hovering.
    """
    a, b = np.eye(12, k=6), np.zeros((12, 4))
    a[6, 4], a[7, 3] = 9.81, -9.81
    b[8:] = [[1, 1, 1, 1], [0, 20, 0, -20], [-20, 0, 20, 0], [1, -1, 1, -1]]
    limits = [None] * 3 + [0.2, 0.2] + [None] * 7
    mpc = {"Q": [10] * 6 + [1] * 6, "R": [1] * 4, "horizon": 15, "state_limits": limits}
    start = [2, -2, 1] + [0] * 9
    return {
        "plant": {"type": "linear", "continuous": True, "A": a, "B": b, "initial_state": start},
        "controller": {"mpc": mpc},
        "input_range": [-2.45, 2],
        "state_bounds": [8] * 12,
    }


@dataclass(frozen=True)
class MpcStep:
    """Microseconds of CPU: the cipher's median, and the solver's where a limit is active."""

    rows: int
    cipher_microseconds: float
    solver_microseconds: float
    longest_solver_microseconds: float


def measure_mpc_step(steps: int = 500) -> MpcStep:
    """Fly the quadrotor from its start, and time each step."""
    loop = load_loop(**quadrotor())
    design, p = loop.law.mpc, loop.settings.cipher_parameters
    assert design is not None
    law, planner = ciphers.seal(p, design.matrix), Planner(design, loop.feedback_ends)
    sensor, actuator = ciphers.make_encryptor(p, law=law), ciphers.make_decryptor(p, law)
    controller, header = ciphers.make_evaluator(p, law), bytes(HEADER_BYTES)
    state, of_cipher, of_solver = np.array(loop.plant.initial_state), [], []
    for _ in range(steps):
        key, start = ciphers.draw_key(p), time.thread_time()
        answer = controller.evaluate(sensor.encrypt(state.tolist(), key, header))
        rows, decrypted = actuator.decrypt(answer, key, header), time.thread_time()
        plan = planner.plan(np.array(rows), np.zeros(len(state)), np.zeros(0))
        inputs, _ = planner.first_inputs(plan)
        solved = time.thread_time()
        of_cipher.append(1e6 * (decrypted - start))
        if not planner.is_within_limits(plan):
            of_solver.append(1e6 * (solved - decrypted))
        state = design.A @ state + design.B @ inputs
    return MpcStep(
        p.inputs, statistics.median(of_cipher), statistics.median(of_solver), max(of_solver)
    )
