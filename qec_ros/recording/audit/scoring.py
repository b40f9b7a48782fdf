"""Scores estimates against a trace. This is the only part of the audit that sees one.

An error is ‖estimate − truth‖ / ‖truth‖ over all steps, so guessing zero scores 1.
"""

from __future__ import annotations

import numpy as np

from qec_ros.control.linear import Array
from qec_ros.recording.audit.knowledge import Knowledge
from qec_ros.recording.audit.listener import Stretch
from qec_ros.recording.audit.trace_match import find_offset
from qec_ros.recording.trace_file import TraceCursor, TraceFile
from qec_ros.recording.traffic import Traffic

_LARGE_INPUT = 0.1  # of the largest
_MOST_UNEXPLAINED = 0.05


class Scorer:
    """Adds up the squared errors of a session's stretches, which must come in order."""

    def __init__(self, trace: TraceFile, traffic: Traffic, knowledge: Knowledge, first: Stretch):
        self.steps = 0
        self._half_bounds = np.array(knowledge.parameters.state_bounds) / 2
        self._offset = find_offset(trace, traffic, knowledge, first.steps, first.times, first.words)
        self._cursor = TraceCursor(trace, knowledge.period / 2)
        self._truth, self._size, self._middle, self._path = np.zeros((4, traffic.layout.states))

    def add(self, stretch: Stretch) -> tuple[Array, Array]:
        """Score a stretch. Return its true states (NaN if not traced), and their true signs."""
        truth = self._cursor.states_at(stretch.times + self._offset)
        known = np.isfinite(truth[:, 0])
        x, signs = truth[known], np.ones(truth.shape)
        self.steps += len(x)
        self._truth += (x**2).sum(axis=0)
        self._size += ((stretch.sizes[known] - np.abs(x)) ** 2).sum(axis=0)
        self._middle += ((self._half_bounds - np.abs(x)) ** 2).sum(axis=0)
        if stretch.states is not None:
            groups = stretch.sign_groups
            leaning = np.bincount(groups.ravel(), np.nan_to_num(stretch.states * truth).ravel())
            signs[(leaning[groups] < 0) & (groups > 0)] = -1
            self._path += (((signs * stretch.states)[known] - x) ** 2).sum(axis=0)
        return truth, signs

    def size_errors(self, state: int) -> tuple[float | None, float | None]:
        """Return the error of a state's size, and of the better guess: 0, or half its bound."""
        truth = self._truth[state]
        return _ratio(self._size[state], truth), _ratio(min(self._middle[state], truth), truth)

    def trajectory_errors(self) -> tuple[float | None, float | None]:
        """Return the error of the trajectory, and of the guess that the state is 0."""
        truth = self._truth.sum()
        return _ratio(self._path.sum(), truth), _ratio(truth, truth)


def gain_errors(found: Array, truth: Array, knowledge: Knowledge) -> tuple[float | None, ...]:
    """Return the gain's error, and that of a guess from the public bounds, given the true signs."""
    total = float((truth**2).sum())
    guesses = [total]
    if knowledge.parameters.cipher in ("quantized", "pad"):
        guess = 0.75 * np.array(knowledge.parameters.gain_bounds)
        guesses.append(float(((guess - np.abs(truth)) ** 2).sum()))
    return _ratio(((found - truth) ** 2).sum(), total), _ratio(min(guesses), total)


def gain_in_trace(trace: TraceFile, delay_steps: int = 0) -> Array | None:
    """Fit u = K x to a trace's first rows by least absolute error, which ignores key errors.

    Each input is paired with the state `delay_steps` before it. The result is None where no gain
    explains the inputs: those of an arm hold its weight and its dynamics too.
    """
    u = trace.first_rows[delay_steps:, trace.inputs]
    x = trace.first_rows[: len(u), trace.states]
    if len(x) <= x.shape[1] or np.linalg.matrix_rank(x) < x.shape[1]:
        return None
    rows = []
    for column in u.T:
        weights = np.ones(len(x))
        for _ in range(50):
            row = np.linalg.lstsq(x * weights[:, None], column * weights, rcond=None)[0]
            weights = (np.abs(x @ row - column) + 1e-9 * np.abs(column).max() + 1e-100) ** -0.5
        large = np.abs(column) >= _LARGE_INPUT * np.abs(column).max()
        unexplained = np.median(np.abs(x @ row - column)[large])
        if unexplained > _MOST_UNEXPLAINED * np.median(np.abs(column[large])):
            return None
        rows.append(row)
    return np.array(rows)


def _ratio(squares: float, total: float) -> float | None:
    return float(np.sqrt(squares / total)) if total else None
