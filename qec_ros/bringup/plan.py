"""The one plan that the launch files and `qec run` both carry out."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from qec_ros.analysis.key_supply import weakness
from qec_ros.analysis.output import require_new
from qec_ros.analysis.stability import require_stable
from qec_ros.bringup.process import Process, node_process
from qec_ros.bringup.simulators import simulator_processes, teleoperation_processes
from qec_ros.errors import InputError, named
from qec_ros.keys.link_keys import hops_of, read_link_key
from qec_ros.keys.sealed_folder import MISSING_FOLDER, is_writable_by_others
from qec_ros.settings.arm_section import interface_of
from qec_ros.settings.leader_section import is_leader
from qec_ros.settings.resolve import Loop, read_loop
from qec_ros.settings.table import (
    ACTUATOR,
    CONTROLLER,
    KEY_SOURCE,
    PLANT,
    RECORDER,
    SENSOR,
    Settings,
)
from qec_ros.settings.values import is_unset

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
    loop = read_loop(arguments)
    require_stable(loop)
    settings = loop.settings
    _check_link(settings)
    _check_plant(settings)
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
    return processes


def _on_link(settings: Settings) -> dict[str, str]:
    environment = {}
    if settings.link_domain is not None:
        environment["ROS_DOMAIN_ID"] = str(settings.link_domain)
    if settings.link_peers is not None:
        environment["ROS_STATIC_PEERS"] = ";".join(settings.link_peers)
    return environment


def _check_link(settings: Settings) -> None:
    home = os.environ.get("ROS_DOMAIN_ID", "").strip() or "0"
    if not (home.isascii() and home.isdigit() and int(home) <= 232):
        raise InputError(f"ROS_DOMAIN_ID: must be a whole number from 0 to 232, not {home!r}")
    if settings.role != "controller" and settings.link_domain == int(home):
        raise InputError(f"link_domain: {home} is the robot's own domain; choose another")
    if settings.link_peers is not None and settings.link_domain is None:
        raise InputError("link_peers: needs link_domain, or the peers would see the robot's topics")
    if settings.cipher == "sealed" and settings.role != "all" and settings.sealed_law is None:
        raise InputError(MISSING_FOLDER)
    if settings.authenticate and settings.link_keys is not None:
        for hop in hops_of(settings.role):
            read_link_key(Path(settings.link_keys), hop)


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
    return [*warnings, *loop.plant.warnings, *filter(None, [loop.choice])]


def _assumes_gravity(settings: Settings) -> bool:
    """Tell whether a real driver will be sent the arm's weight, though nobody asked for it."""
    plant = settings.plant or {}
    return (
        settings.role != "controller"
        and settings.simulator == "none"
        and not is_unset(plant.get("urdf"))
        and interface_of(plant) == "effort"
        and is_unset(plant.get("gravity"))
    )


def _warnings(settings: Settings) -> list[str]:
    apart = settings.role != "all"
    warnings = {
        "gravity is not stated, so the efforts include the arm's weight. The drivers of Franka "
        "(franka_ros2) and Universal Robots (ur_robot_driver) compensate gravity themselves, and "
        "the arm would be pushed upward: for such a driver write gravity: [0, 0, 0] in the plant "
        "section, and for any other gravity: [0, 0, -9.81]": _assumes_gravity(settings),
        "seed is set: keys and rounding are repeatable, and not secret": settings.seed is not None,
        "with the seed, a recording of this run opens the sealed law for good: seal it anew "
        "before real use": settings.seed is not None and settings.sealed_law is not None,
        str(flaw := weakness(settings)): flaw is not None and settings.role != "controller",
        f"other users can write to {settings.sealed_law}, and so change the law and the keys; "
        "run chmod -R go-rwx on it": (
            settings.sealed_law is not None and is_writable_by_others(Path(settings.sealed_law))
        ),
        "with rmw_zenoh_cpp a domain is only a prefix of its keys, so link_domain does not keep "
        "the robot's plaintext topics from the link; use a DDS middleware": (
            "zenoh" in os.environ.get("RMW_IMPLEMENTATION", "")
            and (apart or settings.link_domain is not None)
        ),
        "cipher plain encrypts nothing": settings.cipher == "plain",
        "key_stretch is on: the secrecy is computational, resting on ChaCha20": (
            settings.key_stretch > 1
        ),
        "authenticate is off: anyone on the link can forge commands": not settings.authenticate,
        "link_keys is unset, so the other side must run on this machine, as this user; "
        "for two machines, see `qec link-keys --help`": (
            apart and settings.authenticate and settings.link_keys is None
        ),
        "neither link_delay nor delay_tolerance is set, and this side has no gain to work them "
        "out from, so a slow link can swing the arm; `qec check` on the whole loop gives one": (
            settings.role in ("robot", "actuator")
            and not is_leader(settings.plant)
            and settings.gain is None
            and not (settings.link_delay or settings.delay_tolerance or settings.sealed_law)
        ),
        "link_domain is unset, so the controller's side can read the robot's own topics": (
            apart and settings.link_domain is None
        ),
    }
    return [warning for warning, applies in warnings.items() if applies]
