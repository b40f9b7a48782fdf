"""Model predictive control as a taller matrix, and one step at the actuator.

With the Riccati solution P as its terminal weight, the best plan with no limits is the LQR's. Its
inputs, and the limited states that it predicts, are linear in the state: those rows are the
controller's matrix. Adding c_k to each planned input, with the LQR acting on the result, costs
Σ c_kᵀ (R + Bᵀ P B) c_k more. So the cheapest plan that keeps the limits is a least-distance
problem, which non-negative least squares solves (Lawson and Hanson, 1974).
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from qec_ros.control.linear import Array, LinearModel
from qec_ros.control.lqr import lqr_gain, weight_matrix

NO_LIMIT = 1e100
_SOFTNESS = 1e-4
"""Breaking a state's limit costs as much as a correction that moves it 1 / this as far."""
_ITERATIONS = 3
"""The most steps of the solver, for each side of a limit."""
_TOLERANCE = 1e-7


class Prediction(NamedTuple):
    """How the plan's rows depend on each part. They are all inputs, and then all limited states.

    The queue holds the inputs that act between the sample and its command, the newest first.
    """

    of_state: Array
    of_set_point: Array
    of_queue: Array
    of_corrections: Array


@dataclass(frozen=True, eq=False)
class MpcDesign:
    """All that the actuator knows of the problem.

    Attributes:
        A, B, K: the plant, and the LQR's gain.
        cost: R + Bᵀ P B.
        state_limits: the low and the high one of each state, or ∓`NO_LIMIT`.
        scales: a factor on each row of the matrix, so that the cipher rounds them all alike.
    """

    A: Array
    B: Array
    K: Array
    cost: Array
    state_limits: Array
    scales: Array
    horizon: int
    delay_steps: int

    def as_section(self) -> dict[str, Any]:
        """Return it in plain numbers and lists."""
        return {f.name: np.asarray(getattr(self, f.name)).tolist() for f in fields(self)}

    @classmethod
    def of_section(cls, section: Mapping[str, Any]) -> MpcDesign:
        """Read what `as_section` returned. Its numbers may have become text."""
        *arrays, horizon, delay = (np.array(section[f.name], dtype=float) for f in fields(cls))
        a, b, gain, cost, limits, scales = arrays
        return cls(a, b, gain, cost, limits, scales, int(horizon), int(delay))

    @property
    def limited(self) -> list[int]:
        """The places of the states that have a limit."""
        return limited_states(self.state_limits)

    @property
    def matrix(self) -> Array:
        """The controller's, of shape (rows, states)."""
        return self.scales[:, None] * self.prediction.of_state

    @property
    def predictor(self) -> Array:
        """What the actuator adds to the first input, for each entry of the queue."""
        return self.prediction.of_queue[: len(self.K)]

    def steady_inputs(self) -> Array:
        """Return the matrix that takes a set point to the inputs which come nearest to hold it."""
        return np.linalg.pinv(self.B) @ (np.eye(len(self.A)) - self.A)

    @cached_property
    def prediction(self) -> Prediction:
        """Follow the plant through the delay and the horizon, as a function of all four parts."""
        n, m = self.B.shape
        edges = np.cumsum([n, n, m * self.delay_steps, m * self.horizon])
        error, set_point, queue, corrections = np.vsplit(np.eye(edges[-1]), edges[:-1])
        drift, steady = (self.A - np.eye(n)) @ set_point, self.steady_inputs() @ set_point
        for queued in queue.reshape(-1, m, edges[-1])[::-1]:
            error = self.A @ error + self.B @ queued + drift
        inputs, states = [], []
        for correction in corrections.reshape(-1, m, edges[-1]):
            inputs.append(self.K @ error + steady + correction)
            error = self.A @ error + self.B @ inputs[-1] + drift
            states.append((error + set_point)[self.limited])
        return Prediction(*np.hsplit(np.vstack(inputs + states), edges[:-1]))


def limited_states(state_limits: Array) -> list[int]:
    """Return the places of the states that have a limit."""
    return [at for at, ends in enumerate(state_limits) if np.abs(ends).min() < NO_LIMIT]


