"""Tells a mistyped setting from another package's name, where the two come mixed."""

from __future__ import annotations

import difflib
import re

from qec_ros.errors import InputError
from qec_ros.settings.secrecy import SECRECY_SETTINGS
from qec_ros.settings.table import USER_SETTINGS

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
