"""The actuator's role: decrypts commands, and sends the safe one when there are none."""

from __future__ import annotations

import math
import sys

from qec_ros.arm.supervisor import Mode, Supervisor
from qec_ros.ciphers import SealedLaw
from qec_ros.joint_states.sampling import Thinning
from qec_ros.loop.actuator import OVERTAKEN, Actuator, Answer, Command
from qec_ros.loop.clock import Now, begins_a_step, nanoseconds
from qec_ros.loop.commands import SAFE, CommandLabel
from qec_ros.loop.compensation import Compensation
from qec_ros.loop.faults import Fault, FaultCounts
from qec_ros.loop.joint_sample import WAITING
from qec_ros.loop.round_trips import RoundTrips
from qec_ros.loop.schedule import ClockSchedule, StepSchedule
from qec_ros.loop.scorecard import ActuatorOutcome
from qec_ros.loop.site_channel import SiteChannel
from qec_ros.roles.driver import DriverWatch, open_compensation
from qec_ros.roles.failsafe import Failsafe
from qec_ros.roles.key_exchange import Collector
from qec_ros.roles.messages import (
    AppliedFeedback,
    CommandFrame,
    DriverCommand,
    Feedforward,
    JointState,
    ModeChange,
    Reset,
    RunIsOver,
    SetPoint,
    StatusChanged,
    Unanswered,
)
from qec_ros.roles.role import Role
from qec_ros.roles.status import ERROR, OK, STATUS_PERIOD, WARN, Status
from qec_ros.settings.leader_section import is_leader, read_leader
from qec_ros.settings.of_roles import ActuatorSettings

_CLOCK_SLACK = 1.0
_POLLS_A_STEP = 8
_LOCKSTEP_PATIENCE = 1.0
_SLOW = 1.5


class ActuatorRole(Role):
    """Turns `CommandFrame` into `DriverCommand`. Its subclasses say when.

    Args:
        settings: the actuator's.
        now: the time of its start. A frame from before then is a replay.
        link_key: the command hop's; None if frames are not authenticated.
        law: its share of a sealed law.
        faults: where to count them.
        compensation: one of the caller's own, which the caller then tells of the arm.
        channel: its end of the key exchange, if the sensor is at another site.
    """

    def __init__(
        self,
        settings: ActuatorSettings,
        now: Now,
        link_key: bytes | None = None,
        law: SealedLaw | None = None,
        faults: FaultCounts | None = None,
        compensation: Compensation | None = None,
        channel: SiteChannel | None = None,
    ) -> None:
        super().__init__(now, faults)
        self.settings = settings
        self.compensation = compensation or open_compensation(self, settings)
        started_ns = 0 if channel else now.system_ns  # Frames carry the other site's clock.
        self.actuator = Actuator(
            settings, self.compensation, link_key, self.faults, started_ns, law
        )
        self.collector = Collector(self, settings, self.actuator, channel)
        self._follower = (
            read_leader(settings.plant).follower_joints if is_leader(settings.plant) else ()
        )
        self._ends_ns = math.inf
        if (channel or self._follower) and settings.duration:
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
        self._send_command(SAFE, inputs, None)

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


class ClockedActuator(ActuatorRole):
    """Applies each command `link_delay` after its sample, by the plant's clock."""

    def _start(self) -> None:
        self._schedule = ClockSchedule(self.settings, self.actuator, self.round_trips)
        self.failsafe.watch_the_clock()
        self.on(CommandFrame, self._hear)
        if self.settings.use_sim_time:
            self.wake_after(0, self._note_clocks)

    def _note_clocks(self) -> None:
        """Keep track of how simulated time passes, as a frame's age is measured in it."""
        self._schedule.note_clocks(self.now.system_ns, self.now.plant_ns)
        self.wake_after(self.settings.period / 2, self._note_clocks)

    def _hear(self, frame: CommandFrame) -> None:
        now, channel = self.now, self.collector.channel
        system_ns, doubt_ns = (
            channel.other_clock.read(now.steady_ns) if channel else (now.system_ns, 0)
        )
        self._schedule.add(frame.data, system_ns, now.plant_ns, doubt_ns)
        if self.round_trips.is_too_slow:
            self.failsafe.trip("the link is too slow")
        self._apply_due()

    def _apply_due(self) -> None:
        if self.failsafe.is_ending:
            return
        command = self._schedule.take(self.now.plant_ns)
        if command and not self.actuator.braking:
            label = CommandLabel(command.sample_time_ns, command.sample_time_ns)
            from_ns = self._first_step_of(command) if self.settings.filter_poles else None
            self._send_command(label, command.inputs, from_ns)
            self.failsafe.feed()
        if (due_ns := self._schedule.due_ns) is None:
            return
        if self.settings.use_sim_time:  # Which can only be polled.
            self.wake_after(self.settings.period / _POLLS_A_STEP, self._apply_due)
        else:
            self.wake_at(due_ns, self._apply_due)

    def _first_step_of(self, command: Command) -> int:
        """Return the stamp of the step in which a command that is sent now begins to act."""
        settings, now = self.settings, self.now
        age_ns = now.system_ns - command.sent_time_ns
        if now.simulated_ns is not None:
            age_ns = now.simulated_ns - command.sample_time_ns
        late = min(max(int(age_ns / 1e9 * settings.rate), 0), settings.max_missed_steps)
        return command.sample_time_ns + nanoseconds((settings.delay_steps or late) / settings.rate)


