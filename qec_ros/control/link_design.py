"""The LQR problem on a link: a static gain of least expected cost, despite delay and loss.

The cost is Σ E(xᵀ Q x + uᵀ R u), averaged over the starts that would cost the same with no link.
It has no closed form for a static gain, so the LQR gain is followed downhill while the link is made
worse, stage by stage. For a margin, the cost on a link a quarter worse still is then added. That
optimum rings for long, so last the later steps are weighted up, by how much the link slowed it.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from qec_ros.control.delay import delayed_model, delayed_radius
from qec_ros.control.linear import Array, LinearModel
from qec_ros.control.lqr import lqr_gain, weight_matrix
from qec_ros.control.mean_square import NoisyLoop, is_stable

MARGIN = 0.25
"""The share by which the delay, and about the loss, may exceed what is stated."""

_STATES_IN_FLIGHT = 32
_LEAST_STAGES = 3
_MOST_SEARCHED_STATES = 120
"""Of n + 4 m. A larger loop gets no search: R is raised until it is stable on the link."""
_MOST_STRIDES = 16
_SPEED_REGAINED = 0.7
_ITERATIONS = 40
_DEARER_INPUTS = [4.0**power for power in range(12)]


@dataclass(frozen=True)
class _Link:
    """A delay, which need not be whole steps, a loss, and the radius that the loop must be in."""

    steps: float
    loss: float
    radius: float = 1.0

    def worse(self, share: float = 1.0) -> _Link:
        more = MARGIN * share
        return _Link(self.steps * (1 + more), self.loss * (1 + more * (1 - self.loss)))


def link_gain(
    model: LinearModel,
    q: ArrayLike,
    r: ArrayLike,
    steps: int,
    loss: float = 0.0,
    *,
    is_rough: bool = False,
) -> Array:
    """Return the gain for these LQR weights, on a link with this delay and loss.

    With neither it is `lqr_gain`. Where no gain is found that holds the link, it is the one that
    came nearest: `is_stable` tells. The same arguments always give the same gain.
    A rough gain holds the same links, but gets no margin and no damping, which take the most time.
    """
    gain = lqr_gain(model, q, r)
    if not (steps or loss):
        return gain
    q, r = weight_matrix("Q", q, model.states), weight_matrix("R", r, model.inputs)
    matrices = (tuple(map(tuple, matrix.tolist())) for matrix in (model.A, model.B, q, r, gain))
    return _designed(_Link(steps, loss), is_rough, *matrices).copy()


@lru_cache(maxsize=64)
def _designed(stated: _Link, is_rough: bool, *matrices: tuple[tuple[float, ...], ...]) -> Array:
    """Design from A, B, Q, R and the LQR gain. Sweeps and searches ask for one design often."""
    a, b, q, r, gain = map(np.array, matrices)
    model, (steps, loss) = LinearModel(a, b), (round(stated.steps), stated.loss)
    if model.states + (_LEAST_STAGES + 1) * model.inputs > _MOST_SEARCHED_STATES:
        gentler, worse = (lqr_gain(model, q, dear * r) for dear in _DEARER_INPUTS), stated.worse()
        return next(
            (k for k in gentler if is_stable(model, k, round(worse.steps), worse.loss)), gain
        )
    with np.errstate(all="ignore"):
        search = _Search(model, q, r, gain)
        if search.follow(lambda share: [_Link(share * steps, share * loss)]) < 1 or is_rough:
            return search.gain
        worse = stated.worse(search.approach(lambda share: [stated, stated.worse(share)]))
        slowed = delayed_radius(model, search.gain, steps) - delayed_radius(model, gain, 0)
        if (faster := _SPEED_REGAINED * slowed) > 0:
            search.approach(lambda share: [replace(stated, radius=1 - share * faster), worse])
    return search.gain


@dataclass(frozen=True)
class _Cost:
    """The cost of a gain, its slope, and the curvature's factors by input and by state."""

    value: float
    slope: Array
    by_input: Array
    by_state: Array


