"""The sensor's role: makes one frame a step of `joint_states`, and keeps an arm's score."""

from __future__ import annotations

import math

from qec_ros.arm.tracking import JointErrors
from qec_ros.errors import InputError, RunError, named
from qec_ros.keys.end_secrets import EndSecrets
from qec_ros.loop.clock import Now, begins_a_step
from qec_ros.loop.external_plant_run import ExternalRun
from qec_ros.loop.faults import Fault, FaultCounts
from qec_ros.loop.filters import moved_set_point
from qec_ros.loop.joint_sample import StateFields
from qec_ros.loop.latest_command import RUN_PATIENCE
from qec_ros.loop.trace import TraceWriter
from qec_ros.roles.driver import joint_feed, stamp_and_origin
from qec_ros.roles.encryptor import EncryptorRole
from qec_ros.roles.goals import Goals
from qec_ros.roles.leader import LeaderPositions
from qec_ros.roles.messages import (
    AppliedFeedback,
    DriverCommand,
    Feedforward,
    JointState,
    KeyReceipt,
    Measurement,
    RunIsOver,
    SensorMemory,
    SetPoint,
)
from qec_ros.roles.orders import Orders
from qec_ros.roles.readiness import Readiness
from qec_ros.roles.sampler import Sampler
from qec_ros.roles.status import OK, STATUS_PERIOD, WARN, Progress, Status
from qec_ros.settings.arm_section import Arm, read_arm
from qec_ros.settings.leader_section import is_leader, read_leader
from qec_ros.settings.node_parameters import SEALED_AWAY
from qec_ros.settings.of_roles import SensorSettings
from qec_ros.settings.table import PUBLIC_SETTINGS

_SLOW_DRIVER_PATIENCE_NS = 3_000_000_000


