"""The actuator: decrypts commands, and sends the safe one when there are none."""

from __future__ import annotations

import math
import sys
from secrets import randbits

from qec_ros.arm.commands import SAFE, CommandLabel
from qec_ros.arm.supervisor import Supervisor
from qec_ros.clock import Now
from qec_ros.config.robot_settings import ActuatorSettings
from qec_ros.control.mpc import MpcDesign
from qec_ros.control.robots import Leader
from qec_ros.control.teleoperation import FeedbackPlant
from qec_ros.faults import Fault, FaultCounts
from qec_ros.keys.end_secrets import EndSecrets
from qec_ros.loop.decryptor import AnswerDecryptor
from qec_ros.loop.driver import DriverMonitor, open_shaper
from qec_ros.loop.failsafe import Failsafe
from qec_ros.loop.follower import NOT_ENGAGED, FollowerOutlet
from qec_ros.loop.force_feedback import LeaderOutlet
from qec_ros.loop.key_exchange import KeyCollector
from qec_ros.loop.messages import (
    ActuatorMemory,
    AppliedFeedback,
    ControllerRefusal,
    RunIsOver,
)
from qec_ros.loop.outlets import ArmOutlet, Outlet
from qec_ros.loop.predictive import PredictiveShaper
from qec_ros.loop.role import ERROR, OK, STATUS_PERIOD, WARN, Role, Shortfall, Status
from qec_ros.loop.round_trips import RoundTrips
from qec_ros.loop.schedule import MissedSteps
from qec_ros.loop.watchdog import SafeTime

_REFUSALS: dict[str, str] = {
    Fault.WRONG_SETTINGS: "the controller says that it runs another sealing, or has other "
    "settings; give each side its folder from the same `qec seal`",
    Fault.BAD_TAG: "the controller says that its link keys differ; give each side the same",
}


