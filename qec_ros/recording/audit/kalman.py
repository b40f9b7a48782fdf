"""Kalman recursions for x⁺ = M x + G w, whose first few states are measured one at a time.

Many independent problems are solved at once, along the last axis. Measurements and their
variances have the shape (steps, measured states, problems), the variances of w the shape
(steps, columns of G, problems), and the variances at the start (states, problems).
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from qec_ros.control.linear import Array

_MOST_HYPOTHESES = 32


class Dynamics(NamedTuple):
    """M, G, and the variances of x at the start and of w at each step."""

    transition: Array
    inlet: Array
    start: Array
    disturbance: Array

    def first_covariance(self) -> Array:
        """Return P at the start, of shape (states, states, problems)."""
        covariance: Array = np.eye(len(self.start))[..., None] * self.start
        return covariance

    def next_covariance(self, covariance: Array, step: int) -> Array:
        """Return M P Mᵀ + G Q Gᵀ."""
        kick = self.inlet @ (self.inlet[..., None] * self.disturbance[step])
        following: Array = _congruent(self.transition, covariance) + kick
        return following


class Smoothed(NamedTuple):
    """What the smoother finds.

    Attributes:
        states: the mean of each measured state, given all measurements.
        others_mean, others_variance: the belief in it without its own measurement.
        pull, stiffness: a w of variance q has the mean q · pull, and the variance
            q − q² · stiffness.
    """

    states: Array
    others_mean: Array
    others_variance: Array
    pull: Array
    stiffness: Array


def smooth(dynamics: Dynamics, values: Array, variances: Array) -> Smoothed:
    """Filter forward, then run the disturbance smoother back. Neither inverts a matrix."""
    steps, measured, problems = values.shape
    m, g = dynamics.transition, dynamics.inlet
    gains = np.empty((steps, measured, len(m), problems))
    news, totals, residuals, precisions = np.empty((4, *values.shape))
    mean: Array = np.zeros((len(m), problems))
    covariance = dynamics.first_covariance()
    for t in range(steps):
        for i in range(measured):
            totals[t, i] = np.abs(covariance[i, i]) + variances[t, i]
            gains[t, i] = gain = covariance[i] / totals[t, i]
            news[t, i] = values[t, i] - mean[i]
            mean += gain * news[t, i]
            covariance -= gain[:, None] * covariance[i]
        mean, covariance = m @ mean, dynamics.next_covariance(covariance, t)

    pull, stiffness = np.empty((2, *dynamics.disturbance.shape))
    score, information = np.zeros_like(mean), np.zeros_like(covariance)
    news, totals = news / totals, 1 / totals
    for t in reversed(range(steps)):
        pull[t] = g.T @ score
        stiffness[t] = (g[..., None] * (g.T @ information)).sum(axis=0)
        score, information = m.T @ score, _congruent(m.T, information)
        for i in reversed(range(measured)):
            gain = gains[t, i]
            leaning = (information * gain).sum(axis=1)
            residuals[t, i] = news[t, i] - (gain * score).sum(axis=0)
            precisions[t, i] = totals[t, i] + np.abs((gain * leaning).sum(axis=0))
            score[i] += residuals[t, i]
            information[i] -= leaning
            information[:, i] -= leaning
            information[i, i] += precisions[t, i]
    return Smoothed(
        values - variances * residuals,
        values - residuals / precisions,
        np.maximum(1 / precisions - variances, 1e-9 * variances),
        pull,
        np.abs(stiffness),
    )


def likeliest_signs(dynamics: Dynamics, sizes: Array, variances: Array) -> Array:
    """Return the signs, ±1, with which the measured sizes fit the dynamics best.

    It is a beam search with one filter for each hypothesis. All share one covariance, and of those
    that agree on every state's latest sign only the best goes on.
    """
    steps, measured, problems = sizes.shape
    beam = min(2**measured, _MOST_HYPOTHESES)
    rows = np.arange(problems)[:, None]
    means = np.zeros((problems, beam, len(dynamics.transition)))
    covariance = dynamics.first_covariance()
    costs = np.full((problems, beam), np.inf)
    costs[:, 0] = 0
    patterns = np.zeros((problems, beam), np.int64)
    choices = np.empty((steps, measured, problems, beam), np.int8)
    signs = np.repeat([1.0, -1.0], beam)
    for t in range(steps):
        for i in range(measured):
            total = np.abs(covariance[i, i]) + variances[t, i]
            gain = covariance[i] / total
            news = signs * sizes[t, i, :, None] - np.concatenate((means[..., i],) * 2, axis=1)
            costs = np.concatenate((costs, costs), axis=1) + news**2 / total[:, None]
            bit = 1 << i % 62
            patterns = np.concatenate((patterns & ~bit, patterns | bit), axis=1)
            order = np.lexsort((costs, patterns))
            patterns, costs = patterns[rows, order], costs[rows, order]
            costs[:, 1:][patterns[:, 1:] == patterns[:, :-1]] = np.inf
            best = np.argsort(costs, axis=1)[:, :beam]
            choices[t, i] = kept = order[rows, best]
            costs, patterns = costs[rows, best], patterns[rows, best]
            means = means[rows, kept % beam] + news[rows, kept, None] * gain.T[:, None]
            covariance -= gain[:, None] * covariance[i]
        means, covariance = means @ dynamics.transition.T, dynamics.next_covariance(covariance, t)
    found, place = np.empty_like(sizes), np.zeros(problems, int)
    for t in reversed(range(steps)):
        for i in reversed(range(measured)):
            choice = choices[t, i, rows[:, 0], place]
            found[t, i], place = signs[choice], choice % beam
    return found


def _congruent(matrix: Array, symmetric: Array) -> Array:
    """Return X S Xᵀ for each S along the last axis."""
    product = matrix @ (matrix @ symmetric).swapaxes(0, 1)
    return (product + product.swapaxes(0, 1)) / 2
