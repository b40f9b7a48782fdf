"""How a run went, gathered step by step in bounded memory."""

from __future__ import annotations

import json
import math
from collections import deque
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

SETTLED_SHARE = 0.01
FAR_FROM_REST = "the plant ended far from rest"
FAR_FROM_ORDER = "the arm ended far from its reference"
UNFINISHED = "the arm did not finish its last order"
"""The fixed phrases of a `Shortfall`."""
_LATENCIES_KEPT = 20_000
_HELD_INPUTS_KEPT = 1000
_ROWS_AT_ONCE = 64
_ENDING = 0.1
"""The time constant, in seconds, over which a run's end is judged."""


@dataclass(frozen=True)
class Outcome:
    """The figures of a run. Times are in seconds, and sizes are Euclidean norms of the state.

    Attributes:
        missed_steps: those whose command was never applied in time.
        settled_at: from this time on the size stayed below `settled_below`; None if it ended above.
        squares: the sum of each state's squares over the steps that were not safe.
        moments: a matrix R with RᵀR = Σ z zᵀ over the answered steps, for z = (x, u). It gives the
            control error for a gain that whoever kept the score was never told.
        latencies: median and 99th percentile from state to command, over the latest steps.
        in_flight: the last steps, whose commands were still on their way.
        safe_steps, safe_at_end: the steps under the safe command: all, and the last in a row.
        ending: each state's root mean square over the last moments.
        blocked: the joints that could not follow their reference at the end.
        finished: whether the run reached the end of its `duration`.
        set_point_moved: whether a built-in plant got a new set point on the way.
        is_overdue: whether an arm's last order was refused, dropped, or held up by a wait.
        answered_moments, lost_moments: as `moments`, over the answered steps and over the lost
            ones. Both leave out the steps at which an input was at its limit.
        free_steps: how many steps each of those two is over.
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
    in_flight: int = 0
    safe_steps: int = 0
    safe_at_end: int = 0
    ending: list[float] = field(default_factory=list)
    blocked: list[str] = field(default_factory=list)
    finished: bool = False
    set_point_moved: bool = False
    is_overdue: bool = False
    answered_moments: list[list[float]] = field(default_factory=list)
    lost_moments: list[list[float]] = field(default_factory=list)
    free_steps: list[int] = field(default_factory=lambda: [0, 0])

    @property
    def answered_steps(self) -> int:
        """The steps whose command was applied."""
        return self.steps - self.missed_steps - self.in_flight

    def rms_control_error(self, gain: ArrayLike) -> float | None:
        """Return the rms of u − K x over the answered steps and the inputs, saturated or not."""
        return _rms_error(self.moments, gain, self.answered_steps)

    def rms_cipher_error(self, gain: ArrayLike) -> float | None:
        """Return the cipher's error: the rms of u − K x over the answered, unsaturated steps."""
        return _rms_error(self.answered_moments, gain, self.free_steps[0])

    def rms_link_error(self, gain: ArrayLike) -> float | None:
        """Return the link's error: the rms, over the unsaturated steps, of what losses caused.

        At a lost step that is the held input less the K x that was lost. At the others it is 0.
        """
        return _rms_error(self.lost_moments, gain, sum(self.free_steps))

    def rms_states(self, count: int) -> float:
        """Return the root mean square of the first `count` states, but for the safe steps."""
        return math.sqrt(sum(self.squares[:count]) / (max(self.steps - self.safe_steps, 1) * count))

    def save(self, path: Path) -> None:
        """Write the figures as JSON."""
        path.write_text(json.dumps(asdict(self)))

    @classmethod
    def load(cls, path: Path) -> Outcome:
        """Read what `save` wrote."""
        return cls(**json.loads(path.read_text()))


def _rms_error(moments: list[list[float]], gain: ArrayLike, steps: int) -> float | None:
    if steps <= 0:
        return None
    k = np.asarray(gain, dtype=float)
    residual = np.reshape(moments, (-1, sum(k.shape))) @ np.vstack([-k.T, np.eye(len(k))])
    return float(np.linalg.norm(residual) / math.sqrt(steps * len(k)))