class Actuator(Role):
    """Turns `CommandFrame` into `DriverCommand`. Subclasses in `actuator_timing` decide when.

    Args:
        settings: the actuator's.
        now: the time of its start. A frame from before then is a replay.
        secrets: its link key, and what it shares with the sensor.
        faults: where to count them.
        sender: this process's ID in the key exchange between two sites. Random unless given.
        memory: what an earlier actuator of the run has left.
    """

    def __init__(
        self,
        settings: ActuatorSettings,
        now: Now,
        secrets: EndSecrets,
        faults: FaultCounts | None = None,
        sender: int | None = None,
        memory: ActuatorMemory | None = None,
    ) -> None:
        super().__init__(now, faults)
        self.settings = settings
        self.outlet = _open_outlet(self, settings)
        self.shaper = self.outlet.shaper
        # At another site the sensor's clock differs from ours, so our start time proves nothing.
        started_ns = 0 if secrets.site_key else now.system_ns
        self.decryptor = AnswerDecryptor(
            settings, self.shaper, secrets.link_key, self.faults, started_ns, secrets.law
        )
        self.collector = KeyCollector(
            self, settings, self.decryptor, secrets, sender or randbits(63) + 1
        )
        self._ends_ns = math.inf
        if (secrets.site_key or not self.outlet.has_plant) and settings.duration:
            self.wake_after(0, self._end_in_time)
        self.failsafe = Failsafe(self, settings, self.shaper, self._send_safe)
        self.round_trips = RoundTrips(settings, settings.delay_tolerance)
        self._driver = DriverMonitor(self)
        self._has_run = False
        self._last_problem = self._refusal = ""
        self.on(ControllerRefusal, self._on_controller_refusal)
        self._earlier = memory or ActuatorMemory()
        self._go_on_from(self._earlier)
        self.wake_after(STATUS_PERIOD, self._remember)
        self._start()

    def shortfall(self) -> Shortfall | None:
        """Say how far a follower is from its leader, if it is."""
        return self.outlet.shortfall()

    def _start(self) -> None:
        raise NotImplementedError

    def _missed_steps(self) -> MissedSteps:
        raise NotImplementedError

    def _go_on_from(self, earlier: ActuatorMemory) -> None:
        """The time since then counts as under the safe command, and its steps as lost."""
        self.round_trips.last_step = earlier.last_step
        self.failsafe.safe_time = SafeTime(earlier.safe_seconds, earlier.seconds)
        self.failsafe.counted_ns = earlier.plant_ns
        self.outlet.go_on_from(earlier)

    def _remember(self) -> None:
        self.wake_after(STATUS_PERIOD, self._remember)
        self.send(self._totals())

    def _totals(self) -> ActuatorMemory:
        earlier, missed, failsafe = self._earlier, self._missed_steps(), self.failsafe
        totals = ActuatorMemory(
            applied=earlier.applied + self.decryptor.steps,
            lost=earlier.lost + missed.lost,
            late=earlier.late + missed.late,
            last_step=self.round_trips.last_step,
            safe_seconds=failsafe.safe_time.safe,
            seconds=failsafe.safe_time.total,
            plant_ns=failsafe.counted_ns,
        )
        return self.outlet.add_to(totals)

    def _status(self) -> Status:
        """Say whether the safe command is being sent and why, and how the link is doing."""
        decryptor, round_trips = self.decryptor, self.round_trips
        cause = self.outlet.stop_cause or round_trips.problem or self.failsafe.watchdog.cause
        if round_trips.is_too_slow:
            self.faults.count(Fault.LINK_TOO_SLOW, round_trips.problem)
        if self._driver.topic.publishers > 1:
            self.faults.count(Fault.RIVAL_COMMANDS, "another node publishes on the command topic")
        self._refusal = self._refusal if cause else ""
        problems = (
            [f"safe command: {cause}", self.collector.problem, self._refusal] if cause else []
        )
        problems += [decryptor.problem, self._driver.problem(), self.outlet.problem]
        problem = "; ".join(filter(None, problems))
        has_started = bool(decryptor.steps or round_trips.answers or self._refusal)
        if problem and has_started and not self.run_is_over:
            self._last_problem = problem
        figures = self._figures() | {"safe": bool(cause), "problem": problem}
        if not problem:
            return Status(OK, "running", figures)
        is_error = has_started and not problem.startswith(NOT_ENGAGED)
        return Status(ERROR if is_error else WARN, problem, figures)

    def _figures(self) -> dict[str, object]:
        keys, safe_time, totals = self.decryptor.keys, self.failsafe.safe_time, self._totals()
        # Round trips: the recent ones while the loop runs, and all of them at its end.
        link = (
            self.round_trips.figures(sys.maxsize)
            if self.run_is_over
            else self.round_trips.figures()
        )
        return {
            **self.failsafe.figures(),
            "frames": totals.applied,
            "lost_steps": totals.lost,
            "late_steps": totals.late,
            **({} if self.settings.lockstep else {"last_step": totals.last_step}),
            "safe_share": round(safe_time.share, 4) if self.failsafe.has_begun else 1.0,
            "safe_seconds": round(safe_time.in_a_row, 3),
            "duration": self.settings.duration,
            "key_steps_left": 0 if keys is None else keys.steps_left,
            **{name: round(value, 6) for name, value in (link._asdict() if link else {}).items()},
            **self.outlet.figures(),
            "trouble": self._last_problem,
        }

    def _on_controller_refusal(self, refusal: ControllerRefusal) -> None:
        """The controller is not trusted, so its word only ever picks one of our own sentences."""
        self._refusal = _REFUSALS.get(refusal.cause, self._refusal)

    def _end_in_time(self) -> None:
        """End the run once `duration` is over and commands have stopped, if no local plant does."""
        self.wake_after(STATUS_PERIOD, self._end_in_time)
        if self.decryptor.steps:
            seconds = self.settings.duration - 2 * STATUS_PERIOD
            self._ends_ns = min(self._ends_ns, self.now.steady_ns + 1e9 * seconds)
        self.run_is_over |= self.now.steady_ns >= self._ends_ns
        if self.run_is_over and self.failsafe.watchdog.cause:
            self.send(RunIsOver())

    def _send_safe(self, inputs: list[float]) -> None:
        self._send_command(SAFE._replace(is_moved=self.shaper.is_moved), inputs, None)

    def _send_command(self, label: CommandLabel, inputs: list[float], from_ns: int | None) -> None:
        """`from_ns` is the stamp of the step from which the command acts."""
        if self.settings.filter_poles:  # First, so that the sensor has it by the next state.
            self._has_run |= from_ns is not None
            feedback = self.shaper.feedback_in(inputs)
            self.send(AppliedFeedback(feedback, from_ns, self._has_run))
        self._send_to_driver(label, inputs)

    def _send_to_driver(self, label: CommandLabel, inputs: list[float]) -> None:
        """Drop a command that went stale because this process was paused while it made it."""
        age_ns = self.read_clock().plant_ns - self.now.plant_ns
        if age_ns <= 1e9 * self.settings.timeout or label.is_safe or self.settings.lockstep:
            self.outlet.send(label, inputs)


def _open_outlet(role: Role, settings: ActuatorSettings) -> Outlet:
    """Return the outlet for the settings' plant."""
    if settings.mpc:
        return Outlet(role, PredictiveShaper(role, settings, MpcDesign.of_section(settings.mpc)))
    shaper = open_shaper(role, settings)
    if isinstance(shaper, Supervisor):
        return ArmOutlet(role, shaper, settings)
    if isinstance(settings.plant, Leader):
        return FollowerOutlet(role, shaper, settings)
    if isinstance(settings.plant, FeedbackPlant):
        return LeaderOutlet(role, shaper, settings)
    return Outlet(role, shaper)
