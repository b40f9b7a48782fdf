"""Keeps the names of earlier releases working. Nothing in the package uses an old name."""

from __future__ import annotations

import functools
import importlib
import inspect
import sys
import warnings
from collections.abc import Callable
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any, TypeVar

MOVED = {
    "arm.compensation": "arm.supervisor",
    "arm.compensation:ArmCompensation": "arm.supervisor:Supervisor",
    "arm.feedforward": "arm.motion",
    "arm.joints": "joint_states.feed",
    "arm.sampler": "roles.sampler",
    "arm.sampling": "joint_states.sampling",
    "arm.scoring": "loop.external_plant_run",
    "arm.servo": "arm.supervisor",
    "arm.servo:compensation_for": "arm.supervisor:Supervisor",
    "arm.sources": "joint_states.sources",
    "arm.velocities": "joint_states.velocities",
    "keys.bbm92": "keys.qkd.bbm92",
    "keys.bell": "keys.qkd.bell",
    "keys.certificates": "keys.etsi.certificates",
    "keys.client": "keys.etsi.client",
    "keys.connection": "keys.etsi.connection",
    "keys.endpoint": "keys.etsi.endpoint",
    "keys.etsi": "keys.etsi.messages",
    "keys.finite_key": "keys.qkd.finite_key",
    "keys.history": "keys.etsi.history",
    "keys.ldpc": "keys.qkd.ldpc",
    "keys.manager": "keys.etsi.manager",
    "keys.pool": "keys.etsi.pool",
    "keys.server": "keys.etsi.server",
    "keys.service": "keys.etsi.service",
    "keys.stream": "keys.qkd.stream",
    "keys.stream:KeyAbort": "errors:KeyAbort",
    "keys.toeplitz": "keys.qkd.toeplitz",
    "loop.answers": "released.clocked",
    "loop.arm": "settings.arm_section",
    "loop.arm_drive": "released.arm_drive",
    "loop.drive": "loop.compensation",
    "loop.drive:Drive": "loop.compensation:Compensation",
    "loop.efforts": "loop.commands",
    "loop.external": "settings.external_plant",
    "loop.external_run": "released.clocked",
    "loop.gazebo_names": "arm.gazebo_names",
    "loop.joint_feed": "joint_states.feed",
    "loop.joint_wire": "loop.joint_sample",
    "loop.joints": "loop.joint_sample",
    "loop.key_managers": "settings.key_managers",
    "loop.load": "settings.load",
    "loop.loop_file": "settings.loop_file",
    "loop.offline": "offline.stepped",
    "loop.offline:simulated_stream": "offline.keys:simulated_stream",
    "loop.plant_facts": "plants.description",
    "loop.plant_facts:PlantFacts": "plants.description:PlantDescription",
    "loop.plant_section": "settings.plant_section",
    "loop.reference": "arm.reference",
    "loop.resolve": "settings.resolve",
    "loop.sampling": "joint_states.sampling",
    "loop.setting": "settings.kinds",
    "loop.settings": "settings.table",
    "loop.shares": "settings.node_parameters",
    "loop.shares:share": "settings.node_parameters:settings_of_node",
    "loop.tally": "loop.faults",
    "loop.tally:Tally": "loop.faults:FaultCounts",
    "loop.tracking": "arm.tracking",
    "loop.trajectory": "plants.trajectory",
    "loop.values": "settings.values",
    "loop.watchdog:Watchdog": "released.clocked:Watchdog",
    "nodes.diagnostics": "nodes.plumbing.diagnostics",
    "nodes.diagnostics:ERROR": "roles.status:ERROR",
    "nodes.diagnostics:OK": "roles.status:OK",
    "nodes.diagnostics:Progress": "released.clocked:Progress",
    "nodes.diagnostics:WARN": "roles.status:WARN",
    "nodes.executables": "nodes.plumbing.executables",
    "nodes.failsafe": "released.node_parts",
    "nodes.fast_wait": "nodes.plumbing.fast_wait",
    "nodes.host": "nodes.plumbing.host",
    "nodes.key_exchange": "released.node_parts",
    "nodes.key_exchange:HEARTBEAT": "roles.key_exchange:HEARTBEAT",
    "nodes.link": "nodes.plumbing.link",
    "nodes.parameters": "nodes.plumbing.parameters",
    "nodes.readiness": "released.node_parts",
    "nodes.reference_topics": "released.node_parts",
    "nodes.reference_topics:JOINT_TRAJECTORY": "nodes.plumbing.topics:JOINT_TRAJECTORY",
    "nodes.reference_topics:SET_POINT": "nodes.plumbing.topics:SET_POINT",
    "nodes.robot_topics": "released.node_parts",
    "nodes.simulated_plant": "nodes.plumbing.simulated_plant",
    "nodes.spinner": "nodes.plumbing.spinner",
    "nodes.standalone": "nodes.plumbing.standalone",
    "nodes.topics": "nodes.plumbing.topics",
    "plants.arm_design": "laws.arm_design",
    "plants.gain": "laws.lqr",
}
"""From a released `module` or `module:name` to today's, both below `qec_ros`."""

