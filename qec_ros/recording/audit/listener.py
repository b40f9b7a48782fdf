"""Follows the state through a session of any length. Nothing here sees a trace."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qec_ros.control.linear import Array, LinearModel
from qec_ros.loop.round_trips import NEW, StepLedger
from qec_ros.recording.audit.estimates import estimate_sizes, estimate_trajectory, independent_parts
from qec_ros.recording.audit.evidence import KeyRange
from qec_ros.recording.audit.knowledge import Knowledge
from qec_ros.recording.audit.words import read_states
from qec_ros.recording.traffic import Traffic

WINDOW = 512
"""Steps that are estimated together."""
_MARGIN = 64
"""Steps on each side that a window looks at too."""
_LENGTH = WINDOW + 2 * _MARGIN
_NUMBERS_AT_ONCE = 1_500_000
_LONG_GAP = 16
_AT_REST = 0.02

Numbers = NDArray[np.intp]


class Stretch(NamedTuple):
    """The estimates for the frames of one window.

    Attributes:
        steps: each frame's step.
        times: seconds of plant time since the session's first recorded frame.
        words: y, of shape (frames, states); NaN where a word gives nothing away.
        sizes, states: the estimates of |x| and of ±x. `states` needs the closed loop.
        sign_groups: entries of `states` with one number share an unknown sign. 0 is a known one.
    """

    steps: Array
    times: Array
    words: Array
    sizes: Array
    states: Array | None
    sign_groups: Numbers


def timed_words(traffic: Traffic, knowledge: Knowledge) -> Iterator[Array]:
    """Yield rows of step, time and y, one for each period. A lost frame's row is NaN."""
    (session,) = traffic.chosen
    ledger, period = StepLedger(session.first_step, session.first_ns), knowledge.period
    last_ns, elapsed = None, -period
    for batch, _ in traffic.batches():
        frames = batch[ledger.add(batch["step"], batch["received_ns"])[0] == NEW]
        if not len(frames):
            continue
        stamps = frames["sample_time_ns"]
        gaps = np.diff(stamps, prepend=stamps[0] if last_ns is None else last_ns) / 1e9
        gaps[gaps < 0] = period  # A simulator was reset. A trace counts it the same way.
        gaps[0] = period if last_ns is None else gaps[0]
        times = elapsed + np.cumsum(gaps)
        last_ns, elapsed = stamps[-1], times[-1]
        places = np.cumsum(np.clip(np.rint(gaps / period), 1, _MARGIN).astype(int)) - 1
        rows = np.full((places[-1] + 1, 2 + traffic.layout.states), np.nan)
        words = read_states(traffic.layout, knowledge.parameters, frames)
        rows[places] = np.column_stack((frames["step"], times, words))
        yield rows


def listen(
    traffic: Traffic, knowledge: Knowledge, loop: tuple[LinearModel, Array] | None
) -> Iterator[Stretch]:
    """Estimate the session window by window. `loop` is the plant and the gain, if known."""
    keys, states = KeyRange.of(knowledge.parameters), traffic.layout.states
    at_once = max(1, _NUMBERS_AT_ONCE // (_LENGTH * states * (states + 1)))
    parts = independent_parts(*loop) if loop and knowledge.parameters.cipher != "plain" else []
    overlap: Array | None = None
    for windows in _batched(_windows(timed_words(traffic, knowledge)), at_once):
        block = np.full((max(map(len, windows)), 2 + states, len(windows)), np.nan)
        for place, rows in enumerate(windows):
            block[: len(rows), :, place] = rows
        sizes, paths = _estimate(block[:, 2:], keys, knowledge.parameters.cipher, loop)
        for place, rows in enumerate(windows):
            present = np.isfinite(block[:, 0, place])
            present[: 0 if overlap is None else _MARGIN] = False
            present[_LENGTH - _MARGIN :] &= len(rows) < _LENGTH
            path = sizes[..., place] if paths is None else paths[..., place]
            for part in parts:
                path[:, part] *= _sign(path[:, part], None if overlap is None else overlap[:, part])
            overlap = path[WINDOW:]
            steps, times = block[present, :2, place].T
            found = None if paths is None else path[present]
            groups = _sign_groups(path[present], np.flatnonzero(present), parts)
            yield Stretch(
                steps, times, block[present, 2:, place], sizes[present, :, place], found, groups
            )


def _sign_groups(path: Array, places: Numbers, parts: list[Numbers]) -> Numbers:
    """Number the movements: the sign is lost when a part has come to rest, or over a long gap."""
    groups = np.zeros(path.shape, np.intp)
    after_gap = np.diff(places, prepend=places[:1]) > _LONG_GAP
    for part in parts if len(path) else ():
        sizes = np.abs(path[:, part])
        size = (sizes / (sizes.max(axis=0) + 1e-300)).max(axis=1)
        before, after = np.maximum.accumulate(size), np.maximum.accumulate(size[::-1])[::-1]
        resting = size < _AT_REST * np.minimum(before, after)
        leaving = np.append(False, resting[:-1] & ~resting[1:])
        groups[:, part] = groups.max() + 1 + np.cumsum(leaving | after_gap)[:, None]
    return groups


def _sign(path: Array, overlap: Array | None) -> float:
    """Return the sign with which a window goes on from the last one, or starts upward."""
    start = path[0, np.abs(path[0]).argmax()]
    return (
        -1.0 if (start if overlap is None else np.vdot(overlap, path[: len(overlap)])) < 0 else 1.0
    )


def _estimate(
    words: Array, keys: KeyRange, cipher: str, loop: tuple[LinearModel, Array] | None
) -> tuple[Array, Array | None]:
    """Where no word of a window gives anything away, the estimate stays at rest."""
    if cipher == "plain":
        return np.abs(np.nan_to_num(words)), np.nan_to_num(words)
    sizes, paths = np.zeros((2, *words.shape))
    if (telling := np.isfinite(words).any(axis=(0, 1))).any():
        chosen = np.ascontiguousarray(words[..., telling])
        with np.errstate(all="ignore"):  # A wrong model may overflow, and then scores badly.
            sizes[..., telling] = estimate_sizes(chosen, keys)
            if loop is not None:
                paths[..., telling] = estimate_trajectory(chosen, keys, *loop)
    sizes, paths = (np.where(np.abs(found) < 1e100, found, 0.0) for found in (sizes, paths))
    return sizes, None if loop is None else paths


def _windows(pieces: Iterable[Array]) -> Iterator[Array]:
    """Yield overlapping windows. The last, and only the last, is shorter than `_LENGTH`."""
    rows: Array | None = None
    for piece in pieces:
        rows = piece if rows is None else np.concatenate((rows, piece))
        while len(rows) >= _LENGTH:
            yield rows[:_LENGTH].copy()
            rows = rows[WINDOW:]
    if rows is not None:
        yield rows


def _batched(windows: Iterable[Array], size: int) -> Iterator[list[Array]]:
    batch = []
    for window in windows:
        batch.append(window)
        if len(batch) == size:
            yield batch
            batch = []
    if batch:
        yield batch
