"""What one row of the settings table holds, and how it reads and shows a value."""

from __future__ import annotations

import json
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from qec_ros.config import values
from qec_ros.errors import InputError, named


@dataclass(frozen=True)
class Kind:
    """A type of value: its name in the docs, and its reader."""

    name: str
    read: Callable[[object], Any]


def _ros_name(value: object) -> str:
    name = values.text(value)
    name = name.removesuffix("/") or "/"
    if len(name) > 200 or not re.fullmatch(r"/|/?[A-Za-z_]\w*(/[A-Za-z_]\w*)*", name, re.ASCII):
        raise InputError(
            f"{name[:60]!r} is not a ROS name: use letters, digits and _, with / between "
            "parts that don't start with a digit"
        )
    return name


def _safe_command(value: object) -> str | tuple[float, ...]:
    if isinstance(value, str) and values.text(value).isalpha():
        return values.choice(value, ("zero", "hold"))
    return values.numbers(value)


def _plant(value: object) -> dict[str, Any]:
    """Read the `plant` section, or take a linear system such as python-control's."""
    if all(hasattr(value, name) for name in ("A", "B", "dt")):
        system = _system(value)
    elif _is_transfer_function(value):
        system = _fractions(value)
    else:
        return values.section(value)
    return values.section({"type": "linear", **system, **_names(value)})


def _controller(value: object) -> dict[str, Any]:
    """Read the `controller` section, or take a linear system such as python-control's."""
    system: Any = value
    if all(hasattr(value, name) for name in ("A", "B", "C", "D", "dt")):
        return {"state_space": _system(system) if system.A.size else {"D": system.D.tolist()}}
    if _is_transfer_function(value):
        return {"transfer_function": _fractions(value)}
    return values.section(value)


def _is_transfer_function(value: object) -> bool:
    return all(hasattr(value, name) for name in ("num", "den", "dt"))


def _fractions(system: Any) -> dict[str, Any]:
    tops, bottoms = (
        [[list(map(float, entry)) for entry in row] for row in rows]
        for rows in (system.num, system.den)
    )
    timing = _timing(system) if any(len(entry) > 1 for row in bottoms for entry in row) else {}
    return {"numerator": tops, "denominator": bottoms, **timing}


def _names(system: object) -> dict[str, list[str]]:
    """Return the names of python-control's signals, but not the x[0] that it makes up."""
    names = {}
    for kind in ("state", "input", "output"):
        labels = list(getattr(system, f"{kind}_labels", None) or ())
        if not all(re.fullmatch(r".*[xuy]\[\d+\]", label) for label in labels):
            names[f"{kind}_names"] = [label[:60] for label in labels]
    return names


def _system(system: Any) -> dict[str, Any]:
    matrices = {name: getattr(system, name, ()) for name in "ABCD"}
    given = {name: matrix for name, matrix in matrices.items() if np.size(matrix)}
    return values.section(_timing(system) | given)


def _timing(system: Any) -> dict[str, Any]:
    if system.dt is None:
        raise InputError("the system's dt is None: say whether it is continuous (0) or discrete")
    period = {"period": system.dt} if system.dt and system.dt is not True else {}
    return {"continuous": not system.dt, **period}


WORD = Kind("choice", values.text)
BOOLEAN = Kind("true or false", values.boolean)
INTEGER = Kind("integer", values.integer)
NUMBER = Kind("number", values.number)
SHARE = Kind("number", values.share)
NUMBERS = Kind("list of numbers", values.numbers)
COMPLEX_NUMBERS = Kind("list of numbers", lambda value: values.items(value, values.complex_number))
NAMES = Kind("list of names", values.names)
MATRIX = Kind("matrix", values.matrix)
PATH = Kind("path", values.path)
ROS_NAME = Kind("ROS name", _ros_name)
SAFE_COMMAND = Kind("zero, hold or a list of numbers", _safe_command)
SECTION = Kind("section", values.section)
PLANT_SECTION = Kind("section", _plant)
CONTROLLER_SECTION = Kind("section", _controller)


@dataclass(frozen=True)
class Setting:
    """One row of the table.

    Attributes:
        nodes: the nodes that get this setting as a parameter. No other node sees it.
        derived: worked out from the other settings for the nodes; not for users to give.
    """

    name: str
    kind: Kind
    default: Any
    description: str
    unit: str = ""
    above: float | None = None
    least: float | None = None
    most: float | None = None
    choices: tuple[str, ...] = ()
    nodes: tuple[str, ...] = ()
    derived: bool = False

    def read(self, value: object) -> Any:
        """Return the checked value, or raise an `InputError` that starts with the name."""
        with named(self.name):
            if self.choices and isinstance(value, str) and value.strip().lower() in self.choices:
                return value.strip().lower()
            if values.is_unset(value):
                if self.default is not None:
                    raise InputError(f"has no value; its default is {show(self.default)}")
                return None
            result = values.choice(value, self.choices) if self.choices else self.kind.read(value)
            for item in result if isinstance(result, tuple) else (result,):
                self._check_limits(item)
            return result

    @property
    def limits(self) -> str:
        """The values allowed, in words; empty if every value of the type is."""
        if self.choices:
            return ", ".join(self.choices)
        ends = (("above", self.above), ("at least", self.least), ("at most", self.most))
        return " and ".join(f"{words} {show(end)}" for words, end in ends if end is not None)

    @property
    def summary(self) -> str:
        """The description with the unit, as help texts show it."""
        return self.description + (f" Unit: {self.unit}." if self.unit else "")

    def _check_limits(self, item: Any) -> None:
        if (
            (self.above is not None and item <= self.above)
            or (self.least is not None and item < self.least)
            or (self.most is not None and item > self.most)
        ):
            raise InputError(f"must be {self.limits}, not {show(item)}")


def show(value: object) -> str:
    """Write a value as text that reads back the same."""
    if value is None:
        return "unset"
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    if isinstance(value, complex):
        return str(value).strip("()")
    if isinstance(value, (list, tuple)):
        return f"[{', '.join(show(item) for item in value)}]"
    if isinstance(value, dict):
        return json.dumps(value, ensure_ascii=False, default=_jsonable)
    return str(value)


def _jsonable(value: object) -> object:
    return value.tolist() if hasattr(value, "tolist") else str(value)