class _Search:
    """Improves `gain`, which starts as the LQR gain."""

    def __init__(self, model: LinearModel, q: Array, r: Array, gain: Array) -> None:
        self.gain = gain
        self._model, self._q, self._r = model, q, r
        self._stages = max(_STATES_IN_FLIGHT // model.inputs, _LEAST_STAGES)
        ideal = NoisyLoop(model, gain)
        ideal.mean_settles()
        price = ideal.summed(self._weight(ideal), backwards=True)[: model.states, : model.states]
        root = _inverse_root(price)
        self._starts = root @ root.T

    def follow(self, links_at: Callable[[float], list[_Link]]) -> float:
        """Go from the links at 0 to those at 1 in strides that stay stable, and say how far."""
        reached, stride = 0.0, 1.0
        for _ in range(_MOST_STRIDES):
            while not self._descend(links_at(share := min(reached + stride, 1))):
                if (stride := (share - reached) / 2) < 1e-3 * reached + 1e-9:
                    return reached
            if share == 1:
                self._descend(links_at(1))
                return 1.0
            reached, stride = share, 2 * stride
        return reached

    def approach(self, links_at: Callable[[float], list[_Link]]) -> float:
        """Follow, but keep clear of an end that is met: a gain there is good for nothing else."""
        before = self.gain
        if (reached := self.follow(links_at)) == 1:
            return 1.0
        self.gain, short = before, 0.8 * reached
        return short * self.follow(lambda share: links_at(share * short))

    def _descend(self, links: list[_Link]) -> bool:
        """Lower the sum of the costs on these links, or return False if one is unstable."""
        from scipy.optimize import minimize

        plants = []
        for link in links:
            late = delayed_model(self._model, link.steps, self._stages)
            plants.append((LinearModel(late.A / link.radius, late.B / link.radius), link.loss))
        start, first = self.gain, self._total(plants, self.gain)
        if first is None:
            return False
        # In these coordinates the curvature is near 1, and a step of 1 is a modest one.
        left = _inverse_root(first.by_input / first.value) / 10
        right = _inverse_root(first.by_state).T

        def moved(step: Array) -> Array:
            gain: Array = start + left @ step.reshape(start.shape) @ right
            return gain

        def merit(step: Array) -> tuple[float, Array]:
            """Minus the reciprocal of the cost, which goes smoothly to 0 where stability ends."""
            cost = self._total(plants, moved(step))
            if cost is None:
                return 0.0, np.zeros_like(step)
            ratio = first.value / cost.value
            return -ratio, (ratio / cost.value * left.T @ cost.slope @ right.T).ravel()

        options = {"maxfun": _ITERATIONS, "ftol": 1e-9, "gtol": 1e-7}
        best = minimize(merit, np.zeros(start.size), method="L-BFGS-B", jac=True, options=options)
        if best.fun < -1:
            self.gain = moved(best.x)
        return True

    def _total(self, plants: list[tuple[LinearModel, float]], gain: Array) -> _Cost | None:
        total = _Cost(0.0, *np.zeros((3, 1, 1)))
        for delayed, loss in plants:
            if (cost := self._cost(delayed, gain, loss)) is None:
                return None
            total = _Cost(
                total.value + cost.value,
                total.slope + cost.slope,
                total.by_input + cost.by_input,
                total.by_state + cost.by_state / len(plants),
            )
        return total

    def _cost(self, delayed: LinearModel, gain: Array, loss: float) -> _Cost | None:
        loop, n = NoisyLoop(delayed, gain, loss), self._model.states
        if not loop.mean_settles():
            return None
        entry, change, spread = loop.entry, loop.change, loss * (1 - loss)
        starts = np.zeros_like(loop.mean)
        starts[:n, :n] = self._starts
        weight = self._weight(loop)
        moment = _with_losses(loop.summed, starts, entry, spread * change, change)
        price = _with_losses(
            lambda x: loop.summed(x, backwards=True), weight, change.T, spread * entry.T, entry.T
        )
        if moment is None or price is None or not 0 < (value := np.sum(weight * moment)) < np.inf:
            return None
        by_input = entry.T @ price @ entry
        pull = (1 - loss) * entry.T @ price @ loop.mean + spread * by_input @ change
        return _Cost(float(value), 2 * pull @ moment[:, :n], (1 - loss) * by_input, moment[:n, :n])

    def _weight(self, loop: NoisyLoop) -> Array:
        weight, n, m = np.zeros(loop.mean.shape), self._model.states, self._model.inputs
        weight[:n, :n], weight[-m:, -m:] = self._q, self._r
        return weight


def _with_losses(
    summed: Callable[[Array], Array], source: Array, entry: Array, left: Array, right: Array
) -> Array | None:
    """Solve X = summed(source + entry V entryᵀ) with V = left X rightᵀ, if the noise V dies out."""
    from scipy.sparse.linalg import LinearOperator, gmres

    total = summed(source)
    if not left.any():
        return total
    first = left @ total @ right.T
    root = np.sqrt(np.diag(first)) + 1e-150
    scale = np.outer(root, root)

    def caused(scaled: Array) -> Array:
        return summed(entry @ (scaled.reshape(scale.shape) * scale) @ entry.T)

    def less_its_echo(scaled: Array) -> Array:
        return scaled.ravel() - (left @ caused(scaled) @ right.T / scale).ravel()

    operator = LinearOperator((scale.size, scale.size), less_its_echo, dtype=float)
    noise, failed = gmres(operator, (first / scale).ravel(), atol=0, restart=40, maxiter=1)
    if failed or not np.linalg.eigvalsh(noise.reshape(scale.shape))[0] > -1e-3:
        return None
    return total + caused(noise)


def _inverse_root(matrix: Array) -> Array:
    """Return W with Wᵀ X W = I, leaving out the directions in which X is next to nothing."""
    root = np.sqrt(np.abs(np.diag(matrix)))
    root = np.where(root > 1e-12 * root.max(), root, np.inf)
    sizes, directions = np.linalg.eigh(matrix / np.outer(root, root))
    inverse: Array = directions / np.sqrt(np.where(sizes > 1e-10, sizes, np.inf)) / root[:, None]
    return inverse
