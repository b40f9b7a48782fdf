"""What the `plant` and the `controller` share as linear systems: timing and transfer functions."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from typing import Any, TypeGuard

import numpy as np

from qec_ros.config import values
from qec_ros.config.table import MAX_STATES
from qec_ros.control.linear_law import LinearLaw, from_fractions
from qec_ros.errors import InputError

TIMING = ("continuous", "period")
FRACTION = ("numerator", "denominator")


def is_continuous(pairs: Mapping[str, Any], period: float) -> bool:
    """Tell whether a system is in continuous time, and refuse one sampled at another rate."""
    if values.is_unset(pairs.get("continuous")):
        raise InputError(
            "continuous: is missing; write true if it is in continuous time (dx/dt, or s), or "
            "false if it gives the next step (or is in z)"
        )
    own_period = values.optional(pairs, "period", values.number, period)
    if not math.isclose(own_period, period, rel_tol=1e-6):
        raise InputError(f"is sampled every {own_period:g} s, but rate is {1 / period:g} Hz")
    return values.entry(pairs, "continuous", values.boolean)


def read_transfer_function(pairs: Mapping[str, Any]) -> LinearLaw:
    """Return a state-space form of the section's `numerator` and `denominator`."""
    tops, bottoms = (values.entry(pairs, name, _polynomials) for name in FRACTION)
    if [len(row) for row in bottoms] == [1]:
        bottoms = [bottoms[0] * len(tops[0])] * len(tops)
    if len(tops) != len(bottoms) or len({len(row) for row in (*tops, *bottoms)}) != 1:
        raise InputError("give one denominator for each numerator, or one for all, in even rows")
    if sum(len(bottom) - 1 for row in bottoms for bottom in row) > 4 * MAX_STATES:
        raise InputError("has too many poles; give it as a state_space")
    fractions = [list(zip(*rows, strict=True)) for rows in zip(tops, bottoms, strict=True)]
    with np.errstate(all="ignore"):
        return within_range(from_fractions(fractions))


def within_range(system: LinearLaw) -> LinearLaw:
    """Return the system, or refuse one whose numbers would overflow."""
    if not all(np.abs(part).max(initial=0) < 1e100 for part in vars(system).values()):
        raise InputError("its numbers are too large")
    return system


def _polynomials(value: object) -> list[list[tuple[float, ...]]]:
    """Read one list of coefficients, or rows of such lists."""
    if not _holds_lists(value):
        return [[values.numbers(value)]]
    if not all(map(_holds_lists, value)):
        raise InputError("must be a list of coefficients, or rows of such lists: [[[1, 2], [3]]]")
    return [[values.numbers(entry) for entry in row] for row in value]


def _holds_lists(value: object) -> TypeGuard[Iterable[Any]]:
    lists = (list, tuple, np.ndarray)
    return isinstance(value, (list, tuple)) and any(isinstance(item, lists) for item in value)
