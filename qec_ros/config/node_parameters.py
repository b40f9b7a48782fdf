"""Settings as a node's ROS parameters, and back."""

from __future__ import annotations

import difflib
import re
from collections.abc import Mapping
from typing import Any

from qec_ros.config import kinds
from qec_ros.config.secrecy import SECRECY_SETTINGS
from qec_ros.config.table import CONTROLLER, TABLE, USER_SETTINGS, Settings
from qec_ros.errors import InputError

Parameters = dict[str, Any]

SEALED_AWAY = ("gain", "lock_gain", "gain_bounds", "state_bounds", "delay_tolerance")
"""What `sealed` keeps from the controller and from recordings. The last follows from the gain."""


def rows_of_node(settings: Settings, node: str) -> dict[str, kinds.Setting]:
    """Return the rows of the table that `node` declares."""
    hidden: tuple[str, ...] = ()
    if settings.cipher == "sealed":  # The robot's nodes still scale the state by its bounds.
        hidden = SEALED_AWAY if node == CONTROLLER else ("gain_bounds",)
    return {name: row for name, row in TABLE.items() if node in row.nodes and name not in hidden}


def as_parameters(settings: Settings, node: str) -> Parameters:
    """Return the settings that `node` declares and that are set, in ROS's parameter types."""
    parameters = {}
    for name, row in rows_of_node(settings, node).items():
        if (value := getattr(settings, name)) in (None, ()):
            continue
        if row.kind is kinds.MATRIX:
            value = [entry for matrix_row in value for entry in matrix_row]
        elif row.kind is kinds.COMPLEX_NUMBERS:
            value = [kinds.show(entry) for entry in value]
        elif isinstance(value, dict):
            value = kinds.show(value)
        parameters[name] = list(value) if isinstance(value, tuple) else value
    return parameters


def from_parameters(parameters: Mapping[str, object]) -> Settings:
    """Return the settings that a node's parameters stand for. The others keep their defaults."""
    read = {name: TABLE[name].read(value) for name, value in parameters.items()}
    return Settings(**read, given=frozenset(read))


_ORDINARY_WORDS = ("speed", "controllers", "recorder", "track", "table", "word", "worlds", "pole")
_IN_A_SECTION = re.compile(
    r"(plant|key_managers)\..*|controller\.(K|(lqr|lqg|pid|state_space|transfer_function)\..*)"
)


def meant_setting(name: str, value: object) -> str | None:
    """Return the setting that `name` is a slip or two away from, if the value would suit it."""
    typed = name.lower().replace("-", "_")
    if typed in _ORDINARY_WORDS:
        return None
    for setting in difflib.get_close_matches(typed, USER_SETTINGS, n=1):
        if re.fullmatch(rf"{setting}[_\d].*", typed):  # Such as alpha1, or cipher_a and cipher_b.
            return None
        allowed = 2 if len(setting) > 4 and typed[0] == setting[0] else 1
        is_near = _slips(typed, setting) <= allowed or sorted(typed) == sorted(setting)
        if is_near and (setting in SECRECY_SETTINGS or _suits(value, setting)):
            return setting
    return None


def refuse_if_meant_for_us(name: str, value: object) -> None:
    """Refuse a ROS parameter that is no setting and looks like one. Let any other pass."""
    if _IN_A_SECTION.fullmatch(name):
        raise InputError(f"parameter {name!r}: give the section in a loop file, or as one string")
    if setting := meant_setting(name, value):
        raise InputError(f"unknown parameter {name!r}; did you mean {setting!r}?")


def _slips(typed: str, meant: str) -> int:
    edits = difflib.SequenceMatcher(None, typed, meant).get_opcodes()
    return sum(max(i2 - i1, j2 - j1) for kind, i1, i2, j1, j2 in edits if kind != "equal")


def _suits(value: object, setting: str) -> bool:
    try:
        USER_SETTINGS[setting].read(value)
    except InputError:
        return False
    return True
