"""Keeps the names of earlier releases working. Nothing in the package uses an old name."""

from __future__ import annotations

import functools
import importlib
import sys
from collections.abc import Callable
from importlib.machinery import ModuleSpec
from operator import attrgetter
from types import ModuleType
from typing import Any, TypeVar

MOVED = {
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
    "loop.answers": "loop.commands",
    "loop.answers:Answers": "loop.commands:LatestCommand",
    "loop.arm": "settings.arm_section",
    "loop.arm_drive": "arm.compensation",
    "loop.arm_drive:ArmDrive": "arm.compensation:ArmCompensation",
    "loop.drive": "loop.compensation",
    "loop.drive:Drive": "loop.compensation:Compensation",
    "loop.efforts": "loop.commands",
    "loop.external": "settings.external_plant",
    "loop.external_run": "arm.scoring",
    "loop.gazebo_names": "arm.gazebo_names",
    "loop.joint_feed": "arm.joints",
    "loop.joint_wire": "loop.joint_sample",
    "loop.joints": "loop.joint_sample",
    "loop.key_managers": "settings.key_managers",
    "loop.load": "settings.load",
    "loop.loop_file": "settings.loop_file",
    "loop.plant_facts": "plants.description",
    "loop.plant_facts:PlantFacts": "plants.description:PlantDescription",
    "loop.plant_section": "settings.plant_section",
    "loop.reference": "arm.reference",
    "loop.resolve": "settings.resolve",
    "loop.sampling": "arm.sampling",
    "loop.setting": "settings.kinds",
    "loop.settings": "settings.table",
    "loop.shares": "settings.node_parameters",
    "loop.shares:share": "settings.node_parameters:settings_of_node",
    "loop.tally": "loop.faults",
    "loop.tally:Tally": "loop.faults:FaultCounts",
    "loop.tracking": "arm.tracking",
    "loop.trajectory": "plants.trajectory",
    "loop.values": "settings.values",
    "nodes.diagnostics": "nodes.plumbing.diagnostics",
    "nodes.executables": "nodes.plumbing.executables",
    "nodes.failsafe": "nodes.plumbing.failsafe",
    "nodes.fast_wait": "nodes.plumbing.fast_wait",
    "nodes.host": "nodes.plumbing.host",
    "nodes.key_exchange": "nodes.plumbing.key_exchange",
    "nodes.link": "nodes.plumbing.link",
    "nodes.parameters": "nodes.plumbing.parameters",
    "nodes.readiness": "nodes.plumbing.readiness",
    "nodes.reference_topics": "nodes.plumbing.reference_topics",
    "nodes.robot_topics": "nodes.plumbing.robot_topics",
    "nodes.robot_topics:open_drive": "nodes.plumbing.robot_topics:open_compensation",
    "nodes.simulated_plant": "nodes.plumbing.simulated_plant",
    "nodes.spinner": "nodes.plumbing.spinner",
    "nodes.standalone": "nodes.plumbing.standalone",
    "nodes.topics": "nodes.plumbing.topics",
    "plants.arm_design": "laws.arm_design",
    "plants.gain": "laws.lqr",
}
"""From a released `module` or `module:name` to today's, both below `qec_ros`."""

RENAMED = {"answers": "command", "drive": "compensation", "tally": "faults"}
"""From a released name of a constructor's argument, or of an attribute, to today's."""

_PREFIX = "qec_ros."
Class = TypeVar("Class", bound=type)


def keeps_released_names(cls: Class) -> Class:
    """Let a class take and show the old names in `RENAMED` too."""
    own: Any = cls
    construct = own.__init__

    @functools.wraps(construct)
    def construct_with_old_names(self: object, *values: object, **named: object) -> None:
        construct(self, *values, **{RENAMED.get(name, name): v for name, v in named.items()})

    own.__init__ = construct_with_old_names
    for old, new in RENAMED.items():
        setattr(own, old, property(attrgetter(new)))
    return cls


def moved_names(module: str) -> Callable[[str], Any]:
    """Return the `__getattr__` of a module that still exists, but has lost released names."""
    path = module.removeprefix(_PREFIX)

    def find(name: str) -> Any:
        if target := MOVED.get(f"{path}:{name}"):
            return _look_up(target)
        if path in MOVED and not name.startswith("_"):
            return getattr(_look_up(MOVED[path]), name)
        raise AttributeError(f"module {module!r} has no attribute {name!r}")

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
        for old, new in MOVED.items():
            if old.startswith(f"{path}:"):
                setattr(module, old.partition(":")[2], _look_up(new))
        sys.modules[placeholder.__name__] = module
