"""LQR weights for an arm, chosen so that its one constant gain holds in every pose."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from qec_ros.errors import InputError
from qec_ros.laws.lqr import lqr_gain
from qec_ros.plants.linear import Array, LinearModel
from qec_ros.plants.rigid_arm import RigidArm

HIGHEST_BANDWIDTH = 30.0
"""In rad/s. Above it, what a URDF leaves out begins to matter: gears and links that bend."""
DELAY_STEPS = 2
_POSES = 48
_TRIES = 12


def arm_weights(
    arm: RigidArm, pose: Sequence[float], period: float, integral: bool, bandwidth: float | None
) -> tuple[Array, Array]:
    """Return Q and R for the model `arm.linearised(pose, period, integral)`.

    With H the harmonic mean of M(q) over the arm's range, and W = H + D / ω, they are R = W⁻¹ and
    Q = diag(ω⁴ W, 2 ω² H W⁻¹ H), and with `integral` also ω⁶ W / 25. A joint then has its poles
    near −ω, whether inertia or damping rules it. A `bandwidth` ω of None is lowered from
    min(30 rad/s, 0.2 / period) until the loop is stable in 48 poses spread over the range, with
    commands that come `DELAY_STEPS` late.
    """
    from scipy.linalg import block_diag

    poses = [np.array(pose), *_spread(arm, pose)]
    inertia = np.linalg.inv(np.mean([np.linalg.inv(arm.inertia(q)) for q in poses], axis=0))
    damping = np.diag([joint.damping for joint in arm.joints])

    def weights(omega: float) -> tuple[Array, Array]:
        load = inertia + damping / omega
        r = np.linalg.inv(load)
        blocks = [omega**4 * load, 2 * omega**2 * inertia @ r @ inertia, omega**6 / 25 * load]
        q = block_diag(*blocks[: 3 if integral else 2])
        return (q + q.T) / 2, (r + r.T) / 2

    if bandwidth is not None:
        return weights(bandwidth)
    models = [arm.linearised(q, period, integral) for q in poses]
    ladder = [min(HIGHEST_BANDWIDTH, 0.2 / period) * 0.85**rung for rung in range(_TRIES)]
    for omega in ladder:
        gain = lqr_gain(models[0], *weights(omega))
        if all(delayed_radius(model, gain, DELAY_STEPS) < 1 for model in models):
            return weights(omega)
    raise InputError(
        f"no default gain holds this arm in every pose at a rate of {1 / period:g} Hz; raise rate, "
        "or give the plant its rotor_inertia, or a bandwidth, which is checked in its pose alone"
    )


def delayed_radius(model: LinearModel, gain: Array, steps: int) -> float:
    """Return the spectral radius of the loop in which u = K x is applied `steps` ≥ 1 steps late."""
    n, m = model.states, model.inputs
    loop = np.zeros((n + steps * m, n + steps * m))
    loop[:n, :n], loop[:n, n : n + m] = model.A, model.B
    loop[n:-m, n + m :] = np.eye((steps - 1) * m)
    loop[-m:, :n] = gain
    return float(np.abs(np.linalg.eigvals(loop)).max())


def _spread(arm: RigidArm, pose: Sequence[float]) -> Array:
    """Return poses that fill the range evenly, and are the same on every machine."""
    pairs = list(zip(arm.joints, pose, strict=True))
    low = np.array([max(joint.lower, q - math.pi) for joint, q in pairs])
    high = np.array([min(joint.upper, q + math.pi) for joint, q in pairs])
    primes = [k for k in range(2, 400) if all(k % d for d in range(2, k))][: len(pairs)]
    shares = np.outer(np.arange(1, _POSES + 1), np.sqrt(primes)) % 1
    poses: Array = low + shares * (high - low)
    return poses
