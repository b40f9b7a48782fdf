"""Scores estimates against a trace. This is the only part of the audit that sees one.

An error is ‖estimate − truth‖ / ‖truth‖ over all steps, so guessing zero scores 1.
"""

from __future__ import annotations

import numpy as np

from qec_ros.analysis.audit.evidence import KeyRange
from qec_ros.analysis.audit.knowledge import Knowledge
from qec_ros.analysis.audit.listener import Stretch
from qec_ros.analysis.trace_file import STEP, TIME, TraceCursor, TraceFile
from qec_ros.analysis.traffic import Traffic
from qec_ros.errors import InputError
from qec_ros.plants.linear import Array

_FALSE_STARTS = 4
_LEAST_FIT = 0.5


class Scorer:
    """Adds up the squared errors of a session's stretches, which must come in order."""

    def __init__(self, trace: TraceFile, traffic: Traffic, knowledge: Knowledge, first: Stretch):
        self.steps = 0
        self._half_bounds = np.array(knowledge.parameters.state_bounds) / 2
        self._offset = _find_offset(trace, traffic, knowledge, first)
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


def gain_in_trace(trace: TraceFile) -> Array | None:
    """Fit u = K x to a trace's first rows by least absolute error, which ignores key errors."""
    x, u = trace.first_rows[:, trace.states], trace.first_rows[:, trace.inputs]
    if np.linalg.matrix_rank(x) < x.shape[1]:
        return None
    rows = []
    for column in u.T:
        weights = np.ones(len(x))
        for _ in range(50):
            row = np.linalg.lstsq(x * weights[:, None], column * weights, rcond=None)[0]
            weights = (np.abs(x @ row - column) + 1e-9 * np.abs(column).max() + 1e-100) ** -0.5
        rows.append(row)
    return np.array(rows)


def _ratio(squares: float, total: float) -> float | None:
    return float(np.sqrt(squares / total)) if total else None


def _find_offset(trace: TraceFile, traffic: Traffic, knowledge: Knowledge, first: Stretch) -> float:
    """Return the trace's time at the session's first frame, or refuse the trace of another run.

    A trace starts at the loop's first answered frame, which a bag may have missed.
    """
    session, opening, period = traffic.chosen[0], traffic.sessions[0], knowledge.period
    since_opening = (session.first_sample_ns - opening.first_sample_ns) / 1e9
    offsets = [since_opening + opening.first_step * period]
    for rows in trace.batches():
        offsets += rows[rows[:, STEP] == first.steps[0], TIME][:1].tolist()
        if rows[-1, STEP] >= first.steps[0]:
            break
    offsets += (-first.times[:_FALSE_STARTS]).tolist()
    truths = [TraceCursor(trace, period / 2).states_at(first.times + at) for at in offsets]
    tallies = [_agreement(truth, first.words, knowledge) for truth in truths]
    best = max(range(len(offsets)), key=lambda at: (tallies[at][0], tallies[at][1] > 0, -at))
    agreeing, compared = tallies[best]
    if not np.isfinite(truths[best]).any():
        raise InputError(f"--trace: {trace.path} does not cover the time of this recording")
    if agreeing < _LEAST_FIT * compared:
        raise InputError(
            f"--trace: {trace.path} does not fit the bag: no key turns its states into these "
            "words. Give the trace of the same run, and that run's alpha and state_bounds"
        )
    return float(offsets[best])


def _agreement(truth: Array, words: Array, knowledge: Knowledge) -> tuple[int, int]:
    """Count the frames that some key explains, and those that are large enough to tell."""
    keys, parameters = KeyRange.of(knowledge.parameters), knowledge.parameters
    lowest, highest = keys.lowest[:, 0], keys.highest[:, 0]
    bounds = np.array(parameters.state_bounds)
    slack = 3 * keys.rounding + 1e-12 + (1e-6 * bounds if parameters.cipher == "pad" else 0)
    x, y = np.abs(truth), np.abs(words)
    too_small, too_large = x < (y - slack) * lowest, x > (y + slack) * highest
    saturated = x > bounds
    telling = (np.maximum(y, x / highest) > 3 * slack).any(axis=1)
    wrong = (too_small | (too_large & ~saturated)).any(axis=1)
    return int((telling & ~wrong).sum()), int(telling.sum())
