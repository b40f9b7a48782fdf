"""The one plan that the launch files and `qec run` both carry out."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

from qec_ros.analysis.check import coarse_set_points
from qec_ros.analysis.key_supply import weakness
from qec_ros.analysis.output import require_new
from qec_ros.analysis.stability import require_stable
from qec_ros.bringup.process import Process, node_process
from qec_ros.bringup.simulators import (
    simulator_processes,
    teleoperation_processes,
    with_simulators_start,
)
from qec_ros.bringup.start_checks import (
    require_known_driver,
    require_private_link,
    require_secret_keys,
)
from qec_ros.errors import InputError, named
from qec_ros.settings.leader_section import is_leader
from qec_ros.settings.resolve import Loop, read_loop
from qec_ros.settings.secrecy import WHAT_LEAKS, missing_folder
from qec_ros.settings.table import (
    ACTUATOR,
    CONTROLLER,
    KEY_SOURCE,
    PLANT,
    RECORDER,
    SENSOR,
    Settings,
)
from qec_ros.transport import link_environment, robot_domain_environment

_NODES = {
    "all": (SENSOR, CONTROLLER, ACTUATOR),
    "robot": (SENSOR, ACTUATOR),
    "sensor": (SENSOR,),
    "controller": (CONTROLLER,),
    "actuator": (ACTUATOR,),
}


@dataclass(frozen=True)
class Plan:
    """A checked loop, the processes that run it, and what to tell the user first."""

    loop: Loop
    processes: tuple[Process, ...]
    warnings: tuple[str, ...]


def make_plan(arguments: Mapping[str, object]) -> Plan:
    """Check everything that can be checked before a process starts, and list the processes."""
    loop = with_simulators_start(read_loop(arguments))
    require_stable(loop)
    settings = loop.settings
    if settings.cipher == "sealed" and settings.role != "all" and settings.sealed_law is None:
        raise missing_folder(settings, settings.role)
    require_private_link(settings)
    require_secret_keys(settings)
    _check_plant(settings)
    require_known_driver(loop)
    _check_outputs(settings)
    return Plan(loop, tuple(_processes(loop)), (*plant_warnings(loop), *_warnings(settings)))


def _processes(loop: Loop) -> list[Process]:
    settings = loop.settings
    processes = []
    nodes = _NODES[settings.role]
    if CONTROLLER in nodes:
        processes.append(node_process(settings, CONTROLLER, environment=_on_link(settings)))
    if SENSOR in nodes and settings.key_source != "etsi014":
        processes.append(node_process(settings, KEY_SOURCE))
    processes += [node_process(settings, end) for end in (SENSOR, ACTUATOR) if end in nodes]
    if is_leader(settings.plant):
        processes += teleoperation_processes(settings, SENSOR in nodes, ACTUATOR in nodes)
    elif settings.role != "controller":
        if SENSOR in nodes and loop.plant.state_fields is not None:
            processes.append(node_process(settings, PLANT, respawn=False))
        processes += simulator_processes(loop)
    if settings.record is not None:
        environment = _on_link(settings) if settings.role == "controller" else {}
        processes.append(node_process(settings, RECORDER, environment=environment, vital=False))
    if settings.link_domain is None or settings.role == "controller":
        return processes
    private = robot_domain_environment(settings.robot_peers)
    return [
        each
        if each.name == CONTROLLER
        else replace(each, environment={**each.environment, **private})
        for each in processes
    ]


def _on_link(settings: Settings) -> dict[str, str]:
    domain = {} if settings.link_domain is None else {"ROS_DOMAIN_ID": str(settings.link_domain)}
    return domain | link_environment(settings.link_peers)


def _check_plant(settings: Settings) -> None:
    if settings.role == "controller" or settings.state_fields is not None:
        return
    if settings.lockstep and settings.simulator != "mujoco":
        raise InputError("lockstep: an external plant can't be made to wait; only ours can")


def _check_outputs(settings: Settings) -> None:
    paths = {"record": settings.record}
    if SENSOR in _NODES[settings.role]:
        paths["trace"] = settings.trace
    for name, path in paths.items():
        if path is not None:
            with named(name):
                require_new(Path(path))
    if settings.trace and settings.record and Path(settings.trace).is_relative_to(settings.record):
        raise InputError("trace: is plaintext, so keep it outside the record folder")


def plant_warnings(loop: Loop) -> list[str]:
    """Return what the user should know of the plant before it moves."""
    warnings = []
    if joints := ", ".join(loop.plant.chosen_joints):  # Commands carry no names.
        warnings.append(f"joints is not given, so the commands are for, in this order: {joints}")
    return [*warnings, *loop.plant.warnings, *filter(None, [loop.choice, coarse_set_points(loop)])]


def _warnings(settings: Settings) -> list[str]:
    warnings = {
        "seed is set: keys and rounding are repeatable, and not secret": settings.seed is not None,
        str(flaw := weakness(settings)): flaw is not None and settings.role != "controller",
        f"the cipher {settings.cipher} {WHAT_LEAKS.get(settings.cipher)}. The default, sealed, "
        "does not leak": settings.cipher in WHAT_LEAKS,
        "key_stretch is on: the secrecy is computational, resting on ChaCha20": (
            settings.key_stretch > 1
        ),
        "authenticate is off: anyone on the link can forge commands": not settings.authenticate,
        "link_keys is unset, so the other side must run on this machine, as this user; "
        "for two machines, see `qec link-keys --help`": (
            settings.role != "all" and settings.authenticate and settings.link_keys is None
        ),
    }
    return [warning for warning, applies in warnings.items() if applies]
