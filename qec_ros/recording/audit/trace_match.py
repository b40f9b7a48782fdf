"""Lines a trace up with a recording, and refuses the trace of another run."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from qec_ros.ciphers.parameters import PAD_CIPHERS
from qec_ros.control.linear import Array
from qec_ros.errors import InputError
from qec_ros.recording.audit.evidence import KeyRange
from qec_ros.recording.audit.knowledge import Knowledge, gather_knowledge
from qec_ros.recording.audit.listener import WINDOW, timed_words
from qec_ros.recording.trace_file import STEP, TIME, TraceCursor, TraceFile
from qec_ros.recording.traffic import Frames, Session, Traffic

_FALSE_STARTS = 4
_LEAST_FIT = 0.5
_SESSIONS_TRIED = 3


def check_trace(trace: TraceFile, traffic: Traffic) -> str | None:
    """Refuse a trace that fits none of the longest sessions. Say why, if that can't be told."""
    if traffic.topics[0] is None:
        return "the bag has no state frames"
    refusals = []
    for session in sorted(traffic.chosen, key=lambda each: -each.frames)[:_SESSIONS_TRIED]:
        alone = _one_session(traffic, session)
        try:
            knowledge = gather_knowledge(alone, {})
        except InputError:
            knowledge = None
        if knowledge is None or knowledge.warnings:
            return "the bag lacks the sensor's public settings"
        first = _first_frames(alone, knowledge)
        try:
            find_offset(trace, alone, knowledge, first[:, STEP], first[:, TIME], first[:, 2:])
        except InputError as refusal:
            refusals.append(refusal)
            continue
        cipher = traffic.layout.cipher
        return f"{cipher}'s words say nothing of the state" if cipher in PAD_CIPHERS else None
    raise refusals[0]


def find_offset(
    trace: TraceFile,
    traffic: Traffic,
    knowledge: Knowledge,
    steps: Array,
    times: Array,
    words: Array,
) -> float:
    """Return the trace's time at the session's first frame, or refuse the trace of another run.

    `steps`, `times` and `words` are those of the session's first frames. A trace starts at the
    loop's first answered frame, which a bag may have missed.
    """
    session, opening, period = traffic.chosen[0], traffic.sessions[0], knowledge.period
    since_opening = (session.first_sample_ns - opening.first_sample_ns) / 1e9
    offsets = [since_opening + opening.first_step * period]
    for rows in trace.batches():
        offsets += rows[rows[:, STEP] == steps[0], TIME][:1].tolist()
        if rows[-1, STEP] >= steps[0]:
            break
    offsets += (-times[:_FALSE_STARTS]).tolist()
    truths = [TraceCursor(trace, period / 2).states_at(times + at) for at in offsets]
    tallies = [_agreement(truth, words, knowledge) for truth in truths]
    best = max(range(len(offsets)), key=lambda at: (tallies[at][0], tallies[at][1] > 0, -at))
    agreeing, compared = tallies[best]
    if not np.isfinite(truths[best]).any():
        raise InputError(f"--trace: {trace.path} does not cover the time of this recording")
    if agreeing < _LEAST_FIT * compared:
        raise InputError(
            f"--trace: {trace.path} does not fit the bag: no key turns its states into these "
            "words, with this alpha and these state_bounds. Give the trace of the same run"
        )
    return float(offsets[best])


def _one_session(traffic: Traffic, session: Session) -> Traffic:
    def batches() -> Iterator[tuple[Frames, Frames]]:
        for states, commands in traffic.batches():
            yield states[states["session"] == session.identifier], commands[:0]

    return replace(traffic, chosen=[session], batches=batches)


def _first_frames(traffic: Traffic, knowledge: Knowledge) -> Array:
    """Return the step, time and words of the session's first frames."""
    first = np.empty((0, 2 + traffic.layout.states))
    for rows in timed_words(traffic, knowledge):
        first = np.concatenate((first, rows[np.isfinite(rows[:, STEP])]))[:WINDOW]
        if len(first) == WINDOW:
            break
    return first


def _agreement(truth: Array, words: Array, knowledge: Knowledge) -> tuple[int, int]:
    """Count the frames that some key explains, and those that are large enough to tell."""
    keys, parameters = KeyRange.of(knowledge.parameters), knowledge.parameters
    lowest, highest = keys.lowest[:, 0], keys.highest[:, 0]
    bounds = np.array(parameters.state_bounds)
    slack = 3 * keys.rounding + 1e-12 + (1e-6 * bounds if parameters.cipher in PAD_CIPHERS else 0)
    x, y = np.abs(truth), np.abs(words)
    too_small, too_large = x < (y - slack) * lowest, x > (y + slack) * highest
    saturated = x > bounds
    telling = (np.maximum(y, x / highest) > 3 * slack).any(axis=1)
    wrong = (too_small | (too_large & ~saturated)).any(axis=1)
    return int((telling & ~wrong).sum()), int(telling.sum())
