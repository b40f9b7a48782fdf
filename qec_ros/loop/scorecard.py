"""How a run went, gathered step by step in bounded memory."""

from __future__ import annotations

import json
import math
from collections import deque
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

SETTLED_SHARE = 0.01
_LATENCIES_KEPT = 20_000
_ROWS_AT_ONCE = 64


@dataclass(frozen=True)
class Outcome:
    """The figures of a run. Times are in seconds, and sizes are Euclidean norms of the state.

    Attributes:
        settled_at: from this time on the size stayed below `settled_below`; None if it ended above.
        squares: the sum of each state's squares over all steps.
        moments: a matrix R with RᵀR = Σ z zᵀ over the answered steps, for z = (x, u). It gives the
            control error for a gain that whoever kept the score was never told.
        latencies: median and 99th percentile from state to command, over the latest steps.
    """

    steps: int
    missed_steps: int
    time: float
    first_size: float
    last_size: float
    settled_below: float
    settled_at: float | None
    squares: list[float]
    moments: list[list[float]]
    latencies: list[float]

    def rms_control_error(self, gain: ArrayLike) -> float | None:
        """Return the root mean square of u − K x over the answered steps and the inputs."""
        if not self.moments:
            return None
        k = np.asarray(gain, dtype=float)
        residual = np.array(self.moments) @ np.vstack([-k.T, np.eye(len(k))])
        return float(
            np.linalg.norm(residual) / math.sqrt((self.steps - self.missed_steps) * len(k))
        )

    def rms_states(self, count: int) -> float:
        """Return the root mean square of the first `count` states over all steps."""
        return math.sqrt(sum(self.squares[:count]) / (self.steps * count))

    def save(self, path: Path) -> None:
        """Write the figures as JSON."""
        path.write_text(json.dumps(asdict(self)))

    @classmethod
    def load(cls, path: Path) -> Outcome:
        """Read what `save` wrote."""
        return cls(**json.loads(path.read_text()))


class Scorecard:
    """Keeps score. The state has settled once it stays below `SETTLED_SHARE` of `scale`."""

    def __init__(self, scale: float) -> None:
        self._settled_below = SETTLED_SHARE * scale
        self._steps = self._missed = 0
        self._time = self._first_size = self._last_size = 0.0
        self._settled_at: float | None = None
        self._squares: list[float] = []
        self._rows: list[list[float]] = []
        self._rows_folded = 0
        self._latencies: deque[float] = deque(maxlen=_LATENCIES_KEPT)

    def add(
        self, time: float, state: Sequence[float], inputs: Sequence[float], latency: float | None
    ) -> None:
        """Score one step. `latency` is None if its command did not come before the next step."""
        self._time, self._last_size = time, math.hypot(*state)
        if not self._steps:
            self._first_size, self._squares = self._last_size, [0.0] * len(state)
        self._squares = [total + x * x for total, x in zip(self._squares, state, strict=True)]
        self._steps += 1
        if not self._last_size < self._settled_below:
            self._settled_at = None
        elif self._settled_at is None:
            self._settled_at = time
        if latency is None:
            self._missed += 1
            return
        self._latencies.append(latency)
        self._rows.append([*state, *inputs])
        if len(self._rows) >= self._rows_folded + _ROWS_AT_ONCE:
            self._fold()

    def outcome(self) -> Outcome:
        """Return the figures so far."""
        self._fold()
        latencies = np.percentile(self._latencies, [50, 99]).tolist() if self._latencies else []
        return Outcome(
            self._steps,
            self._missed,
            self._time,
            self._first_size,
            self._last_size,
            self._settled_below,
            self._settled_at,
            self._squares,
            list(self._rows),
            latencies,
        )

    def _fold(self) -> None:
        if self._rows:
            self._rows = np.asarray(np.linalg.qr(self._rows, mode="r")).tolist()
            self._rows_folded = len(self._rows)
