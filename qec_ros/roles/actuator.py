"""The actuator's role: decrypts commands, and sends the safe one when there are none."""

from __future__ import annotations

import math
import sys
from secrets import randbits

from qec_ros.arm.supervisor import Mode, Supervisor
from qec_ros.keys.end_secrets import EndSecrets
from qec_ros.loop.actuator import Actuator
from qec_ros.loop.clock import Now
from qec_ros.loop.commands import SAFE, CommandLabel
from qec_ros.loop.compensation import Compensation
from qec_ros.loop.faults import Fault, FaultCounts
from qec_ros.loop.latest_command import is_sound
from qec_ros.loop.round_trips import RoundTrips
from qec_ros.loop.scorecard import ActuatorOutcome
from qec_ros.roles.driver import DriverWatch, open_compensation
from qec_ros.roles.failsafe import Failsafe
from qec_ros.roles.key_exchange import Collector
from qec_ros.roles.messages import (
    AppliedFeedback,
    DriverCommand,
    Feedforward,
    GuardCommand,
    ModeChange,
    Reset,
    RunIsOver,
    SetPoint,
    StatusChanged,
)
from qec_ros.roles.role import Role
from qec_ros.roles.status import ERROR, OK, STATUS_PERIOD, WARN, Status
from qec_ros.settings.leader_section import is_leader, read_leader
from qec_ros.settings.of_roles import ActuatorSettings

_CLOCK_SLACK = 1.0


