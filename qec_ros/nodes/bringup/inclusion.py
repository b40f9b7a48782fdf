"""What a launch file takes from the file that includes it, and what it leaves alone.

`ros2 launch` keeps one pool of arguments for all files, so an included file can't tell those that
it was given from its parent's, or from those of an earlier include.
"""

from __future__ import annotations

import posixpath
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import yaml

from qec_ros.config.kinds import show
from qec_ros.config.load import load_settings, parse_arguments, read_layer
from qec_ros.config.loop_file import read_loop_file
from qec_ros.config.node_parameters import meant_setting, refuse_if_meant_for_us
from qec_ros.config.secrecy import SECRECY_SETTINGS
from qec_ros.config.table import TABLE, USER_SETTINGS, Settings
from qec_ros.config.values import is_unset
from qec_ros.errors import InputError

OWN_SETTINGS = "qec_settings"
"""The argument that holds all of an include's settings, so that no other argument counts."""

ADVICE = (
    f"To have qec_ros take only what you give it, include it with the one argument {OWN_SETTINGS}, "
    "as in 'config:=arm.yaml duration:=5': see docs/launch.md"
)
_OF_LAUNCH_ITSELF = (
    *("launch-prefix", "launch-prefix-filter"),
    *("emulate_tty", "sigterm_timeout", "sigkill_timeout"),
)
_NODES = {node for row in TABLE.values() for node in row.nodes}

GlobalParameter = tuple[str, object] | str
"""From `SetParameter` a name and a value, and from `SetParametersFromFile` a path."""


@dataclass
class Taken:
    """The arguments for a plan, and what to tell the user of how they were come by."""

    arguments: dict[str, Any]
    notes: list[str] = field(default_factory=list)


def take_from_launch(
    pool: Mapping[str, Any], presets: Mapping[str, str], command_line: Sequence[str], alone: bool
) -> Taken:
    """Read a launch context's configurations. `alone` tells whether no other file includes ours."""
    if alone and command_line:
        words = [word for word in command_line if word.partition(":=")[0] not in _OF_LAUNCH_ITSELF]
        inner = _split(parse_arguments(words).get(OWN_SETTINGS, ""))
        passed_on = parse_arguments([*words, *(f"{name}:={text}" for name, text in inner.items())])
        passed_on.pop(OWN_SETTINGS, None)
        return Taken({**presets, **passed_on})
    apart = OWN_SETTINGS in pool
    taken = Taken(_split(pool[OWN_SETTINGS])) if apart else _shared_arguments(pool, presets)
    arguments = taken.arguments = {**presets, **taken.arguments}
    settings = load_settings(arguments)
    namespace = settings.namespace or ""
    if pushed := pool.get("ros_namespace"):
        namespace = arguments["namespace"] = _below(pushed, namespace)
    parameters = dict(_parameters(pool.get("global_params", ()), namespace))
    for name, value in parameters.items():
        if apart and (name != "use_sim_time" or name in settings.given):
            continue
        if name not in USER_SETTINGS:
            refuse_if_meant_for_us(name, value)
        elif not TABLE[name].nodes:
            taken.notes.append(f"the parameter {name} is ignored: it counts only as an argument")
        elif name not in settings.given:
            arguments[name] = value
            if name != "use_sim_time":
                taken.notes.append(f"{name} is set by a parameter of the including file. {ADVICE}")
        elif TABLE[name].read(value) != getattr(settings, name):
            raise InputError(
                f"{name}: is given as {show(getattr(settings, name))}, but the including file "
                f"sets the parameter to {show(value)}"
            )
    typed = dict(word.partition(":=")[::2] for word in command_line)
    settings = load_settings(arguments)
    for asked in (typed, pool):
        _refuse_dropped(asked, settings, "the argument")
        if (file := asked.get("config")) != arguments.get("config"):
            _refuse_dropped(_settings_in(file), settings, f"in the loop file {file}, the setting")
    _refuse_dropped(parameters, settings, "the parameter")
    return taken