RENAMED = {"drive": "compensation", "tally": "faults"}
"""From a released name of a constructor's argument, or of an attribute, to today's."""

_PREFIX = "qec_ros."
Class = TypeVar("Class", bound=type)


def keeps_released_names(cls: Class) -> Class:
    """Let a class take the old names in `RENAMED` too, as arguments and as attributes."""
    own: Any = cls
    construct = own.__init__
    taken = {o: n for o, n in RENAMED.items() if n in inspect.signature(construct).parameters}

    @functools.wraps(construct)
    def construct_with_old_names(self: object, *values: object, **named: object) -> None:
        for old in taken.keys() & named.keys():
            if taken[old] in named:
                raise TypeError(f"{cls.__name__} got both {taken[old]} and its old name, {old}")
            _warn(old, taken[old])
            named[taken[old]] = named.pop(old)
        construct(self, *values, **named)

    own.__init__ = construct_with_old_names
    for old, new in RENAMED.items():
        setattr(own, old, _old_attribute(old, new))
    return cls


def _old_attribute(old: str, new: str) -> property:
    def read(self: object) -> object:
        value = getattr(self, new)
        _warn(old, new)
        return value

    def write(self: object, value: object) -> None:
        _warn(old, new)
        setattr(self, new, value)

    return property(read, write)


def _warn(old: str, new: str) -> None:
    message = f"{old} is now {new}; the old name goes on working"
    warnings.warn(message, DeprecationWarning, stacklevel=3)


def moved_names(module: str) -> Callable[[str], Any]:
    """Return the `__getattr__` of a module that still exists, but has lost released names."""
    path = module.removeprefix(_PREFIX)

    def find(name: str) -> Any:
        target = MOVED.get(f"{path}:{name}")
        if path in MOVED and not name.startswith("_") and hasattr(_look_up(MOVED[path]), name):
            target = target or f"{MOVED[path]}:{name}"
        if target is None:
            raise AttributeError(f"module {module!r} has no attribute {name!r}")
        _warn(f"{module}.{name}", _PREFIX + target.replace(":", "."))
        return _look_up(target)

    return find


def _look_up(target: str) -> Any:
    path, _, name = target.partition(":")
    module = importlib.import_module(_PREFIX + path)
    return getattr(module, name) if name else module


class OldPaths:
    """Imports a released path as the very module that has taken its place.

    It comes last in `sys.meta_path`, so it is asked only for paths that have no file.
    """

    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        """Claim the paths in `MOVED`."""
        loader: Any = self
        moved = name.startswith(_PREFIX) and name.removeprefix(_PREFIX) in MOVED
        return ModuleSpec(name, loader) if moved else None

    def create_module(self, spec: ModuleSpec) -> None:
        """Leave it to Python, as the module is only a placeholder."""

    def exec_module(self, placeholder: ModuleType) -> None:
        """Give today's module its released names, and put it in the placeholder's place."""
        path = placeholder.__name__.removeprefix(_PREFIX)
        module = _look_up(MOVED[path])
        _warn(placeholder.__name__, module.__name__)
        for old, new in MOVED.items():
            if old.startswith(f"{path}:"):
                setattr(module, old.partition(":")[2], _look_up(new))
        sys.modules[placeholder.__name__] = module
