"""One loop's real processes, started for a benchmark, and what the system knows of them."""

from __future__ import annotations

import math
import os
import time
from contextlib import ExitStack, closing
from itertools import pairwise
from pathlib import Path
from typing import Any

from qec_ros.ciphers.parameters import PAD_CIPHERS
from qec_ros.config.kinds import show
from qec_ros.config.table import ACTUATOR, CONTROLLER, PLANT, SENSOR
from qec_ros.environment import python_command
from qec_ros.errors import RunError
from qec_ros.lab.bench.driver import ArmDriver, Driver, FloorDriver
from qec_ros.lab.bench.loop_figures import FLOOR, STOCK
from qec_ros.nodes.bringup.plan import make_plan
from qec_ros.nodes.bringup.processes import spawn, start, stop
from qec_ros.nodes.bringup.run import Run

ROLES = {"sensor": SENSOR, "controller": CONTROLLER, "actuator": ACTUATOR}
_FLOOR_TOPICS = ("joint_states", "state", "command", "effort_commands")
_START_PATIENCE = 60.0
_IDLE_CHECK, _IDLE_SHARE, _IDLE_PATIENCE = 0.1, 0.1, 10.0


class RunningLoop:
    """A loop, and a driver for its plant: the default arm's, unless `settings` say otherwise.

    `name` is one of our ciphers, `STOCK` or `FLOOR`.
    """

    def __init__(
        self, name: str, rate: float, node: Any, cleanup: ExitStack, **settings: object
    ) -> None:
        namespace = f"/qec_bench_{os.getpid()}/{name}_{rate:.0f}"
        plan = make_plan(
            {
                "cipher": "plain" if name in (STOCK, FLOOR) else name,
                "rate": rate,
                "namespace": namespace,
                "log_level": "error",
                # Every answer is checked, so keys must agree. BBM92 sees to that by itself.
                "key_error_rate": 0.01 if name in PAD_CIPHERS else 0,
                # Or a loop would send safe commands while it is another's turn.
                "max_missed_steps": 100_000,
                "delay_tolerance": 60,
                **settings,
            }
        )
        gain = (plan.loop.settings.gain or ())[0]
        self.name = name
        self.driver: Driver
        if arm := plan.loop.plant.arm:
            self.driver = ArmDriver(
                node, namespace, arm.names, 1 / plan.loop.settings.command_period
            )
        else:
            self.driver = (FloorDriver if name == FLOOR else Driver)(node, namespace, gain[0], rate)
        self._children: dict[str, Any] = {}
        run = Run(plan)
        cleanup.enter_context(closing(run.folder))
        cleanup.callback(lambda: stop(list(self._children.values())))
        began = time.monotonic()
        if name in (STOCK, FLOOR):
            arguments = ["--ros-args", "-r", f"__ns:={namespace}", "-p", f"gain:={show(gain)}"]
            for (role, ours), hop in zip(ROLES.items(), pairwise(_FLOOR_TOPICS), strict=True):
                words = [role] if name == STOCK else hop
                command = [*python_command(f"qec_ros.lab.bench.{name}_loop"), *words, *arguments]
                self._children[ours] = start(command, {"OPENBLAS_NUM_THREADS": "1"})
        else:
            for process in plan.processes:
                if process.name != PLANT:
                    self._children[process.name] = spawn(run, process)
        while math.isinf(self.driver.step(0.02)):
            if time.monotonic() - began > _START_PATIENCE:
                raise RunError(f"the {name} loop gave no command within {_START_PATIENCE:g} s")
        self.first_command_seconds = time.monotonic() - began

    def cpu_seconds(self) -> float:
        """Return the CPU time that the three roles have used, all their threads included."""
        return sum(_cpu_seconds(self._children[node].pid) for node in ROLES.values())

    def megabytes(self) -> dict[str, float]:
        """Return each role's resident memory."""
        statm = (Path(f"/proc/{self._children[node].pid}/statm") for node in ROLES.values())
        pages = (int(file.read_text().split()[1]) for file in statm)
        page = os.sysconf("SC_PAGE_SIZE") / 1e6
        return {role: count * page for role, count in zip(ROLES, pages, strict=True)}

    def wait_until_idle(self) -> None:
        """Let the key source finish its work, so that it does not slow the next loop's turn."""
        deadline, before = time.monotonic() + _IDLE_PATIENCE, -math.inf
        while time.monotonic() < deadline:
            used = sum(_cpu_seconds(child.pid) for child in self._children.values())
            if used - before < _IDLE_SHARE * _IDLE_CHECK:
                return
            before = used
            time.sleep(_IDLE_CHECK)


def _cpu_seconds(pid: int) -> float:
    return time.clock_gettime(~pid << 3 | 2)  # Linux's ID of a process's CPU clock.
