"""Carries out a plan under `ros2 launch`. Only the launch files import this."""

from __future__ import annotations

import atexit
import posixpath
import sys
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

from launch import LaunchDescription
from launch.actions import (
    DeclareLaunchArgument,
    EmitEvent,
    ExecuteProcess,
    GroupAction,
    LogInfo,
    OpaqueFunction,
)
from launch.events import Shutdown
from launch_ros.actions import Node

from qec_ros.bringup.plan import make_plan
from qec_ros.bringup.process import Process
from qec_ros.bringup.run import Next, Run
from qec_ros.errors import InputError, RunError
from qec_ros.settings.kinds import show
from qec_ros.settings.load import parse_arguments
from qec_ros.settings.table import USER_SETTINGS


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
    # The plan comes first: once declared, a default looks like an argument, and would override
    # the loop file. The group keeps the defaults from reaching a second arm that is included later.
    begin = OpaqueFunction(function=_begin, args=[Path(launch_file).name, presets])
    return LaunchDescription([begin, GroupAction(arguments)])


def _begin(context: Any, launch_file: str, presets: Mapping[str, str]) -> list[Any]:
    given = {k: v for k, v in context.launch_configurations.items() if k in USER_SETTINGS}
    try:
        # An including launch file has arguments of its own; only our own command line is checked.
        if any(Path(word).name == launch_file for word in sys.argv):
            given |= parse_arguments(context.argv)
        if pushed := context.launch_configurations.get("ros_namespace"):
            given["namespace"] = posixpath.join(pushed, given.get("namespace", ""))
        plan = make_plan({**presets, **given})
    except InputError as error:
        print(f"qec_ros: {error}", file=sys.stderr)
        raise SystemExit(error.exit_status) from None
    launcher = _Launcher(Run(plan))
    return [
        *(LogInfo(msg=f"warning: {warning}") for warning in plan.warnings),
        *map(launcher.action, plan.processes),
    ]


class _Launcher:
    def __init__(self, run: Run) -> None:
        self._run = run
        self._running = 0
        atexit.register(run.folder.close)

    def action(self, process: Process) -> Any:
        self._running += 1
        words = process.prepare(self._run.folder.path)
        options = {
            "additional_env": self._run.environment(process),
            "output": "screen",
            "on_exit": partial(self._ended, process),
        }
        if process.command is not None:
            return ExecuteProcess(cmd=words, name=process.name, **options)
        return Node(package="qec_ros", executable=process.name, arguments=words, **options)

    def _ended(self, process: Process, event: Any, context: Any) -> list[Any]:
        self._running -= 1
        following = self._run.ended(process, event.returncode, stopping=context.is_shutdown)
        if following is Next.RESPAWN:
            return [self.action(process)]
        actions = []
        if following is Next.END_RUN and not context.is_shutdown:
            actions.append(EmitEvent(event=Shutdown(reason=f"{process.name} has ended")))
        if not self._running:
            actions += [LogInfo(msg=line) for line in self._run.finish()]
            actions.append(OpaqueFunction(function=self._fail_if_failed))
        return actions

    def _fail_if_failed(self, _: object) -> None:
        if self._run.failure:  # An exception is the only way to give `ros2 launch` status 1.
            raise RunError(self._run.failure)