def design_mpc(
    model: LinearModel, q: ArrayLike, r: ArrayLike, horizon: int, state_limits: Array, delay: int
) -> MpcDesign:
    """Return the design for these LQR weights, with commands that act `delay` steps late."""
    from scipy.linalg import solve_discrete_are

    gain = lqr_gain(model, q, r)
    q, r = weight_matrix("Q", q, model.states), weight_matrix("R", r, model.inputs)
    cost = r + model.B.T @ solve_discrete_are(model.A, model.B, q, r) @ model.B
    design = MpcDesign(model.A, model.B, gain, cost, state_limits, np.ones(0), horizon, delay)
    of_inputs, of_states = np.vsplit(np.abs(design.prediction.of_state), [horizon * model.inputs])
    shares = (of_states / np.maximum(of_inputs.max(axis=0), 1e-300)).max(axis=1)
    scales = 2.0 ** -np.ceil(np.log2(np.clip(shares, 1e-6, 1e6)))
    return replace(design, scales=np.concatenate([np.ones(len(of_inputs)), scales]))


class Planner:
    """The actuator's step: from the decrypted rows to an input that keeps the limits.

    Args:
        design: the problem.
        input_range: the low and the high end of each input.
    """

    def __init__(self, design: MpcDesign, input_range: ArrayLike) -> None:
        from scipy.optimize import nnls  # Here, so that the first correction does not wait for it.

        self._design, self._nnls = design, nnls
        self._inputs, horizon = len(design.K), design.horizon
        of_states = design.state_limits[design.limited]
        ends = np.vstack([np.tile(input_range, (horizon, 1)), np.tile(of_states, (horizon, 1))])
        self._low, self._high = ends.T
        # In these coordinates a correction costs its squared length.
        root = np.linalg.inv(np.linalg.cholesky(design.cost)).T
        self._effects = design.prediction.of_corrections @ np.kron(np.eye(horizon), root)
        reach = np.linalg.norm(self._effects[horizon * self._inputs :], axis=1)
        most = np.tile(reach.reshape(horizon, len(of_states)).max(axis=0), horizon)
        slacks = np.vstack([np.zeros((horizon * self._inputs, len(most))), np.diag(most)])
        self._soft_effects = np.hstack([self._effects, _SOFTNESS * slacks])

    def plan(self, rows: Array, set_point: ArrayLike, queue: Array) -> Array:
        """Return the plan with no limits, in absolute terms; or one for each of several runs."""
        prediction = self._design.prediction
        known = prediction.of_set_point @ np.asarray(set_point) + queue @ prediction.of_queue.T
        plan: Array = rows / self._design.scales + known
        return plan

    def is_within_limits(self, plan: Array) -> Any:
        """Tell whether a plan needs no correction; or that for each of several."""
        return ((self._low <= plan) & (plan <= self._high)).all(axis=-1)

    def first_inputs(self, plan: Array) -> tuple[Array, bool]:
        """Return the inputs to apply now, and whether the plan could keep the states' limits."""
        m, is_kept = self._inputs, True
        inputs = plan[:m]
        if not self.is_within_limits(plan):
            if (correction := self._least(self._effects, plan, 1)) is None:
                correction, is_kept = self._least(self._soft_effects, plan, 1 / _SOFTNESS), False
            if correction is not None:
                inputs = inputs + self._effects[:m] @ correction[: self._effects.shape[1]]
        low, high = self._low[:m], self._high[:m]
        near = 1e-9 * (high - low)  # The solver leaves an input a hair off the limit that it is at.
        return np.select([inputs < low + near, inputs > high - near], [low, high], inputs), is_kept

    def _least(self, effects: Array, plan: Array, size: float) -> Array | None:
        """Return the shortest y that keeps plan + effects y within the limits; None if none does.

        `size` is about how much longer y is than the way to the furthest limit.
        """
        lengths = np.tile(np.linalg.norm(effects, axis=1), 2)
        needs = np.concatenate([self._low - plan, plan - self._high])
        is_movable = lengths > 0
        if size == 1 and (needs[~is_movable] > 0).any():
            return None
        kept = is_movable & (needs > -NO_LIMIT / 2)
        directions = np.vstack([effects, -effects])[kept] / lengths[kept, None]
        distances = needs[kept] / lengths[kept]
        if not (unit := distances.max()) > 0:
            return np.zeros(effects.shape[1])
        system = np.vstack([directions.T, distances / (unit * size)])
        target = np.zeros(len(system))
        target[-1] = 1
        try:
            weights, _ = self._nnls(system, target, maxiter=_ITERATIONS * len(distances))
        except RuntimeError:
            return None
        residual = system @ weights - target
        if not residual[-1] < 0:
            return None
        shortest: Array = unit * size * residual[:-1] / -residual[-1]
        misses = (distances - directions @ shortest).max()
        return shortest if size != 1 or misses <= _TOLERANCE * unit else None
