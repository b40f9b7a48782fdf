"""When the actuator sends its commands: by the clock, for each joint state, or in lockstep."""

from __future__ import annotations

from qec_ros.arm.commands import CommandLabel
from qec_ros.arm.joint_sample import WAITING
from qec_ros.arm.sampling import Downsampler
from qec_ros.clock import begins_a_step, nanoseconds
from qec_ros.config.robot_settings import ActuatorSettings
from qec_ros.faults import Fault, FaultCounts
from qec_ros.loop.actuator import Actuator
from qec_ros.loop.decryptor import OVERTAKEN, Answer, Command
from qec_ros.loop.messages import (
    CommandFrame,
    Feedforward,
    JointState,
    NoAnswer,
)
from qec_ros.loop.outlets import ArmOutlet
from qec_ros.loop.role import Status
from qec_ros.loop.schedule import ClockSchedule, MissedSteps, StepSchedule

_POLLS_A_STEP = 8
_LOCKSTEP_PATIENCE = 1.0


class ClockedActuator(Actuator):
    """Applies each command `link_delay` after its sample, by the plant's clock."""

    def _start(self) -> None:
        self._schedule = ClockSchedule(self.settings, self.decryptor, self.round_trips)
        self.failsafe.watch_the_clock()
        self.on(CommandFrame, self._on_frame)
        if self.settings.use_sim_time:
            self.wake_after(0, self._sample_clocks)

    def _missed_steps(self) -> MissedSteps:
        return self._schedule.missed_steps()

    def _feed_the_watchdog(self) -> None:
        lost = 0 if self.failsafe.has_begun else self.round_trips.lost
        self.failsafe.feed()
        if lost:  # The steps before the run's first good command count too.
            self.failsafe.safe_time.add(lost * self.settings.period, is_safe=True)

    def _sample_clocks(self) -> None:
        """Keep track of how simulated time passes, as a frame's age is measured in it."""
        self._schedule.add_clock_reading(self.now.system_ns, self.now.plant_ns)
        self.wake_after(self.settings.period / 2, self._sample_clocks)

    def _on_frame(self, frame: CommandFrame) -> None:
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
        if command and not self.decryptor.hold_reason:
            label = CommandLabel(command.sample_time_ns, command.sample_time_ns)
            from_ns = self._first_step_of(command) if self.settings.filter_poles else None
            self._send_command(label, command.inputs, from_ns)
            self._feed_the_watchdog()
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
        assert isinstance(self.outlet, ArmOutlet)
        self._feed = self.outlet.supervisor.feed
        self._downsampler = Downsampler(self.settings.command_period, FaultCounts())
        self._early_ns = nanoseconds(self.settings.command_period / 2)
        self.on(JointState, self._answer)

    def _status(self) -> Status:
        if (feed := self._feed).is_slow:
            why = f"joint_states comes {feed.rates}, and command_rate is "
            why += f"{1 / feed.expected.period:g} Hz; commands can come no faster"
            self.faults.count(Fault.SLOW_JOINT_STATES, why)
        return super()._status()

    def _apply_due(self) -> None:
        """An answer waits for the next joint state."""

    def _answer(self, state: JointState) -> None:
        time_ns, failsafe = self._feed.time_ns, self.failsafe
        if failsafe.is_ending or not self._downsampler.is_due(time_ns):
            return
        self._downsampler.taken(time_ns)
        step_ns = state.stamp_ns or self.now.ros_ns
        if command := self._schedule.take(self.now.plant_ns + self._early_ns):
            if not self.decryptor.hold_reason:
                from_ns = self._first_step_of(command) if self.settings.filter_poles else None
                label = CommandLabel(step_ns, command.sample_time_ns)
                self._send_command(label, command.inputs, from_ns)
                self._feed_the_watchdog()
        elif not failsafe.watchdog.cause and (command := self.decryptor.command()):
            self._send_to_driver(CommandLabel(step_ns, command.sample_time_ns), command.inputs)


class LockstepActuator(Actuator):
    """Gives a waiting plant a command for each step, whatever has become of that step's answer.

    An answer can overtake its step's joint state or feedforward. It then waits for them, so that
    a run does not depend on the order in which the topics are served.
    """

    def _start(self) -> None:
        self._schedule = StepSchedule(self.settings, self.decryptor, self.failsafe.watchdog)
        self._early: Answer | None = None
        self._received: dict[type, int] = {}
        """The latest joint state's stamp, and the time at which the latest feedforward was sent."""
        self.on(CommandFrame, self._on_frame)
        self.on(NoAnswer, lambda lost: self.step(None, lost.stamp_ns))
        if self.takes(JointState):
            self._received[JointState] = 0
            self.on(JointState, self._on_joint_state)
            if self.takes(Feedforward):
                self._received[Feedforward] = 0
                self.on(Feedforward, lambda aim: self._on_step_message(Feedforward, aim.sent_ns))

    def _missed_steps(self) -> MissedSteps:
        return self._schedule.missed_steps()

    def _on_frame(self, frame: CommandFrame) -> None:
        if (answer := self.decryptor.open(frame.data)) is None:
            return
        if self.decryptor.is_overtaken(answer.header):
            self.faults.count(Fault.REPEATED, OVERTAKEN)
            return
        self._release()
        self._early = answer
        if not self._release_if_complete():
            self.wake_after(_LOCKSTEP_PATIENCE, self._release)

    def _on_joint_state(self, state: JointState) -> None:
        settings, stamp_ns = self.settings, state.stamp_ns
        if begins_a_step(stamp_ns, settings.command_period, settings.commands_a_step):
            self._on_step_message(JointState, stamp_ns)
        elif state.sample.frame_id != WAITING:
            inputs = self._schedule.between_steps()
            label = CommandLabel(stamp_ns, None, bool(self.failsafe.watchdog.cause))
            self._send_to_driver(label, inputs)

    def _on_step_message(self, kind: type, time_ns: int) -> None:
        self._received[kind] = time_ns
        self._release_if_complete()

    def _release_if_complete(self) -> bool:
        if self._early is not None:
            header = self._early.header
            needed = {JointState: header.sample_time_ns, Feedforward: header.sent_time_ns}
            if self._received.items() <= needed.items():
                self._release()
        return self._early is None

    def _release(self) -> None:
        if answer := self._early:
            self._early = None
            self.cancel(self._release)
            self.step(answer, answer.header.sample_time_ns)

    def step(self, answer: Answer | None, stamp_ns: int) -> None:
        """Send the command for the step with this stamp, given its answer if it has one."""
        inputs = self._schedule.step(answer, self.now.system_ns)
        command, is_safe = self._schedule.command, bool(self.failsafe.watchdog.cause)
        label = CommandLabel(stamp_ns, command.sample_time_ns if command else None, is_safe)
        self._send_command(label, inputs, stamp_ns)
        if self.failsafe.has_begun or self._missed_steps().lost:
            self.failsafe.safe_time.add(self.settings.period, is_safe)


def actuator_class(settings: ActuatorSettings) -> type[Actuator]:
    """Return the kind of actuator that these settings ask for."""
    if settings.lockstep:
        return LockstepActuator
    return PacedActuator if settings.commands_a_step > 1 else ClockedActuator
