"""Whole samples of the loop's joints, from a `joint_states` that several publishers may share."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

from qec_ros.loop.joint_sample import JointSample, UnusableSample

_SAME_ROUND = 0.75
"""Messages further apart than this share of a period are taken to be of different rounds."""


class _Reading(NamedTuple):
    heard_ns: int
    stamp_ns: int
    fields: tuple[float, ...]


class JointFeed:
    """Passes a message that has every joint, skips one that has none, and joins the others."""

    def __init__(
        self, joints: Sequence[str], period: float, timeout: float, now_ns: Callable[[], int]
    ) -> None:
        """Parts are aged by `now_ns`, as their publishers' clocks need not agree."""
        self._joints = tuple(dict.fromkeys(joints))
        self._round_ns = _SAME_ROUND * period * 1e9
        self._timeout_ns = timeout * 1e9
        self._now_ns = now_ns
        self._whole: Sequence[str] = self._joints
        self._parts: dict[str, _Reading] = {}
        self._lacking_since_ns: int | None = None
        self._joined_stamp_ns: int | None = None

    def hear(self, sample: JointSample, stamp_ns: int) -> tuple[JointSample, int] | None:
        """Return a whole sample and its stamp, if this message completes one.

        Raises `UnusableSample` once a joint has been absent for the timeout.
        """
        if not stamp_ns:  # Simulated time has yet to start.
            return None
        if sample.name is self._whole or set(sample.name).issuperset(self._joints):
            self._whole, self._lacking_since_ns = sample.name, None
            return sample, stamp_ns
        now_ns = self._now_ns()
        new = {
            name: _Reading(now_ns, stamp_ns, tuple(_entry(field, at) for field in sample[2:]))
            for at, name in enumerate(sample.name)
            if name in self._joints
        }
        self._parts = {
            name: part
            for name, part in (self._parts | new).items()
            if 0 <= now_ns - part.heard_ns <= self._timeout_ns
        }
        if len(self._parts) < len(self._joints):
            self._note_lack(now_ns)
            return None
        parts = [self._parts[name] for name in self._joints]
        # If this message opens a round, it stays for the rest of it, so that rounds fall in step.
        opens = now_ns - min(part.heard_ns for part in parts) > self._round_ns
        self._parts, self._lacking_since_ns = new if opens else {}, None
        if parts[0].stamp_ns == self._joined_stamp_ns:
            return None
        self._joined_stamp_ns = parts[0].stamp_ns
        fields = zip(*(part.fields for part in parts), strict=True)
        return JointSample(sample.frame_id, self._joints, *fields), parts[0].stamp_ns

    def _note_lack(self, now_ns: int) -> None:
        if self._lacking_since_ns is None or now_ns < self._lacking_since_ns:
            self._lacking_since_ns = now_ns
        if now_ns - self._lacking_since_ns > self._timeout_ns:
            absent = ", ".join(name for name in self._joints if name not in self._parts)
            raise UnusableSample(f"joint_states has no position of {absent}")


def _entry(field: Sequence[float], at: int) -> float:
    return field[at] if at < len(field) else math.nan