class PacedActuator(ClockedActuator):
    """For a `command_rate` above `rate`: answers each joint state with the latest K z."""

    def _start(self) -> None:
        super()._start()
        self._thinning = Thinning(self.settings.command_period, FaultCounts())
        self._early_ns = nanoseconds(self.settings.command_period / 2)
        self.on(JointState, self._answer)

    def _status(self) -> Status:
        assert self.supervisor
        interval, period = self.supervisor.feed.interval, self.settings.command_period
        if interval > _SLOW * period:
            why = f"joint_states comes at {1 / interval:.0f} Hz, and command_rate is "
            why += f"{1 / period:g} Hz; commands can come no faster"
            self.faults.count(Fault.SLOW_JOINT_STATES, why)
        return super()._status()

    def _apply_due(self) -> None:
        """An answer waits for the next joint state."""

    def _answer(self, state: JointState) -> None:
        assert self.supervisor
        time_ns, failsafe = self.supervisor.feed.time_ns, self.failsafe
        if failsafe.is_ending or not self._thinning.is_due(time_ns):
            return
        self._thinning.taken(time_ns)
        step_ns = state.stamp_ns or self.now.ros_ns
        if command := self._schedule.take(self.now.plant_ns + self._early_ns):
            if not self.actuator.braking:
                from_ns = self._first_step_of(command) if self.settings.filter_poles else None
                label = CommandLabel(step_ns, command.sample_time_ns)
                self._send_command(label, command.inputs, from_ns)
                failsafe.feed()
        elif not failsafe.watchdog.cause and (command := self.actuator.command()):
            self._send_to_driver(CommandLabel(step_ns, command.sample_time_ns), command.inputs)


class LockstepActuator(ActuatorRole):
    """Gives a waiting plant a command for each step, whatever has become of that step's answer.

    An answer can overtake its step's joint state or feedforward. It then waits for them, so that
    a run does not depend on the order in which the topics are served.
    """

    def _start(self) -> None:
        self._schedule = StepSchedule(self.settings, self.actuator, self.failsafe.watchdog)
        self._early: Answer | None = None
        self._heard: dict[type, int] = {}
        """The latest joint state's stamp, and the time at which the latest feedforward was sent."""
        self.on(CommandFrame, self._hear)
        self.on(Unanswered, lambda step: self._step(None, step.stamp_ns))
        if self.takes(JointState):
            self._heard[JointState] = 0
            self.on(JointState, self._hear_state)
            if self.takes(Feedforward):
                self._heard[Feedforward] = 0
                self.on(Feedforward, lambda aim: self._note(Feedforward, aim.sent_ns))

    def _hear(self, frame: CommandFrame) -> None:
        if (answer := self.actuator.open(frame.data)) is None:
            return
        if self.actuator.is_overtaken(answer.place):
            self.faults.count(Fault.REPEATED, OVERTAKEN)
            return
        self._release()
        self._early = answer
        if not self._release_if_complete():
            self.wake_after(_LOCKSTEP_PATIENCE, self._release)

    def _hear_state(self, state: JointState) -> None:
        settings, stamp_ns = self.settings, state.stamp_ns
        if begins_a_step(stamp_ns, settings.command_period, settings.commands_a_step):
            self._note(JointState, stamp_ns)
        elif state.sample.frame_id != WAITING:
            inputs = self._schedule.between_steps()
            label = CommandLabel(stamp_ns, None, bool(self.failsafe.watchdog.cause))
            self._send_to_driver(label, inputs)

    def _note(self, kind: type, time_ns: int) -> None:
        self._heard[kind] = time_ns
        self._release_if_complete()

    def _release_if_complete(self) -> bool:
        if self._early is not None:
            place = self._early.place
            needed = {JointState: place.sample_time_ns, Feedforward: place.sent_time_ns}
            if self._heard.items() <= needed.items():
                self._release()
        return self._early is None

    def _release(self) -> None:
        if answer := self._early:
            self._early = None
            self.cancel(self._release)
            self._step(answer, answer.place.sample_time_ns)

    def _step(self, answer: Answer | None, stamp_ns: int) -> None:
        inputs = self._schedule.step(answer, self.now.system_ns)
        command, is_safe = self._schedule.command, bool(self.failsafe.watchdog.cause)
        label = CommandLabel(stamp_ns, command.sample_time_ns if command else None, is_safe)
        self._send_command(label, inputs, stamp_ns)


def actuator_class(settings: ActuatorSettings) -> type[ActuatorRole]:
    """Return the kind of actuator that these settings ask for."""
    if settings.lockstep:
        return LockstepActuator
    return PacedActuator if settings.commands_a_step > 1 else ClockedActuator
