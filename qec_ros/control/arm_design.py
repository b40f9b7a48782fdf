"""An arm's gain, for each way of driving it, and for the link that it is driven over."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qec_ros.control.linear import Array, LinearModel
from qec_ros.control.link_design import MARGIN
from qec_ros.control.lqr import lqr_gain
from qec_ros.control.mean_square import is_stable
from qec_ros.control.rigid_arm import RigidArm
from qec_ros.errors import InputError

HIGHEST_BANDWIDTH = 30.0
"""In rad/s. Above it, what a URDF leaves out begins to matter: gears and links that bend."""
BALANCE_BANDWIDTH = 3.0
"""In rad/s. A pendulum has to lean before its base can move, so the base must be slower."""
DELAY_STEPS = 2
"""The least delay that a gain is designed for."""
_POSES = 48
_SLOW_PERIOD = 0.02
_TRIES = 12


class Link(NamedTuple):
    """The delay in steps, and the share of steps lost."""

    steps: int = 0
    loss: float = 0.0

    def lateness(self, period: float) -> float:
        """Return the seconds by which feedback is late. Losses count at twice their mean run."""
        return period * (max(self.steps, DELAY_STEPS) + 0.5 + 2 * self.loss / (1 - self.loss))


NO_LINK = Link()


def acceleration_gain(
    joints: int, period: float, integral: bool, bandwidth: float | None, link: Link = NO_LINK
) -> Array:
    """Return the same PD or PID gain for each joint, where each is a double integrator.

    It is −(ω², 1.7 ω, ω³ / 10). Unless given, ω is a third of the reciprocal of the link's
    lateness, and at most 30 rad/s. The loop then takes about twice that lateness.
    """
    omega = bandwidth or min(HIGHEST_BANDWIDTH, 1 / (3 * link.lateness(period)))
    return _for_each(joints, [omega**2, 1.7 * omega, omega**3 / 10], integral)


def servo_gain(
    joints: int,
    lag: float,
    period: float,
    integral: bool,
    bandwidth: float | None,
    link: Link = NO_LINK,
) -> Array:
    """Return the same P or PI gain for each joint, where each follows a velocity `lag` late.

    It is −(ω, 0, ω² / 10). Unless given, ω is 0.4 over the lag and the link's lateness together.
    The loop then takes over three times their sum, as a real drive's lag is seldom known.
    """
    omega = bandwidth or min(HIGHEST_BANDWIDTH, 0.4 / (lag + link.lateness(period)))
    return _for_each(joints, [omega, 0, omega**2 / 10], integral)


def _for_each(joints: int, terms: Sequence[float], integral: bool) -> Array:
    gain: Array = 0.0 - np.kron(terms[: 3 if integral else 2], np.eye(joints))
    return gain


def balance_weights(
    arm: RigidArm,
    pose: Sequence[float],
    accelerations: bool,
    integral: bool,
    bandwidth: float | None,
) -> tuple[Array, Array]:
    """Return Q and R for an arm with passive joints, in which each joint counts by its inertia."""
    omega, inertia = bandwidth or BALANCE_BANDWIDTH, arm.inertia(pose)
    driven = [at for at, joint in enumerate(arm.joints) if not joint.passive]
    inertias = inertia.diagonal()
    sums = omega**6 / 25 * inertias[driven if integral else []]
    q = np.diag(np.concatenate([omega**4 * inertias, 2 * omega**2 * inertias, sums]))
    return q, np.diag(inertias[driven] if accelerations else 1 / inertias[driven])


def arm_weights(
    arm: RigidArm,
    pose: Sequence[float],
    period: float,
    integral: bool,
    bandwidth: float | None,
    link: Link = NO_LINK,
) -> tuple[Array, Array]:
    """Return Q and R for the model `arm.linearised(pose, period, integral)`.

    With H the harmonic mean of M(q) over the arm's range, and W = H + D / ω, they are R = W⁻¹ and
    Q = diag(ω⁴ W, 2 ω² H W⁻¹ H), and with `integral` also ω⁶ W / 25. A joint then has its poles
    near −ω, whether inertia or damping rules it. A `bandwidth` ω of None is lowered from
    min(30 rad/s, 0.2 / period) until the loop is stable in 48 poses spread over the range, at
    the link's loss, with commands a quarter later than its delay, and at least `DELAY_STEPS` late.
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
    late = max(DELAY_STEPS, math.ceil((1 + MARGIN) * link.steps))
    highest = min(HIGHEST_BANDWIDTH, 0.2 / period, 0.6 / link.lateness(period))
    for omega in (highest * 0.85**rung for rung in range(_TRIES)):
        gain = lqr_gain(models[0], *weights(omega))
        if all(is_stable(model, gain, late, link.loss) for model in models):
            return weights(omega)
    raise InputError(
        "no constant gain on the efforts holds this arm in every pose; give the plant "
        "compensation: dynamics, which suits every pose. Otherwise give it its rotor_inertia, or a "
        "bandwidth, which is checked in its pose alone"
        + (f", or raise rate from {1 / period:g} Hz" if period > _SLOW_PERIOD else "")
    )


def models_over_range(
    arm: RigidArm, pose: Sequence[float], period: float, integral: bool
) -> list[LinearModel]:
    """Return the arm's models in the 48 poses that its gain is designed for."""
    return [arm.linearised(q, period, integral) for q in _spread(arm, pose)]


def _spread(arm: RigidArm, pose: Sequence[float]) -> Array:
    """Return poses that fill the range evenly, and are the same on every machine."""
    pairs = list(zip(arm.joints, pose, strict=True))
    low = np.array([max(joint.lower, q - math.pi) for joint, q in pairs])
    high = np.array([min(joint.upper, q + math.pi) for joint, q in pairs])
    primes = [k for k in range(2, 400) if all(k % d for d in range(2, k))][: len(pairs)]
    shares = np.outer(np.arange(1, _POSES + 1), np.sqrt(primes)) % 1
    poses: Array = low + shares * (high - low)
    return poses
