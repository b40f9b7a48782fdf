"""Carries out a plan under `ros2 launch`. Only the launch files import this."""

from __future__ import annotations

import atexit
import os
import shutil
import sys
from collections.abc import Mapping
from functools import partial
from typing import Any

from launch import LaunchDescription, events
from launch.actions import (
    DeclareLaunchArgument,
    EmitEvent,
    ExecuteProcess,
    GroupAction,
    IncludeLaunchDescription,
    LogInfo,
    OpaqueFunction,
    RegisterEventHandler,
    TimerAction,
)
from launch.event_handlers import OnShutdown
from launch.events.process import ShutdownProcess
from launch_ros.actions import Node

from qec_ros.config.kinds import show
from qec_ros.config.table import USER_SETTINGS
from qec_ros.environment import require_supported_release
from qec_ros.errors import InputError, RunError
from qec_ros.nodes.bringup.inclusion import ADVICE, OWN_SETTINGS, take_from_launch
from qec_ros.nodes.bringup.plan import make_plan
from qec_ros.nodes.bringup.process import Process
from qec_ros.nodes.bringup.run import Next, Run

_IN_THE_PLAN = ("global_params", "ros_namespace", "ros_remaps")
"""What launch_ros would add to a node's command line, behind the back of the checks."""

_TETHER = ("setpriv", "--pdeathsig", "KILL")
"""Our nodes see for themselves that the launch was killed. Other programs are started by this."""


def describe_launch(launch_file: str, presets: Mapping[str, str] | None = None) -> Any:
    """Return the loop's launch description, with `presets` as arguments the user may override."""
    presets = presets or {}
    arguments = [
        DeclareLaunchArgument(
            name,
            default_value=presets.get(name, show(row.default)),
            description=row.summary + (f" Allowed: {row.limits}." if row.limits else ""),
        )
        for name, row in USER_SETTINGS.items()
    ]
    summary = "For an include: all its settings, as name:=value words. No other argument counts."
    arguments.append(DeclareLaunchArgument(OWN_SETTINGS, default_value="", description=summary))
    # The plan comes first: once declared, a default looks like an argument, and would override
    # the loop file. The group keeps the defaults from reaching a second arm that is included later.
    begin = OpaqueFunction(function=_begin, args=[launch_file, presets])
    return LaunchDescription([begin, GroupAction(arguments)])


def _begin(context: Any, launch_file: str, presets: Mapping[str, str]) -> list[Any]:
    pool, alone = context.launch_configurations, _is_launched_alone(context, launch_file)
    try:
        require_supported_release()
        taken = take_from_launch(pool, presets, context.argv, alone)
        plan = make_plan(taken.arguments)
    except (InputError, RunError) as error:
        is_clear = alone or OWN_SETTINGS in pool or isinstance(error, RunError)
        message = f"qec_ros: {error}" + ("" if is_clear else f"\n{ADVICE}")
        if _has_children():  # Launch has to end them, and then gives status 1.
            raise InputError(message) from None
        print(message, file=sys.stderr)
        raise SystemExit(error.exit_status) from None
    pool.pop(OWN_SETTINGS, None)  # Or it would be the next include's too.
    launcher = _Launcher(run := Run(plan), context)
    return [
        *(LogInfo(msg=f"warning: {warning}") for warning in (*taken.notes, *plan.warnings)),
        *(launcher.action(*member) for member in run.members),
    ]


def _is_launched_alone(context: Any, launch_file: str) -> bool:
    """Tell whether this is the file on the command line, which `ros2 launch` puts in an include."""
    if not isinstance(context.locals.event, events.IncludeLaunchDescription):
        return False
    first, *others = context.locals.event.launch_description.entities
    if others or not isinstance(first, IncludeLaunchDescription):
        return False
    launched: str = first.launch_description_source.location
    return os.path.realpath(launched) == os.path.realpath(launch_file)


def _has_children() -> bool:
    try:
        os.waitid(os.P_ALL, 0, os.WEXITED | os.WNOHANG | os.WNOWAIT)
    except ChildProcessError:
        return False
    return True


class _Launcher:
    """Starts, respawns and ends the plan's processes, and no others."""

    def __init__(self, run: Run, context: Any) -> None:
        self._run = run
        self._running: dict[tuple[Run, str], Any] = {}
        self._stopping = False
        # By the time of a respawn, the group that included this file is long over.
        pool = context.launch_configurations
        self._scope = {name: value for name, value in pool.items() if name not in _IN_THE_PLAN}
        self._environment = dict(context.environment)
        self._remaps = [
            word for old, new in pool.get("ros_remaps", ()) for word in ("--remap", f"{old}:={new}")
        ]
        atexit.register(run.close)

    def action(self, run: Run, process: Process) -> Any:
        words = process.prepare(run.folder.path)
        if "--ros-args" in words:
            words += self._remaps
        options = {
            "env": self._environment | run.environment(process),
            "output": "screen",
            "on_exit": partial(self._ended, run, process),
        }
        if process.command is None:
            action = Node(package="qec_ros", executable=process.name, arguments=words, **options)
        else:
            tether = _TETHER if shutil.which(_TETHER[0]) else ()
            action = ExecuteProcess(cmd=[*tether, *words], name=process.name, **options)
        self._running[run, process.name] = action
        return GroupAction([OpaqueFunction(function=self._enter_scope), action])

    def _enter_scope(self, context: Any) -> None:
        context.launch_configurations.clear()
        context.launch_configurations.update(self._scope)

    def _ended(self, run: Run, process: Process, event: Any, context: Any) -> list[Any]:
        del self._running[run, process.name]
        stopping = self._stopping or context.is_shutdown
        following = run.ended(process, event.returncode, stopping)
        if following is Next.RESPAWN:
            return [self.action(run, process)]
        if not self._running:
            return self._finish(context)
        if following is not Next.END_RUN or stopping:
            return []
        self._stopping = True
        ours = list(self._running.values())
        return [EmitEvent(event=ShutdownProcess(process_matcher=ours.__contains__))]

    def _finish(self, context: Any) -> list[Any]:
        summary = [LogInfo(msg=line) for line in self._run.finish()]
        if not self._run.failure:
            return summary
        # An exception is the only way to give `ros2 launch` status 1. It also ends the parent's
        # nodes, so it waits until the launch ends anyway, and until they have been told so.
        fail = OpaqueFunction(function=self._fail)
        if context.is_shutdown:
            return [*summary, fail]
        last = TimerAction(period=0.0, actions=[fail], cancel_on_shutdown=False)
        return [
            *summary,
            LogInfo(msg=f"error: {self._run.failure}"),
            RegisterEventHandler(OnShutdown(on_shutdown=[last], handle_once=True)),
        ]

    def _fail(self, _: object) -> None:
        raise RunError(self._run.failure)