class SensorRole(EncryptorRole):
    """Turns each `JointState` that is due into a `StateFrame`.

    Args:
        settings: the sensor's.
        now: the time of its start.
        secrets: its link key, and what it shares with the actuator.
        faults: where to count them.
        session: drawn at random unless it is given.
        trace: where an external plant's steps are written.
        memory: what an earlier sensor of the run has left. None for a node that runs alone, which
            sends frames without waiting until the loop is ready.

    Attributes:
        orders, goals, run: the set points and trajectories, the action's goals, and the score of
            an external plant. A built-in plant has none of them, and keeps its own score.
    """

    def __init__(
        self,
        settings: SensorSettings,
        now: Now,
        secrets: EndSecrets,
        faults: FaultCounts | None = None,
        session: int | None = None,
        trace: TraceWriter | None = None,
        memory: SensorMemory | None = None,
    ) -> None:
        super().__init__(settings, now, secrets, faults, session)
        self._runs_alone = memory is None
        awaits_recorder = settings.wait_for_recorder and not self._runs_alone
        self.readiness = Readiness(self, lambda: self.announcer.problem, awaits_recorder)
        self.orders: Orders | None = None
        self.goals: Goals | None = None
        self.run: ExternalRun | None = None
        self._last_step = math.inf
        """A leader has no plant and no score that would end its run."""
        if settings.state_fields is None:
            with named("plant"):
                arm = read_arm(settings.plant)
            self.sampler = self._sample_an_arm(arm, trace, memory or SensorMemory())
        else:
            self.sampler = self._sample_fields(settings.state_fields, memory or SensorMemory())
        self._held: JointState | None = None
        self._progress = Progress(settings.period)
        self._had_key_ns = self._kept_up_ns = now.steady_ns
        self.on(JointState, self._hold if settings.lockstep else self._hear)
        for kind in (KeyReceipt, AppliedFeedback, DriverCommand):
            if settings.lockstep and self.takes(kind):
                self.on(kind, lambda _: self._release())
        if settings.duration:
            self.wake_after(0, self._require_progress)

    def _sample_an_arm(self, arm: Arm, trace: TraceWriter | None, memory: SensorMemory) -> Sampler:
        errors = JointErrors(arm, self.settings, self.faults)
        if arm.is_supervised:
            errors.on_motion = lambda motion: self.send(Feedforward(motion, self.now.system_ns))
        feed = joint_feed(self, arm, self.settings)
        self.orders = Orders(self, arm, errors, memory, feed)
        self.goals = Goals(self, self.settings, self.orders)
        self.run = run = ExternalRun(self.settings, trace, self.faults)
        self.on(DriverCommand, lambda heard: run.command.note_command(*heard, self.now.steady_ns))
        own = self.settings
        is_paced = own.commands_a_step > 1 and not (own.lockstep or own.use_sim_time)
        spacing = own.command_period if is_paced else None
        return Sampler(feed, errors, own.longest_sample_interval, spacing)

    def _sample_fields(self, state_fields: tuple[str, ...], memory: SensorMemory) -> Sampler:
        if self.filters:  # A sensor that is started again must not send the plant back.
            self.filters.set_point = memory.set_point or self.filters.set_point
            self.on(SetPoint, self._move_set_point)
        fields = StateFields(state_fields)
        if is_leader(self.settings.plant):
            fields = LeaderPositions(read_leader(self.settings.plant))
            self._last_step = round(self.settings.duration * self.settings.rate) or math.inf
        joints = tuple(joint for joint, _ in fields.places)
        return Sampler(joint_feed(self, joints, self.settings), fields, None)

    def _status(self) -> Status:
        """Say what the loop waits for, and give the public settings for a recording's readers."""
        keys, steps = self.sensor.keys, self.sensor.steps
        has_stopped = self._progress.has_stopped(steps, self.now.steady_ns)
        hidden = SEALED_AWAY if self.settings.cipher == "sealed" else ()
        shown = [name for name in PUBLIC_SETTINGS if name not in hidden]
        figures = {name: getattr(self.settings, name) for name in shown}
        figures |= {"frames": steps, "key_steps_left": 0 if keys is None else keys.steps_left}
        problem = self.readiness.problem
        if has_stopped and not problem:
            problem = self.sampler.too_slow or "waiting for usable joint_states"
        return Status(WARN if problem else OK, problem or "running", figures)

    def _hear(self, message: JointState) -> None:
        stamp_ns, origin = stamp_and_origin(self, message)
        # A stamp of 0 is of simulated time that has yet to start.
        wanted = (self.readiness.ever or self._runs_alone) and stamp_ns != 0
        if due := self.sampler.hear(message.sample, stamp_ns, origin, wanted):
            self._encrypt(due)
            if self.orders:
                self.orders.catch_up()

    def _hold(self, message: JointState) -> None:
        """In lockstep the plant waits, so a state can too: for key, the trace and the filters."""
        settings = self.settings
        if not begins_a_step(message.stamp_ns, settings.command_period, settings.commands_a_step):
            self.sampler.hear(message.sample, *stamp_and_origin(self, message), wanted=False)
            return
        is_offered_again = self._held is not None and self._held.stamp_ns == message.stamp_ns
        self._held = message
        self.announcer.restock()
        self._release(impatient=is_offered_again)

    def _release(self, impatient: bool = False) -> None:
        if self._held is None or self.announcer.lacks_key:
            return
        # The plant may hear a command, and publish the next state, before the sensor hears it.
        awaits_command = self.run is not None and self.run.awaits_answer
        if impatient or not (awaits_command or self._lacks_input_before(self._held.stamp_ns)):
            held, self._held = self._held, None
            self._hear(held)

    def _encrypt(self, measurement: Measurement) -> None:
        if (frame := self._frame_of(measurement)) is None:
            return
        self._had_key_ns = self.now.steady_ns
        if self.run and self.orders:
            time_ns = self.sampler.feed.message_ns
            self.run.note_state(self.vector, time_ns, measurement.stamp_ns, self.now.steady_ns)
            if self.run.finished:
                errors = self.orders.errors
                self.run.scorecard.blocked = errors.blocked
                self.run.scorecard.is_overdue = (
                    errors.reference.is_overdue or errors.has_dropped_order
                )
                self.send(RunIsOver())
                return
        self.send(frame if self.sensor.steps <= self._last_step else RunIsOver())

    def _require_progress(self) -> None:
        """End a run that should end by itself, but can't for want of key or of joint states."""
        self.wake_after(STATUS_PERIOD, self._require_progress)
        if not self.sampler.too_slow:
            self._kept_up_ns = self.now.steady_ns
        elif self.now.steady_ns - self._kept_up_ns > _SLOW_DRIVER_PATIENCE_NS:
            raise RunError(self.sampler.too_slow)
        if not self.announcer.lacks_key:
            self._had_key_ns = self.now.steady_ns
        elif self.now.steady_ns - self._had_key_ns > 1e9 * RUN_PATIENCE:
            raise RunError(
                f"there has been no key for {RUN_PATIENCE:g} s: {self.announcer.problem}"
            )

    def _move_set_point(self, order: SetPoint) -> None:
        assert self.filters
        try:
            self.filters.set_point = moved_set_point(self.filters.set_point, *order[:2])
        except InputError as error:
            self.faults.count(Fault.REFERENCE_REFUSED, f"set_point: {error}")
        else:
            self.send(SensorMemory(set_point=self.filters.set_point))