def _split(text: str) -> dict[str, str]:
    """Split before each `name:=`, so that a value may hold spaces without quotes."""
    return parse_arguments([word for word in re.split(r"\s+(?=[\w-]+:=)", text.strip()) if word])


def _refuse_dropped(asked: Mapping[str, Any], settings: Settings, what: str) -> None:
    """Refuse a value that bears on secrecy, if the loop would run with another."""
    for name in SECRECY_SETTINGS:
        if is_unset(value := asked.get(name)):
            continue
        if (runs_with := getattr(settings, name)) != read_layer({name: value}, Path.cwd())[name]:
            raise InputError(
                f"{what} {name}:={show(value)[:200]} would not reach this loop, which the "
                f"including file starts with {name}:={show(runs_with)[:200]}. Pass it on in "
                f"{OWN_SETTINGS}, leave it out, or give the including file's own a different name"
            )


def _settings_in(file: object) -> Mapping[str, Any]:
    """The including file's `config` may be anything, and then holds none."""
    try:
        return {} if is_unset(file) else read_loop_file(Path(str(file)))
    except InputError:
        return {}


def _shared_arguments(pool: Mapping[str, Any], presets: Mapping[str, str]) -> Taken:
    taken = Taken({name: text for name, text in pool.items() if name in USER_SETTINGS})
    if {**presets, **pool}.get("simulator") != "gazebo":  # Then it is for the parent's own Gazebo.
        taken.arguments.pop("world", None)
    for name, text in pool.items():
        if name not in USER_SETTINGS and (setting := meant_setting(name, text)):
            doubt = f"unknown argument {name!r}; did you mean {setting!r}?"
            if setting in SECRECY_SETTINGS:
                raise InputError(doubt)
            taken.notes.append(doubt)  # It may well be the parent's own.
    if taken.arguments:
        taken.notes.append(
            f"taking the arguments {', '.join(taken.arguments)}, whether they were meant for this "
            f"include, an earlier one or the including file. {ADVICE}"
        )
    return taken


def _below(pushed: str, namespace: str) -> str:
    """Put a namespace below the pushed one, unless it is the very argument that was pushed."""
    if f"/{namespace.strip('/')}/" in f"{pushed}/":
        return pushed
    return posixpath.join(pushed, namespace)


def _parameters(sources: Iterable[GlobalParameter], namespace: str) -> Iterable[tuple[str, Any]]:
    """Return what would reach any of the loop's nodes. A name's last value counts, as in ROS."""
    nodes = [posixpath.join("/", namespace, node) for node in _NODES]
    found: dict[str, Any] = {}
    for source in sources:
        if isinstance(source, tuple):
            found[source[0]] = source[1]
            continue
        try:
            content = yaml.safe_load(Path(source).read_bytes())
        except (OSError, yaml.YAMLError) as error:
            raise InputError(f"the parameter file {source} can't be read: {error}") from None
        for keys, value in _leaves(content):
            if "ros__parameters" in keys:
                at = keys.index("ros__parameters")
                if any(map(_node_pattern(keys[:at]).fullmatch, nodes)):
                    found[".".join(keys[at + 1 :])] = value
    return found.items()


def _leaves(content: object, keys: tuple[str, ...] = ()) -> Iterator[tuple[tuple[str, ...], Any]]:
    if isinstance(content, dict):
        for key, inner in content.items():
            yield from _leaves(inner, (*keys, str(key)))
    else:
        yield keys, content


def _node_pattern(keys: Sequence[str]) -> re.Pattern[str]:
    wildcards = {"**": r"(/\w+)*", "*": r"/\w+"}
    parts = filter(None, "/".join(keys).split("/"))
    return re.compile("".join(wildcards.get(part) or re.escape(f"/{part}") for part in parts))
