"""Tells new frames from late and repeated ones, and counts those that never came."""

from __future__ import annotations

import bisect

import numpy as np
from numpy.typing import NDArray

NEW, LATE, REPEATED, IMPOSSIBLE = range(4)
_MOST_GAPS = 10_000
_FASTEST = 100_000
"""Steps a second, and also the steps that a frame may be ahead of that."""


class Ledger:
    """The steps of one session on one link. Steps before the first one seen are not lost."""

    def __init__(self, first_step: int, first_ns: int) -> None:
        self.lost = 0
        self._first = first_step, first_ns
        self._first_seen = 0
        self._highest: int | None = None
        self._gaps: list[tuple[int, int]] = []

    def add(
        self, steps: NDArray[np.int64], received_ns: NDArray[np.int64]
    ) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        """Return each frame's kind, and the change that it makes to the number lost."""
        reach = self._first[0] + _FASTEST * (1 + np.abs(received_ns - self._first[1]) / 1e9)
        possible = steps <= reach
        kinds, losses = np.where(possible, NEW, IMPOSSIBLE), np.zeros(len(steps), np.int64)
        if not possible.any():
            return kinds, losses
        if self._highest is None:
            self._first_seen = int(steps[possible][0])
            self._highest = self._first_seen - 1
            self._gaps.append((0, self._first_seen))  # Jitter may bring earlier ones yet.
        highest = np.maximum.accumulate(np.append(self._highest, np.where(possible, steps, -1)))
        for at in np.flatnonzero(possible & (steps != highest[:-1] + 1)).tolist():
            step, before = int(steps[at]), int(highest[at])
            if step > before:
                self._gaps.append((before + 1, step))
                losses[at] = step - before - 1
            elif self._fill(step):
                kinds[at], losses[at] = LATE, -1 if step > self._first_seen else 0
            else:
                kinds[at] = REPEATED
        del self._gaps[:-_MOST_GAPS]
        self._highest = int(highest[-1])
        self.lost += int(losses.sum())
        return kinds, losses

    def _fill(self, step: int) -> bool:
        at = bisect.bisect_right(self._gaps, step, key=lambda gap: gap[0]) - 1
        if at < 0 or step >= self._gaps[at][1]:
            return False
        start, end = self._gaps[at]
        self._gaps[at : at + 1] = [
            gap for gap in ((start, step), (step + 1, end)) if gap[0] < gap[1]
        ]
        return True
