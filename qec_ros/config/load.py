"""Settings from their layers: arguments over the loop file, over a sealed folder, over defaults."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from qec_ros.config import kinds, values
from qec_ros.config.arm_section import ARM_NAMES
from qec_ros.config.loop_file import read_loop_file
from qec_ros.config.older_folders import upgraded_settings
from qec_ros.config.plant_section import NOISES
from qec_ros.config.table import USER_SETTINGS, Settings
from qec_ros.control.urdf.source import is_topic, is_xml
from qec_ros.environment import share_path
from qec_ros.errors import InputError, named, unknown_name
from qec_ros.keys.sealed_folder import read_side

_ALTERNATIVES = (
    ("alpha", "privacy_delta"),
    ("key_error_rate", "amplitudes"),
    ("gain", "controller"),
    ("input_limit", "input_range"),
)
"""Two ways to say one thing. An argument for either overrides the file's value for both."""

_THE_DEFAULT = ("unset", "null", "~")
"""A blank may be a slip, and `none` may be meant as "no cipher" or "no errors". Both are refused
for a setting that has a default."""

_PATHS_IN_SECTIONS = ("urdf", "certificate", "private_key", "password_file", "ca")


def parse_arguments(words: Sequence[str]) -> dict[str, str]:
    """Split `name:=value` words. A list whose spaces the shell split on is joined again."""
    arguments: dict[str, str] = {}
    name = ""
    for word in words:
        if name and arguments[name].count("[") > arguments[name].count("]") and ":=" not in word:
            arguments[name] += f" {word}"
            continue
        name, separator, value = word.partition(":=")
        if not separator:
            hint = word.replace("=", ":=", 1) if "=" in word else "name:=value"
            raise InputError(f"{word!r} is not a setting; write {hint}")
        if arguments.get(name, value) != value:
            raise InputError(f"{name}: is given twice, as {arguments[name]!r} and {value!r}")
        arguments[name] = value
    return arguments


def load_settings(arguments: Mapping[str, object]) -> Settings:
    """Check each value on its own, reading the loop file that `config` names."""
    chosen = read_layer(arguments, Path.cwd())
    if chosen.get("simulator") not in (None, "none") and not (
        chosen.get("config") or chosen.get("plant") or chosen.get("sealed_law")
    ):
        chosen["config"] = str(share_path("config/desk_arm.yaml"))
    filed: dict[str, Any] = {}
    if config := chosen.get("config"):
        with named(f"config {config}"):
            content = read_loop_file(Path(config))
            if "config" in content:
                raise InputError("a loop file can't name another with config")
            if any(
                isinstance(item, dict) and "ros__parameters" in item for item in content.values()
            ):
                raise InputError("is a ROS parameter file; a loop file has its names at top level")
            filed = read_layer(content, Path(config).parent)
    merged = _over(chosen, filed)
    if folder := merged.get("sealed_law"):
        found = read_side(Path(folder))
        stored = upgraded_settings(found) | {"role": found.side, "link_keys": folder}
        stored["bandwidth_bits"] = found.law.word_bits
        merged = _over(merged, read_layer(stored, Path(folder)))
    merged = {name: value for name, value in merged.items() if value is not None}
    return Settings(**merged, given=frozenset(merged))


def _over(upper: dict[str, Any], lower: dict[str, Any]) -> dict[str, Any]:
    for pair in _ALTERNATIVES:
        if any(upper.get(name) is not None for name in pair):
            lower = {name: value for name, value in lower.items() if name not in pair}
    plant = upper.get("plant")
    if plant and "type" not in plant and lower.get("plant"):  # It amends the one below it.
        upper = upper | {"plant": lower["plant"] | plant}
    return lower | upper


def read_layer(layer: Mapping[str, object], folder: Path) -> dict[str, Any]:
    """Read one layer's values. Relative paths in it start at `folder`."""
    result: dict[str, Any] = {}
    for name, value in layer.items():
        if name not in USER_SETTINGS and name in (*ARM_NAMES, *NOISES):
            raise InputError(
                f"{name}: belongs in the plant section, as in 'plant:={{{name}: ...}}'"
            )
        if name not in USER_SETTINGS:
            raise unknown_name("setting", name[:60], USER_SETTINGS)
        if value is None or (isinstance(value, str) and value.strip().lower() in _THE_DEFAULT):
            result[name] = None
            continue
        row = USER_SETTINGS[name]
        read = row.read(_anchored(value, folder) if row.kind is kinds.PATH else value)
        result[name] = _anchor_paths(read, folder) if isinstance(read, dict) else read
    return result


def _anchor_paths(section: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    return {
        name: _anchor_paths(value, folder)
        if isinstance(value, Mapping)
        else _anchored(value, folder)
        if name in _PATHS_IN_SECTIONS and not (name == "urdf" and _is_no_file(value, folder))
        else value
        for name, value in section.items()
    }


def _is_no_file(urdf: object, folder: Path) -> bool:
    text = str(urdf).strip()
    return is_xml(text) or (is_topic(text) and not os.path.isfile(folder / text))


def _anchored(value: object, folder: Path) -> object:
    if not isinstance(value, (str, Path)) or values.is_unset(value) or "://" in str(value):
        return value
    return os.path.join(folder, os.path.expanduser(str(value).strip()))
