"""A plan under way: its private folder, what to do when a process ends, and how it all went."""

from __future__ import annotations

import enum
import signal
import time
from collections import defaultdict
from contextlib import suppress
from dataclasses import replace

from qec_ros.analysis.sealing import seal_for_one_run
from qec_ros.analysis.summary import summary_lines
from qec_ros.config.table import KEY_SOURCE
from qec_ros.keys.run_folder import ENVIRONMENT_VARIABLE, RunFolder
from qec_ros.keys.sealed_folder import RUN_SUBFOLDER
from qec_ros.loop.account import Account, Result, State, account_of, with_companion
from qec_ros.loop.role import ERROR, Ended, Status
from qec_ros.loop.scorecard import Outcome
from qec_ros.nodes.bringup.plan import Plan
from qec_ros.nodes.bringup.process import Process

_MAX_RESPAWNS = 5
_RESPAWN_WINDOW = 60.0
_ENDING_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)


class Next(enum.Enum):
    """What follows the end of one process."""

    GO_ON = enum.auto()
    RESPAWN = enum.auto()
    END_RUN = enum.auto()


class Run:
    """The decisions that `qec run` and the launch files share.

    Attributes:
        failure: once it has finished, why the run has failed; empty if it has not.
        was_interrupted: whether a signal ended it.
    """

    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self.folder = RunFolder.create()
        if plan.loop.settings.cipher == "sealed" and plan.loop.settings.sealed_law is None:
            seal_for_one_run(plan.loop, self.folder.path / RUN_SUBFOLDER)
        self.failure = ""
        self.was_interrupted = False
        self._companions = {name: Run(each) for name, each in plan.companions.items()}
        self._statuses: dict[str, Status] = {}
        self._respawns: dict[str, list[float]] = defaultdict(list)

    @property
    def members(self) -> list[tuple[Run, Process]]:
        """Each process to start, with the run of the loop that it belongs to."""
        runs = self, *self._companions.values()
        return [(run, process) for run in runs for process in run.plan.processes]

    def environment(self, process: Process) -> dict[str, str]:
        """Return the variables to set for a process."""
        return {ENVIRONMENT_VARIABLE: str(self.folder.path), **process.environment}

    def ended(self, process: Process, status: int, stopping: bool) -> Next:
        """Note a process's exit status, which is negative for a signal."""
        last = Status.load(self.folder.status_file(process.name))
        if last is not None:  # Its work was done, whatever then befell it as DDS shut down.
            self._statuses[process.name] = last
            if "signal" in last.figures and not stopping:
                self._fail(process, f"was ended by {last.figures['signal']}, from outside the run")
        elif stopping and (process.command is not None or -status in (0, *_ENDING_SIGNALS)):
            return Next.GO_ON
        elif status < 0 and process.respawn and not stopping and self._may_respawn(process.name):
            return Next.RESPAWN
        elif status < 0:
            self._fail(process, f"was killed by signal {-status}")
        elif status or process.command is None:
            self._fail(process, f"ended with status {status}")
        return Next.END_RUN if process.vital else Next.GO_ON

    def finish(self) -> list[str]:
        """Take the run's account, remove its folder, and return plain lines on how it went."""
        account, lines = account_of(self._statuses), []
        if not self._statuses:
            account = Account(State.ENDED, Result.UNKNOWN, "the run was stopped as it started")
        try:
            outcome = Outcome.load(self.folder.outcome_file)
        except (OSError, ValueError):  # No node kept score, or it was killed.
            outcome = None
        self.folder.close()
        for name, run in self._companions.items():
            *figures, _ = run.finish()
            lines += [f"The loop of the {name}:", *(f"    {line}" for line in figures)]
            account = with_companion(account, name, run.failure)
        if lines:
            lines.append("The loop of the leader:")
        self.failure = account.failure
        keys = self._statuses.get(KEY_SOURCE)
        error_rate = float(str(keys.figures.get("error_rate", 0))) if keys else None
        return [*lines, *summary_lines(self.plan.loop, account, outcome, error_rate)]

    def close(self) -> None:
        """Remove the private folders."""
        for run in (self, *self._companions.values()):
            run.folder.close()

    def _fail(self, process: Process, how: str) -> None:
        """Give a last status for a process that could not give its own, or not a true one."""
        last = self._statuses.get(process.name, Status(ERROR, ""))
        news = {"ended": Ended.STOPPED, "run_failure": f"{process.name} {how}"}
        self._statuses[process.name] = replace(last, figures={**last.figures, **news})
        with suppress(OSError), self.folder.failure_file.open("x") as file:
            file.write(news["run_failure"])

    def _may_respawn(self, name: str) -> bool:
        now = time.monotonic()
        recent = [when for when in self._respawns[name] if now - when < _RESPAWN_WINDOW]
        self._respawns[name] = [*recent, now]
        return len(recent) < _MAX_RESPAWNS
