"""The one plan that the launch files and `qec run` both carry out."""

from __future__ import annotations

import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from qec_ros.analysis.check import coarse_set_points
from qec_ros.analysis.key_supply import weakness
from qec_ros.analysis.output import require_new
from qec_ros.analysis.stability import require_stable
from qec_ros.config.feedback_loop import feedback_loop
from qec_ros.config.resolve import Loop, read_loop
from qec_ros.config.secrecy import WHAT_LEAKS, missing_folder
from qec_ros.config.table import (
    ACTUATOR,
    CONTROLLER,
    KEY_SOURCE,
    PLANT,
    RECORDER,
    SENSOR,
    Settings,
    Site,
)
from qec_ros.errors import InputError, named
from qec_ros.nodes.bringup.process import Process, node_process
from qec_ros.nodes.bringup.simulators import (
    feedback_processes,
    follower_settings,
    simulator_processes,
    teleoperation_processes,
    with_simulators_start,
)
from qec_ros.nodes.bringup.start_checks import (
    require_known_driver,
    require_private_link,
    require_secret_keys,
)
from qec_ros.sim.plant_run import plants_settings
from qec_ros.transport import link_environment, robot_domain_environment


@dataclass(frozen=True)
class Plan:
    """A checked loop, the processes that run it, and what to tell the user first.

    Attributes:
        companions: the other loops that start and end with this one, by what they are called.
    """

    loop: Loop
    processes: tuple[Process, ...]
    warnings: tuple[str, ...]
    companions: Mapping[str, Plan] = field(default_factory=dict)


def make_plan(arguments: Mapping[str, object]) -> Plan:
    """Check everything that can be checked before a process starts, and list the processes."""
    loop = with_simulators_start(read_loop(arguments))
    require_stable(loop)
    settings = loop.settings
    if (
        settings.cipher == "sealed"
        and settings.site is not Site.ALL
        and settings.sealed_law is None
    ):
        raise missing_folder(settings, settings.site)
    require_private_link(loop)
    require_secret_keys(settings)
    if (
        loop.plant.arm
        and settings.lockstep
        and settings.simulator != "mujoco"
        and settings.site.runs(SENSOR)
    ):
        raise InputError("lockstep: an external plant can't be made to wait; only ours can")
    require_known_driver(loop)
    _check_outputs(settings)
    processes, companions = tuple(_processes(loop)), {}
    _require_utf8(processes)
    if loop.plant.leader and (follower := follower_settings(settings, loop.plant.leader)):
        with named("plant: simulated: follower"):
            companions["follower"] = _beside(make_plan(follower), settings)
    if second := feedback_loop(loop):
        _check_outputs(second.settings)
        require_secret_keys(second.settings)
        companions["force feedback"] = Plan(second, tuple(_processes(second)), ())
    return Plan(loop, processes, (*plant_warnings(loop), *_warnings(settings)), companions)


def _beside(plan: Plan, settings: Settings) -> Plan:
    """Keep a loop that never uses the link as private as the nodes of this side are."""
    if settings.link_domain is None:
        return plan
    return replace(plan, processes=tuple(_private(each, settings) for each in plan.processes))


def _private(process: Process, settings: Settings) -> Process:
    private = robot_domain_environment(settings.robot_peers)
    return replace(process, environment={**process.environment, **private})


def _require_utf8(processes: Sequence[Process]) -> None:
    """ROS's parameters hold nothing else, and a folder's name may be any bytes."""
    texts = [("TMPDIR", tempfile.gettempdir())]
    texts += [pair for process in processes for pair in process.parameters.items()]
    for name, text in texts:
        if isinstance(text, str) and text.encode(errors="replace").decode() != text:
            raise InputError(
                f"{name}: {text[:200]!a} is not UTF-8, as ROS needs; rename the folder"
            )


def _processes(loop: Loop) -> list[Process]:
    settings = loop.settings
    processes = []
    runs = settings.site.runs
    if runs(CONTROLLER):
        processes.append(node_process(settings, CONTROLLER, environment=_on_link(settings)))
    if runs(SENSOR) and settings.key_source != "etsi014":
        processes.append(node_process(settings, KEY_SOURCE))
    processes += [node_process(settings, end) for end in (SENSOR, ACTUATOR) if runs(end)]
    if loop.plant.leader:
        processes += teleoperation_processes(settings, loop.plant.leader)
    elif loop.plant.feedback:
        processes += feedback_processes(settings)
    elif settings.site is not Site.CONTROLLER:
        if runs(SENSOR) and loop.plant.is_built_in:
            processes.append(node_process(plants_settings(loop), PLANT, respawn=False))
        processes += simulator_processes(loop)
    if settings.record is not None:
        environment = _on_link(settings) if settings.site is Site.CONTROLLER else {}
        processes.append(node_process(settings, RECORDER, environment=environment, vital=False))
    if settings.link_domain is None or settings.site is Site.CONTROLLER:
        return processes
    return [each if each.name == CONTROLLER else _private(each, settings) for each in processes]


def _on_link(settings: Settings) -> dict[str, str]:
    domain = {} if settings.link_domain is None else {"ROS_DOMAIN_ID": str(settings.link_domain)}
    return domain | link_environment(settings.link_peers)


def _check_outputs(settings: Settings) -> None:
    paths = {"record": settings.record}
    if settings.site.runs(SENSOR):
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
    if (arm := loop.plant.arm) and "joints" not in arm.stated:  # Commands carry no names.
        joints = ", ".join(arm.driven_names)
        warnings.append(f"joints is not given, so the commands are for, in this order: {joints}")
    return [*warnings, *loop.plant.warnings, *filter(None, [loop.choice, coarse_set_points(loop)])]


def _warnings(settings: Settings) -> list[str]:
    warnings = {
        "seed is set: keys and rounding are repeatable, and not secret": settings.seed is not None,
        str(flaw := weakness(settings)): flaw is not None and settings.site is not Site.CONTROLLER,
        f"the cipher {settings.cipher} {WHAT_LEAKS.get(settings.cipher)}. The default, sealed, "
        "does not leak": settings.cipher in WHAT_LEAKS,
        "key_stretch is on: the secrecy is computational, resting on ChaCha20": (
            settings.key_stretch > 1
        ),
        "authenticate is off: anyone on the link can forge commands": not settings.authenticate,
        "link_keys is unset, so the other side must run on this machine, as this user; "
        "for two machines, see `qec link-keys --help`": (
            settings.site is not Site.ALL and settings.authenticate and settings.link_keys is None
        ),
    }
    return [warning for warning, applies in warnings.items() if applies]
