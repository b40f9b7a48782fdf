"""Many runs at each value of one setting, beside what the analysis predicts."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from qec_ros.analysis.batch import Runs, check_size, simulate_runs
from qec_ros.analysis.check import Check, check_loop
from qec_ros.analysis.simulation import Progress
from qec_ros.config import kinds, values
from qec_ros.config.load import load_settings
from qec_ros.config.plant_section import demo_loop
from qec_ros.config.resolve import Loop, read_loop
from qec_ros.config.table import USER_SETTINGS
from qec_ros.errors import InputError, KeyAbort, named, unknown_name

MAX_POINTS = 1000
_POINTS_IN_A_RANGE = 11


@dataclass(frozen=True, eq=False)
class Point:
    """One value of a sweep. `runs` is None where the key source would release no key."""

    value: object
    check: Check
    runs: Runs | None


class Sweep:
    """The loops at each value of the setting `name`. All are checked before any is run.

    >>> sweep = Sweep("bandwidth_bits", [12, 13], {"key_error_rate": 0, "seed": 1}, runs=20)
    >>> coarse, fine = (point.runs.rms_control_error for point in sweep.run())
    >>> round(coarse / fine)
    2

    Args:
        name: the setting to vary, or an entry of a section, such as `controller.lqr.R`.
        sweep_values: its values, each as `load_loop` takes it.
        settings: the other settings, as for `load_loop`.
        runs: how many runs to make at each value.

    Attributes:
        loops: the loop at each value.
        steps: the steps of all values together, for a progress bar.

    Raises:
        InputError: there is no value, `name` is unknown or is in `settings` too, or the loop is
            refused at some value.
    """

    def __init__(
        self,
        name: str,
        sweep_values: Iterable[object],
        settings: Mapping[str, object] | None = None,
        *,
        runs: int = 100,
    ) -> None:
        self.name, self.runs, self.steps = name, runs, 0
        self.loops: list[Loop] = []
        self._values: list[object] = []
        for value in sweep_values:
            read, layer = with_value(settings or {}, name, value)
            with named(f"at {name}={kinds.show(read)[:60]}"):
                loop = read_loop(layer)
                self.steps += check_size(loop, runs)
            self.loops.append(loop)
            self._values.append(read)
        if not self.loops:
            raise InputError(f"{name}: a sweep needs at least one value")

    def run(self, *, progress: Progress | None = None) -> list[Point]:
        """Run every loop, stable or not.

        Args:
            progress: is called with the number of further steps that are done.

        Returns:
            A point for each value, with that `value`, its `check` and its `runs`. The check has
            no `max_link_delay`.
        """
        points = []
        for value, loop in zip(self._values, self.loops, strict=True):
            try:
                runs = simulate_runs(loop, self.runs, progress=progress)
            except KeyAbort:
                runs = None
            points.append(Point(value, check_loop(loop, seek_delay=False), runs))
        return points


def with_value(
    settings: Mapping[str, object], name: str, value: object
) -> tuple[object, dict[str, object]]:
    """Return a swept value as it is read, and the settings with it. `name` may be nested."""
    row, (top, *path) = _row(name), name.split(".")
    if not path:
        if name in settings:
            raise InputError(f"{name}: is both swept and set; give one or the other")
        return row.read(value), {**settings, name: value}
    section = getattr(load_settings(settings), top) or demo_loop().get(top, {})
    with suppress(InputError):
        value = values.number(value)
    return value, {**settings, top: _with_entry(section, path, value)}


def _with_entry(section: object, path: Sequence[str], value: object) -> dict[str, object]:
    pairs, (name, *rest) = values.section(section), path
    return pairs | {name: _with_entry(pairs.get(name, {}), rest, value) if rest else value}


def parse_sweep(text: str) -> tuple[str, list[str]]:
    """Read `NAME=A,B,C` or `NAME=FIRST..LAST` into a name and values.

    A range is every whole number for a setting that is one, and otherwise 11 even steps.

    >>> parse_sweep("key_bits=2..4"), parse_sweep("state_bounds=[1,2],[3,4]")
    (('key_bits', ['2', '3', '4']), ('state_bounds', ['[1,2]', '[3,4]']))
    """
    name, _, listed = text.partition("=")
    name = name.removesuffix(":").strip()
    if not listed.strip():
        raise InputError("--sweep: write NAME=A,B,C or NAME=FIRST..LAST")
    row = _row(name)
    scalar = row.kind in (kinds.INTEGER, kinds.NUMBER, kinds.SHARE)
    items = _split(listed)
    if len(items) == 1 and listed.strip().startswith("[") and (scalar or row.choices):
        items = _split(listed.strip()[1:].removesuffix("]"))
    result = []
    for item in items:
        result += _range(row, item) if scalar and ".." in item else [item]
        if len(result) > MAX_POINTS:
            raise InputError(f"--sweep: has more than {MAX_POINTS:,} values")
    return name, result


def _row(name: str) -> kinds.Setting:
    if name.startswith(("plant.", "controller.")):
        return kinds.Setting(name, kinds.NUMBER, None, "")
    if name not in USER_SETTINGS:
        raise unknown_name("setting", name[:60], USER_SETTINGS)
    return USER_SETTINGS[name]


def _split(listed: str) -> list[str]:
    """Split at the commas that are outside brackets."""
    items, depth = [""], 0
    for char in listed:
        depth += (char in "[{(") - (char in "]})")
        if char == "," and not depth:
            items.append("")
        else:
            items[-1] += char
    return [item.strip() for item in items if item.strip()]


def _range(row: kinds.Setting, text: str) -> list[str]:
    if "..." in text:
        raise InputError(f"--sweep: {text[:60]!r} is ambiguous; write FIRST..LAST, with two dots")
    first, last = (row.read(end) for end in text.split("..", 1))
    if first is None or last is None:
        raise InputError(f"--sweep: {text[:60]!r} lacks an end; write FIRST..LAST")
    if row.kind is kinds.INTEGER:
        step = 1 if last >= first else -1
        return [str(value) for value in range(first, last + step, step)[: MAX_POINTS + 1]]
    return [f"{value:.12g}" for value in np.linspace(first, last, _POINTS_IN_A_RANGE)]
