"""Reads a trace, `step,time,x0,…,u0,…`, a batch of rows at a time."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from qec_ros.control.linear import Array
from qec_ros.errors import InputError
from qec_ros.recording.trace_text import TraceText

STEP, TIME = 0, 1
_BATCH_NUMBERS = 30_000


class TraceFile:
    """A trace of a loop with these dimensions. `states` and `inputs` are slices of its columns."""

    def __init__(self, path: Path, states: int, inputs: int) -> None:
        self.path = path
        self.states, self.inputs = slice(2, 2 + states), slice(2 + states, 2 + states + inputs)
        self._columns = ["step", "time"]
        self._columns += [f"x{i}" for i in range(states)] + [f"u{j}" for j in range(inputs)]
        if (first := next(self.batches(), None)) is None:
            raise InputError(f"--trace: {path} has no rows")
        self.first_rows = first

    def letter_of_states(self) -> str:
        """Return x, or z where the encrypted vector is not the plant's state."""
        with self.path.open("rb") as file:
            return "z" if TraceText(file, self._columns).has_vector else "x"

    def other_titles(self) -> list[str]:
        """Return the titles of the columns that `batches` leaves out unless it `takes_all`."""
        with self.path.open("rb") as file:
            return TraceText(file, self._columns, takes_all=True).others

    def batches(self, takes_all: bool = False) -> Iterator[Array]:
        """Yield the rows. A last one that a kill has cut off is left out."""
        latest = -np.inf
        try:
            with self.path.open("rb") as file:
                text = TraceText(file, self._columns, takes_all)
                for lines, rows in text.batches(max(_BATCH_NUMBERS // len(self._columns), 1)):
                    for back in np.flatnonzero(np.diff(rows[:, TIME], prepend=latest) < 0)[:1]:
                        raise InputError(f"line {lines[back]}: time goes back; sort by step")
                    latest = rows[-1, TIME]
                    yield rows
        except OSError as error:
            raise InputError(f"--trace: {self.path} can't be read: {error.strerror}") from None
        except InputError as error:
            raise InputError(f"--trace: {self.path} {error}") from None


class TraceCursor:
    """Looks up states by time, going forward through a trace."""

    def __init__(self, trace: TraceFile, tolerance: float) -> None:
        self._trace = trace
        self._tolerance = tolerance
        self._batches = trace.batches()
        self._rows: Array | None = next(self._batches)

    def states_at(self, times: Array) -> Array:
        """Return a state for each time; NaN where no row is within the tolerance."""
        columns = self._trace.states
        states = np.full((len(times), columns.stop - columns.start), np.nan)
        latest = np.max(times, initial=-np.inf, where=np.isfinite(times))
        while (rows := self._rows) is not None:
            near = np.searchsorted((rows[1:, TIME] + rows[:-1, TIME]) / 2, times)
            hit = np.abs(rows[near, TIME] - times) <= self._tolerance
            states[hit] = rows[near[hit], columns]
            if rows[-1, TIME] + self._tolerance >= latest:
                break
            self._rows = next(self._batches, None)
        return states
