"""One loop's real processes, started for a benchmark, and what the system knows of them."""

from __future__ import annotations

import math
import os
import sys
import time
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

from qec_ros.bench.loop_figures import STOCK
from qec_ros.bringup.plan import make_plan
from qec_ros.bringup.run import Run
from qec_ros.bringup.supervisor import spawn, start, stop
from qec_ros.ciphers.parameters import PAD_CIPHERS
from qec_ros.errors import RunError
from qec_ros.nodes.bench_driver import Driver
from qec_ros.settings.kinds import show
from qec_ros.settings.table import ACTUATOR, CONTROLLER, PLANT, SENSOR

ROLES = {"sensor": SENSOR, "controller": CONTROLLER, "actuator": ACTUATOR}
_START_PATIENCE = 60.0
_IDLE_CHECK, _IDLE_SHARE, _IDLE_PATIENCE = 0.1, 0.1, 10.0


class RunningLoop:
    """The default arm's loop with one of our ciphers, or `STOCK`, and a driver for a plant."""

    def __init__(self, name: str, rate: float, node: Any, cleanup: ExitStack) -> None:
        namespace = f"/qec_bench_{os.getpid()}/{name}_{rate:.0f}"
        plan = make_plan(
            {
                "cipher": "plain" if name == STOCK else name,
                "rate": rate,
                "namespace": namespace,
                "log_level": "error",
                # Every answer is checked, so keys must agree. BBM92 sees to that by itself.
                "key_error_rate": 0.01 if name in PAD_CIPHERS else 0,
                # Or a loop would send safe commands while it is another's turn.
                "max_missed_steps": 100_000,
            }
        )
        (gain,) = plan.loop.settings.gain or ()
        self.name = name
        self.driver = Driver(node, namespace, gain[0], rate)
        self._children: dict[str, Any] = {}
        run = Run(plan)
        cleanup.enter_context(closing(run.folder))
        cleanup.callback(lambda: stop(list(self._children.values())))
        began = time.monotonic()
        if name == STOCK:
            arguments = ["--ros-args", "-r", f"__ns:={namespace}", "-p", f"gain:={show(gain)}"]
            for role, ours in ROLES.items():
                command = [sys.executable, "-m", "qec_ros.nodes.stock_loop", role, *arguments]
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