class _Moments:
    """Sums z zᵀ over `count` rows z, as a triangular matrix R with RᵀR equal to that sum."""

    def __init__(self) -> None:
        self.count = 0
        self._rows: list[list[float]] = []
        self._folded = 0

    def add(self, row: list[float]) -> None:
        self.count += 1
        self._rows.append(row)
        if len(self._rows) >= self._folded + _ROWS_AT_ONCE:
            self._rows = self.matrix()
            self._folded = len(self._rows)

    def matrix(self, *others: _Moments) -> list[list[float]]:
        rows = [row for each in (self, *others) for row in each._rows]
        return np.asarray(np.linalg.qr(rows, mode="r")).tolist() if rows else []


class Scorecard:
    """Keeps score. The state has settled once it stays below `SETTLED_SHARE` of `scale`.

    Where only its first `judged` entries are outputs, its size is theirs. `ends` are where each
    input saturates.
    """

    def __init__(
        self, scale: float, judged: int | None = None, ends: Sequence[tuple[float, float]] = ()
    ) -> None:
        self._judged, self._ends = judged, ends
        self._settled_below = SETTLED_SHARE * scale
        self.blocked: list[str] = []
        self.finished = self.set_point_moved = self.is_overdue = False
        self._steps = self._answered = self._in_flight = self._safe_steps = self._safe_at_end = 0
        self._ending: list[float] = []
        self._time = self._first_size = self._last_size = 0.0
        self._settled_at: float | None = None
        self._squares: list[float] = []
        self._answers, self._saturated, self._losses = _Moments(), _Moments(), _Moments()
        self._held: deque[Sequence[float]] = deque(maxlen=_HELD_INPUTS_KEPT)
        self._latencies: deque[float] = deque(maxlen=_LATENCIES_KEPT)

    def add(
        self,
        time: float,
        state: Sequence[float],
        inputs: Sequence[float],
        latency: float | None,
        safe: bool = False,
    ) -> None:
        """Score one step. With no `latency`, it is missed unless `answer` is told otherwise."""
        weight = min((time - self._time) / _ENDING, 1.0)
        self._time, self._last_size = time, math.hypot(*state[: self._judged])
        squares = [x * x for x in state]
        if not self._steps:
            self._first_size, self._squares = self._last_size, [0.0] * len(state)
            self._ending = squares
        self._steps += 1
        self._held.append(inputs)
        pairs = zip(self._ending, squares, strict=True)
        self._ending = [mean + weight * (square - mean) for mean, square in pairs]
        self._safe_steps += safe
        self._safe_at_end = self._safe_at_end + 1 if safe else 0
        if not safe:
            self._squares = [a + b for a, b in zip(self._squares, squares, strict=True)]
        if not self._last_size < self._settled_below:
            self._settled_at = None
        elif self._settled_at is None:
            self._settled_at = time
        if latency is not None:
            self.answer(state, inputs, latency)

    def answer(
        self, state: Sequence[float], inputs: Sequence[float], latency: float, in_flight: int = 0
    ) -> None:
        """Note that a state's command is applied, while those of later states are `in_flight`."""
        self._answered, self._in_flight = self._answered + 1, in_flight
        self._latencies.append(latency)
        (self._saturated if self._saturates(inputs) else self._answers).add([*state, *inputs])
        self._held.clear()

    def lose(self, states: Sequence[Sequence[float]]) -> None:
        """Note the states whose commands were due at the latest steps, and never came."""
        for state, inputs in zip(reversed(states), reversed(self._held), strict=False):
            if not self._saturates(inputs):
                self._losses.add([*state, *inputs])

    def outcome(self) -> Outcome:
        """Return the figures so far."""
        latencies = np.percentile(self._latencies, [50, 99]).tolist() if self._latencies else []
        unanswered = max(self._steps - self._answered, 0)
        in_flight = min(self._in_flight, unanswered)
        return Outcome(
            self._steps,
            unanswered - in_flight,
            self._time,
            self._first_size,
            self._last_size,
            self._settled_below,
            self._settled_at,
            self._squares,
            self._answers.matrix(self._saturated),
            latencies,
            in_flight,
            self._safe_steps,
            self._safe_at_end,
            list(map(math.sqrt, self._ending)),
            self.blocked,
            self.finished,
            self.set_point_moved,
            self.is_overdue,
            self._answers.matrix(),
            self._losses.matrix(),
            [self._answers.count, self._losses.count],
        )

    def _saturates(self, inputs: Sequence[float]) -> bool:
        return not all(low < u < high for u, (low, high) in zip(inputs, self._ends, strict=False))
