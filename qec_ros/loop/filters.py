"""The sensor's side of a compiled law: from the outputs, and the inputs applied, to the vector."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Sequence

import numpy as np

from qec_ros.config.robot_settings import SensorSettings
from qec_ros.control.filter_bank import FilterBank
from qec_ros.errors import InputError

_MENDED_STEPS = 32
"""News of an input is put in its place up to this many steps late."""


class Filters:
    """Runs the bank, one step a sample. Until it hears of another input, the last one is held.

    Attributes:
        set_point: what is taken from the outputs.
        time_ns: the stamp of the latest sample, if there has been one.
        has_run: whether the plant has been driven before. The filters then begin at rest on the
            present outputs and input, so that the command does not jump. Otherwise they begin at
            zero, as the state of the controller itself would.
    """

    def __init__(self, bank: FilterBank, settings: SensorSettings) -> None:
        self.set_point: Sequence[float] = settings.set_point or [0.0] * bank.outputs
        self.has_run = False
        self.time_ns: int | None = None
        self._bank = bank
        self._bounds = settings.state_bounds[: bank.outputs]
        self._period_ns = 1e9 / settings.rate
        self._longest_gap = settings.max_missed_steps
        model = bank.model()
        self._step_matrix = np.hstack([model.A, model.B])
        self._inputs: Sequence[float] = [0.0] * bank.inputs
        self._coming: deque[tuple[int, Sequence[float]]] = deque()
        self._vectors: deque[list[float]] = deque(maxlen=_MENDED_STEPS + 1)
        self._unheard_steps = 0

    def step(self, measured: Sequence[float], time_ns: int) -> list[float]:
        """Return the vector of the sample with this stamp. Only its outputs can pass their bounds.

        Samples that were skipped are taken to lie on a straight line.
        """
        errors = [y - wanted for y, wanted in zip(measured, self.set_point, strict=False)]
        if not math.isfinite(sum(errors)):  # The sensor refuses this vector, and counts why.
            return errors + [0.0] * (self._bank.size - len(errors))
        within = [min(max(e, -bound), bound) for e, bound in zip(errors, self._bounds, strict=True)]
        last_ns, self.time_ns = self.time_ns or 0, time_ns
        steps = round((time_ns - last_ns) / self._period_ns)
        if not self._vectors or not 0 <= steps <= self._longest_gap:
            self._begin(within)
        elif time_ns != last_ns:  # A plant in lockstep may offer a sample again.
            for left in range(steps, 1, -1):
                pairs = zip(self._vectors[-1], within, strict=False)
                between = [last + (now - last) / left for last, now in pairs]
                self._advance(between, time_ns - (left - 1) * self._period_ns)
            self._advance(within, time_ns)
        return errors + self._vectors[-1][len(errors) :]

    def on_input_applied(self, inputs: Sequence[float], from_ns: int | None = None) -> None:
        """Note the feedback that is applied from the sample with this stamp on; or from now."""
        if self._unheard_steps > 2 * self._longest_gap:  # The input was not known for too long.
            self.forget()
        self._unheard_steps, late = 0, 0
        if self._vectors and from_ns is not None and self.time_ns is not None:
            late = round((self.time_ns - from_ns) / self._period_ns)
            if -self._longest_gap <= late < 0:
                self._coming.append((from_ns, inputs))
                return
        self._coming.clear()
        self._inputs = inputs
        if late > 0:
            redone = [self._vectors.pop() for _ in range(min(late, len(self._vectors) - 1))]
            for vector in reversed(redone):
                self._vectors.append(self._following(vector[: self._bank.outputs]))

    def forget(self) -> None:
        """Begin again at the next sample."""
        self._vectors.clear()

    def _begin(self, outputs: list[float]) -> None:
        self.forget()
        self.on_input_applied(self._coming[-1][1] if self._coming else self._inputs)
        if self.has_run:
            self._vectors.append(self._bank.at_rest(outputs, self._inputs).tolist())
        else:
            self._vectors.append(outputs + [0.0] * (self._bank.size - len(outputs)))

    def _advance(self, outputs: list[float], time_ns: float) -> None:
        while self._coming and self._coming[0][0] < time_ns - self._period_ns / 2:
            self._inputs = self._coming.popleft()[1]
        self._vectors.append(self._following(outputs))
        self._unheard_steps += 1

    def _following(self, outputs: list[float]) -> list[float]:
        vector: list[float] = self._step_matrix.dot([*self._vectors[-1], *self._inputs]).tolist()
        vector[: len(outputs)] = outputs
        return vector


def moved_set_point(
    present: Sequence[float], names: Sequence[str], positions: Sequence[float]
) -> list[float]:
    """Return the set point with these positions: for the outputs named, or else for all."""
    outputs = dict(zip((f"y{i}" for i in range(len(present))), present, strict=True))
    names = names or list(outputs)
    if len(names) != len(positions) or not outputs.keys() >= set(names):
        raise InputError(f"give one position for each name, from y0 to y{len(present) - 1}")
    if not all(abs(position) <= 1e12 for position in positions):
        raise InputError("a position is too large, or not a number")
    return list((outputs | dict(zip(names, positions, strict=True))).values())