class ActuatorRole(Role):
    """Turns `CommandFrame` into `DriverCommand`. The subclasses in `actuator_kinds` say when.

    Args:
        settings: the actuator's.
        now: the time of its start. A frame from before then is a replay.
        secrets: its link key, and what it shares with the sensor.
        faults: where to count them.
        compensation: one of the caller's own, which the caller then tells of the arm.
        sender: names this start to the sensor's site. It is drawn at random unless it is given.
    """

    def __init__(
        self,
        settings: ActuatorSettings,
        now: Now,
        secrets: EndSecrets,
        faults: FaultCounts | None = None,
        compensation: Compensation | None = None,
        sender: int | None = None,
    ) -> None:
        super().__init__(now, faults)
        self.settings = settings
        self.compensation = compensation or open_compensation(self, settings)
        started_ns = 0 if secrets.site_key else now.system_ns  # Frames have the sensor's clock.
        self.actuator = Actuator(
            settings, self.compensation, secrets.link_key, self.faults, started_ns, secrets.law
        )
        self.collector = Collector(
            self, settings, self.actuator, secrets, sender or randbits(63) + 1
        )
        self._follower = (
            read_leader(settings.plant).follower_joints if is_leader(settings.plant) else ()
        )
        self._ends_ns = math.inf
        if (secrets.site_key or self._follower) and settings.duration:
            self.wake_after(0, self._end_in_time)
        self.failsafe = Failsafe(self, settings, self.compensation, self._send_safe)
        self.round_trips = RoundTrips(settings, settings.delay_tolerance)
        self._driver = DriverWatch(self)
        self._has_run = False
        self._trouble = ""
        self._mode: Mode | None = None
        self.supervisor = self.compensation if isinstance(self.compensation, Supervisor) else None
        if self.supervisor:
            self.on(Feedforward, self._aim)
            self.on(Reset, self._reset)
            self.on(GuardCommand, self._hear_guard)
        self._start()

    @property
    def fault(self) -> str:
        """The cause of a fault that lasts until `Reset`; empty if there is none."""
        return self.supervisor.cause if self.supervisor and self._mode is Mode.FAULTED else ""

    def outcome(self) -> ActuatorOutcome:
        """Return what only the actuator knows of the run."""
        link = self.round_trips.figures(answers=sys.maxsize)
        return ActuatorOutcome(link, self.faults.counts[Fault.BRAKED], self._trouble, self.fault)

    def _start(self) -> None:
        raise NotImplementedError

    def _status(self) -> Status:
        """Say whether the safe command is being sent and why, and how the link is doing."""
        actuator, round_trips = self.actuator, self.round_trips
        breach = self.supervisor.cause if self.supervisor else ""
        cause = breach or round_trips.problem or self.failsafe.watchdog.cause
        figures = self.failsafe.figures() | {
            "frames": actuator.steps,
            "safe": bool(cause),
            "key_steps_left": 0 if actuator.keys is None else actuator.keys.steps_left,
        }
        if link := round_trips.figures():
            figures |= {name: round(value, 6) for name, value in link._asdict().items()}
        if round_trips.is_too_slow:
            self.faults.count(Fault.LINK_TOO_SLOW, round_trips.problem)
        if self._driver.topic.publishers > 1:
            self.faults.count(Fault.RIVAL_COMMANDS, "another node publishes on the command topic")
        problems = [f"safe command: {cause}", self.collector.problem] if cause else []
        message = "; ".join(filter(None, [*problems, actuator.problem, self._driver.problem()]))
        if not message:
            return Status(OK, "running", figures)
        has_started = bool(actuator.steps or link)
        if has_started and not self.run_is_over:
            self._trouble = message
        return Status(ERROR if has_started else WARN, message, figures)

    def _end_in_time(self) -> None:
        """With no plant beside it to end the run, end once `duration` is over and commands stop."""
        self.wake_after(STATUS_PERIOD, self._end_in_time)
        if self.actuator.steps:
            seconds = self.settings.duration - 2 * STATUS_PERIOD
            self._ends_ns = min(self._ends_ns, self.now.steady_ns + 1e9 * seconds)
        self.run_is_over |= self.now.steady_ns >= self._ends_ns
        if self.run_is_over and self.failsafe.watchdog.cause:
            self.send(RunIsOver())

    def _aim(self, feedforward: Feedforward) -> None:
        assert self.supervisor
        motion, joints = feedforward.motion, len(self.supervisor.feed.names)
        age = abs(self.now.system_ns - feedforward.sent_ns) / 1e9
        fits = all(len(part) == joints and math.isfinite(sum(part)) for part in motion)
        if fits and age < self.settings.timeout + _CLOCK_SLACK:
            self.supervisor.aim(motion)
        else:
            self.faults.count(
                Fault.BAD_FEEDFORWARD, "a message is old, or not of this loop's joints"
            )

    def _hear_guard(self, command: GuardCommand) -> None:
        if is_sound(command.values, self.settings.inputs or 0, self.faults):
            self.compensation.take_over_from(command.values)

    def _reset(self, _: Reset) -> None:
        if self.supervisor and self.supervisor.reset():
            self._tell_mode()

    def _tell_mode(self) -> None:
        if self.supervisor and self.supervisor.mode is not self._mode:
            self._mode = self.supervisor.mode
            if self.fault:
                self.faults.count(Fault.FAULTED, self.fault)
            self.send(ModeChange(self._mode.value))
            self.send(StatusChanged())

    def _send_safe(self, inputs: list[float]) -> None:
        self._send_command(SAFE._replace(is_moved=self.compensation.is_moved), inputs, None)

    def _send_command(self, label: CommandLabel, inputs: list[float], from_ns: int | None) -> None:
        """`from_ns` is the stamp of the step from which the command acts."""
        if self.settings.filter_poles:  # First, so that the sensor has it by the next state.
            self._has_run |= from_ns is not None
            feedback = self.compensation.feedback_in(inputs)
            self.send(AppliedFeedback(feedback, from_ns, self._has_run))
        self._send_to_driver(label, inputs)

    def _send_to_driver(self, label: CommandLabel, inputs: list[float]) -> None:
        if self._follower:  # With no set point, the follower's own supervisor holds it.
            if not label.is_safe:
                self.send(SetPoint(self._follower, inputs, label.answers_ns or 0))
        elif not any(map(math.isnan, inputs)):  # No position is safe for an arm that is yet unseen.
            self.send(DriverCommand(label, inputs))
        self._tell_mode()
