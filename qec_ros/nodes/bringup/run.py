"""A plan under way: its private folder, what to do when a process ends, and how it all went."""

from __future__ import annotations

import enum
import signal
import time
from collections import defaultdict

from qec_ros.analysis.sealing import seal_for_one_run
from qec_ros.analysis.summary import key_lines, link_lines, shortfall, summary_lines
from qec_ros.config.table import Site
from qec_ros.keys.run_folder import ENVIRONMENT_VARIABLE, RunFolder
from qec_ros.keys.sealed_folder import RUN_SUBFOLDER
from qec_ros.loop.scorecard import ACTUATOR_FILE, ActuatorOutcome, Outcome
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
    """The decisions that `qec run` and the launch files share."""

    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self.folder = RunFolder.create()
        if plan.loop.settings.cipher == "sealed" and plan.loop.settings.sealed_law is None:
            seal_for_one_run(plan.loop, self.folder.path / RUN_SUBFOLDER)
        self.failure = ""
        """The first reason why the run has failed; empty if it has not."""
        self.was_interrupted = False
        """Whether a signal ended it."""
        self._respawns: dict[str, list[float]] = defaultdict(list)

    def environment(self, process: Process) -> dict[str, str]:
        """Return the variables to set for a process."""
        return {ENVIRONMENT_VARIABLE: str(self.folder.path), **process.environment}

    def ended(self, process: Process, status: int, stopping: bool) -> Next:
        """Note a process's exit status, which is negative for a signal."""
        reason = self.folder.failure_file(process.name)
        if reason.exists():
            self._fail(f"{process.name}: {reason.read_text()}")
        elif stopping and (process.command is not None or -status in (0, *_ENDING_SIGNALS)):
            return Next.GO_ON
        elif stopping and self.folder.finished_file(process.name).exists():
            return Next.GO_ON  # Its work was done, whatever then befell it as DDS shut down.
        elif status < 0 and process.respawn and not stopping and self._may_respawn(process.name):
            return Next.RESPAWN
        elif status:
            how = f"was killed by signal {-status}" if status < 0 else f"ended with status {status}"
            self._fail(f"{process.name} {how}")
        return Next.END_RUN if process.vital else Next.GO_ON

    def finish(self) -> list[str]:
        """Judge the run, remove the private folder, and return a few plain lines on how it went."""
        actuator = ActuatorOutcome.load(self.folder.path / ACTUATOR_FILE)
        rate_file = self.folder.error_rate_file
        error_rate = float(rate_file.read_text() or 0) if rate_file.exists() else None
        try:
            outcome = Outcome.load(self.folder.outcome_file)
        except (OSError, ValueError):  # No node kept score, or it was killed.
            settings = self.plan.loop.settings
            if settings.site is not Site.ACTUATOR and not self.plan.loop.plant.leader:
                return []
            keys = [] if error_rate is None else key_lines(settings, error_rate)
            return [*keys, *link_lines(actuator)]
        finally:
            self.folder.close()
        if outcome.finished:
            self._fail(shortfall(self.plan.loop, outcome, actuator))
        if self.failure:
            self.failure += actuator.last_trouble
        return summary_lines(self.plan.loop, outcome, actuator, error_rate)

    def _fail(self, reason: str) -> None:
        self.failure = self.failure or reason

    def _may_respawn(self, name: str) -> bool:
        now = time.monotonic()
        recent = [when for when in self._respawns[name] if now - when < _RESPAWN_WINDOW]
        self._respawns[name] = [*recent, now]
        return len(recent) < _MAX_RESPAWNS
