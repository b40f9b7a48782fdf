"""One process of a plan."""

from __future__ import annotations

import json
import posixpath
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from qec_ros.config.leader_section import FEEDBACK, plant_type
from qec_ros.config.node_parameters import Parameters
from qec_ros.config.node_shares import node_parameters
from qec_ros.config.sites import follower_states_topic
from qec_ros.config.table import ACTUATOR, SENSOR, Settings
from qec_ros.loop import topics


@dataclass(frozen=True)
class Process:
    """A node of this package, or with `command` another program.

    Attributes:
        arguments: for a node, what follows --ros-args.
        environment: variables to set, beside the inherited ones.
        files: text to write into the run's private folder first, by file name. In `command`,
            `{folder}` stands for that folder.
        respawn: start it again if it is killed.
        vital: the run ends when it does. Otherwise the run goes on, and fails at its end.
    """

    name: str
    command: tuple[str, ...] | None = None
    parameters: Parameters = field(default_factory=dict)
    arguments: tuple[str, ...] = ()
    environment: Mapping[str, str] = field(default_factory=dict)
    files: Mapping[str, str] = field(default_factory=dict)
    respawn: bool = False
    vital: bool = True

    def prepare(self, folder: Path) -> list[str]:
        """Write its files. Return the whole command, or for a node the words after the program."""
        for name, text in self.files.items():
            (folder / name).write_text(text, encoding="utf-8")
        if self.command is not None:
            return [word.replace("{folder}", str(folder)) for word in self.command]
        # In a private file, as anyone on the machine can read a command line.
        file = folder / f"{self.name}.yaml"
        content = {"/**": {"ros__parameters": self.parameters}}
        file.write_text(json.dumps(content, ensure_ascii=False, indent=1), encoding="utf-8")
        return ["--ros-args", "--params-file", str(file), *self.arguments]


def node_process(
    settings: Settings,
    name: str,
    *,
    environment: Mapping[str, str] | None = None,
    respawn: bool = True,
    vital: bool = True,
) -> Process:
    """Return a node with its share of a resolved loop's settings."""
    remappings = {
        "__ns": settings.namespace and "/" + settings.namespace.lstrip("/"),
        topics.JOINT_STATES: settings.joint_states_topic,
        topics.EFFORT_COMMANDS: settings.effort_commands_topic,
        topics.GUARDED_EFFORTS: settings.guarded_efforts_topic,
        topics.SET_POINT: settings.set_point_topic,
    }
    if name == ACTUATOR and plant_type(settings.plant) == "leader":
        beside = posixpath.dirname(settings.set_point_topic or "")
        remappings[topics.FOLLOWER_STATES] = follower_states_topic(settings)
        remappings[topics.FOLLOWER_MODE] = posixpath.join(beside, topics.SUPERVISOR_MODE)
    if plant_type(settings.plant) == FEEDBACK:
        first_loop = posixpath.dirname(settings.namespace or "")
        remappings[topics.CLUTCH] = posixpath.join(first_loop, topics.CLUTCH)
        if name == SENSOR:
            remappings[topics.JOINT_STATES] = settings.follower_states_topic
    arguments = ["--log-level", settings.log_level]
    for source, target in remappings.items():
        arguments += ["--remap", f"{source}:={target}"] if target else []
    return Process(
        name,
        parameters=node_parameters(settings, name),
        arguments=tuple(arguments),
        # NumPy's thread pool would only take time from the steps.
        environment={"OPENBLAS_NUM_THREADS": "1", **(environment or {})},
        respawn=respawn and vital and settings.respawn,
        vital=vital,
    )
