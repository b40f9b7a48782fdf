"""The trace: a CSV file with each step's state, and the input then applied."""

from __future__ import annotations

import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from qec_ros.control.description import SignalNames
from qec_ros.control.robots import Arm
from qec_ros.errors import InputError, RunError
from qec_ros.keys.private_folder import owner_only

_OWN_COLUMN = re.compile(r"step|time|[xuz]\d+", re.IGNORECASE)
_FORMULA = re.compile(r"^[=+\-@]")
"""How a cell begins that a spreadsheet would compute. After an apostrophe it is text."""
_KINDS = ("state", "input", "output")


def joint_columns(arm: Arm) -> SignalNames:
    """Name what an arm's trace has in the place of outputs: each position, then each reference."""
    titles = [
        f"{joint.name} {what} ({'m' if joint.slides else 'rad'})"
        for what in ("position", "reference")
        for joint in arm.joints
    ]
    return SignalNames(outputs=tuple(titles))


class TraceWriter:
    """Writes `step,time,x0,…,u0,…` to a new, private file, with every digit of each number.

    Where the encrypted vector is not the state, its `words` follow as `z0,…`. Last, each signal
    that has a name gets a column under that name. So the numbered columns are in every trace, and
    in the same places.
    """

    def __init__(
        self, path: Path, states: int, inputs: int, words: int = 0, names: SignalNames | None = None
    ) -> None:
        self.path = path
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            self._file = open(path, "x", buffering=1, encoding="utf-8", opener=owner_only)  # noqa: SIM115
        except OSError as error:
            raise InputError(f"trace: {path} can't be made: {error.strerror}") from None
        counts = {"x": states, "u": inputs, "z": words}
        numbered = [f"{k}{i}" for k, n in counts.items() for i in range(n)]
        self._named: dict[str, tuple[int, int]] = {}
        for kind, of_a_kind in enumerate(names or ()):
            for place, name in enumerate(of_a_kind):
                title = _FORMULA.sub(r"'\g<0>", re.sub(r'[,;|"]', " ", name).strip())
                while title in self._named:
                    title += f" ({_KINDS[kind]})"
                if not _OWN_COLUMN.fullmatch(name):
                    self._named[title] = kind, place
        self._write(["step", "time", *numbered, *self._named])

    def add(
        self,
        step: int,
        time: float,
        state: Sequence[float],
        inputs: Sequence[float],
        vector: Sequence[float] = (),
        outputs: Sequence[float] = (),
    ) -> None:
        """Write one row. `time` is plant time in seconds."""
        named = [(state, inputs, outputs)[kind][place] for kind, place in self._named.values()]
        numbers = (time, *state, *inputs, *vector, *named)
        self._write([str(step), *(repr(float(number)) for number in numbers)])

    def close(self) -> None:
        """Close the file."""
        with suppress(OSError):  # Each row is written as it comes, so `add` has raised this before.
            self._file.close()

    def _write(self, cells: list[str]) -> None:
        try:
            self._file.write(",".join(cells) + "\n")
        except OSError as error:
            raise RunError(f"trace: {self.path} can't be written: {error.strerror}") from None
