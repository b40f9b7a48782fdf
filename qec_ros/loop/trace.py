"""The trace: a CSV file with each step's state, and the input then applied."""

from __future__ import annotations

import os
from collections.abc import Sequence
from pathlib import Path

from qec_ros.errors import InputError, RunError


def _private(path: str, flags: int) -> int:
    return os.open(path, flags, 0o600)


class TraceWriter:
    """Writes `step,time,x0,…,u0,…` to a new, private file, with every digit of each number.

    Where the encrypted vector is not the state, its `words` follow as `z0,…`.
    """

    def __init__(self, path: Path, states: int, inputs: int, words: int = 0) -> None:
        self.path = path
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            self._file = open(path, "x", buffering=1, opener=_private)  # noqa: SIM115
        except OSError as error:
            raise InputError(f"trace: {path} can't be made: {error.strerror}") from None
        counts = {"x": states, "u": inputs, "z": words}
        self._write(["step", "time", *(f"{k}{i}" for k, n in counts.items() for i in range(n))])

    def add(
        self,
        step: int,
        time: float,
        state: Sequence[float],
        inputs: Sequence[float],
        vector: Sequence[float] = (),
    ) -> None:
        """Write one row. `time` is plant time in seconds."""
        self._write(
            [str(step), *(repr(float(value)) for value in (time, *state, *inputs, *vector))]
        )

    def close(self) -> None:
        """Close the file."""
        self._file.close()

    def _write(self, cells: list[str]) -> None:
        try:
            self._file.write(",".join(cells) + "\n")
        except OSError as error:
            raise RunError(f"trace: {self.path} can't be written: {error.strerror}") from None
