"""The sensor: samples `joint_states` once a step, and sends each sample encrypted."""

from __future__ import annotations

import math
from collections.abc import Sequence

from qec_ros.arm.motion import Motion
from qec_ros.clock import Now, begins_a_step
from qec_ros.config.node_parameters import SEALED_AWAY
from qec_ros.config.robot_settings import SensorSettings, filter_bank_of
from qec_ros.config.table import PUBLIC_SETTINGS
from qec_ros.errors import InputError, RunError
from qec_ros.faults import Fault, FaultCounts
from qec_ros.keys.end_secrets import EndSecrets
from qec_ros.loop.driver import stamp_and_origin
from qec_ros.loop.encryptor import StateEncryptor
from qec_ros.loop.filters import Filters, moved_set_point
from qec_ros.loop.key_exchange import KeyAnnouncer
from qec_ros.loop.latest_command import RUN_PATIENCE
from qec_ros.loop.messages import (
    AppliedFeedback,
    DriverCommand,
    Feedforward,
    JointState,
    KeyReceipt,
    RunIsOver,
    SensorMemory,
    SetPoint,
    StateFrame,
)
from qec_ros.loop.readiness import Readiness
from qec_ros.loop.role import OK, STATUS_PERIOD, WARN, Progress, Role, Shortfall, Status
from qec_ros.loop.sources import open_source
from qec_ros.loop.trace import TraceWriter

_SLOW_DRIVER_PATIENCE_NS = 3_000_000_000
_LARGEST_FEEDBACK = 1e100


class Sensor(Role):
    """Turns each `JointState` that is due into a `StateFrame`.

    Args:
        settings: the sensor's.
        now: the time of its start.
        secrets: its link key, and what it shares with the actuator.
        faults: where to count them.
        session: drawn at random unless it is given.
        trace: where an arm's steps are written.
        memory: what an earlier sensor of the run has left. None for a node that runs alone, which
            sends frames without waiting until the loop is ready.

    Attributes:
        vector: the latest one that was encrypted.
        shares_set_point: whether the set point goes to the actuator at each step, as MPC needs.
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
        super().__init__(now, faults)
        self.settings = settings
        self.encryptor = StateEncryptor(
            settings, secrets.link_key, self.faults, secrets.law, session
        )
        self.announcer = KeyAnnouncer(self, settings, self.encryptor, secrets)
        self.vector: Sequence[float] = ()
        self._runs_alone = memory is None
        awaits_recorder = settings.wait_for_recorder and not self._runs_alone
        self.readiness = Readiness(self, lambda: self.announcer.problem, awaits_recorder)
        memory = memory or SensorMemory()
        self.source = open_source(self, settings, trace, memory)
        bank = filter_bank_of(settings)
        self.filters = Filters(bank, settings) if bank else None
        # Only MPC's matrix has more rows than the plant has inputs.
        self._is_predictive = settings.cipher_parameters.inputs != settings.inputs
        self.shares_set_point = bool(self._is_predictive and self.filters and not secrets.site_key)
        if self.filters and settings.plant is None:
            # After a restart, keep the last set point, and not the configured one.
            self.filters.set_point = memory.set_point or self.filters.set_point
            self.on(SetPoint, self._on_set_point)
        if settings.filter_poles:
            self.on(AppliedFeedback, self._on_applied_feedback)
        self._feedback_from_ns: int | None = None
        self._queued: JointState | None = None
        self._frames, self._last_problem = 0, ""
        self._progress = Progress(settings.period)
        self._had_key_ns = self._kept_up_ns = now.steady_ns
        self.on(JointState, self._queue if settings.lockstep else self._on_joint_state)
        for kind in (KeyReceipt, AppliedFeedback, DriverCommand):
            if settings.lockstep and self.takes(kind):
                self.on(kind, lambda _: self._process_queued())
        if settings.duration:
            self.wake_after(0, self._require_progress)

    def encrypt(self, values: Sequence[float], stamp_ns: int) -> None:
        """Send the frame for one measurement of the state or the outputs."""
        vector = self.filters.step(values, stamp_ns) if self.filters else values
        if (data := self.encryptor.step(vector, stamp_ns, self.now.system_ns)) is None:
            return
        if self.shares_set_point:  # First, so that the actuator has it before the answer.
            assert self.filters
            rest = [0.0] * len(vector)
            self.send(Feedforward(Motion(self.filters.set_point, rest, rest), self.now.system_ns))
        if self.source.is_over_at(self.source.sampler.feed.message_ns):
            self.send(RunIsOver())
        else:
            self.send(StateFrame(data, self.now.system_ns))
            self._frames += 1
        self.vector, self._had_key_ns = vector, self.now.steady_ns
        self.source.on_encrypted(vector, stamp_ns)

    def shortfall(self) -> Shortfall | None:
        """Say how an arm has missed its set point or trajectory, if it has."""
        return self.source.shortfall()

    def _status(self) -> Status:
        """Say what the loop waits for, and give the public settings for a recording's readers."""
        keys, steps = self.encryptor.keys, self._frames
        has_stopped = self._progress.has_stopped(steps, self.now.steady_ns)
        hidden = SEALED_AWAY if self.settings.cipher == "sealed" else ()
        shown = [name for name in PUBLIC_SETTINGS if name not in hidden]
        figures = {name: getattr(self.settings, name) for name in shown}
        figures |= {"frames": steps, "key_steps_left": 0 if keys is None else keys.steps_left}
        problem = self.readiness.problem
        if has_stopped and not problem:
            problem = self.source.sampler.too_slow or "waiting for usable joint_states"
        if steps and not self.run_is_over:
            self._last_problem = problem
        figures |= {"problem": problem, "trouble": self._last_problem}
        return Status(WARN if problem else OK, problem or "running", figures)

    def _on_joint_state(self, message: JointState) -> None:
        stamp_ns, origin = stamp_and_origin(self, message)
        # A stamp of 0 is of simulated time that has yet to start.
        wanted = (self.readiness.ever or self._runs_alone) and stamp_ns != 0
        if due := self.source.sampler.on_joint_state(message.sample, stamp_ns, origin, wanted):
            self.encrypt(*due)

    def _queue(self, message: JointState) -> None:
        """In lockstep the plant is paused, so queue its state until key and last command come."""
        settings, sampler = self.settings, self.source.sampler
        if not begins_a_step(message.stamp_ns, settings.command_period, settings.commands_a_step):
            sampler.on_joint_state(message.sample, *stamp_and_origin(self, message), wanted=False)
            return
        is_offered_again = self._queued is not None and self._queued.stamp_ns == message.stamp_ns
        self._queued = message
        self.announcer.restock()
        self._process_queued(skips_command=is_offered_again)

    def _process_queued(self, skips_command: bool = False) -> None:
        if (message := self._queued) is None or self.announcer.lacks_key:
            return
        if skips_command or not (
            self.source.awaits_command or self._lacks_feedback(message.stamp_ns)
        ):
            self._queued = None
            self._on_joint_state(message)

    def _lacks_feedback(self, stamp_ns: int) -> bool:
        """Tell whether the filters have yet to get the input of the step before this one."""
        if not (self.filters and self.settings.filter_poles):
            return False
        return self.filters.time_ns not in (None, stamp_ns, self._feedback_from_ns)

    def _on_applied_feedback(self, applied: AppliedFeedback) -> None:
        filters, feedback = self.filters, list(applied.values)
        assert filters
        if len(feedback) != self.settings.inputs or not math.hypot(*feedback) < _LARGEST_FEEDBACK:
            self.faults.count(Fault.BAD_FEEDBACK, "a message on applied_feedback is malformed")
            return
        if applied.has_run and applied.from_ns is None and not filters.has_run:
            filters.forget()  # This sensor has joined a loop that was running.
        filters.has_run |= applied.has_run
        self._feedback_from_ns = applied.from_ns
        filters.on_input_applied(feedback, applied.from_ns)

    def _on_set_point(self, order: SetPoint) -> None:
        assert self.filters
        try:
            if self._is_predictive and not self.shares_set_point:
                raise InputError("with mpc it is fixed between two sites, as the actuator needs it")
            self.filters.set_point = moved_set_point(self.filters.set_point, *order[:2])
        except InputError as error:
            self.faults.count(Fault.REFERENCE_REFUSED, f"set_point: {error}")
        else:
            self.send(SensorMemory(set_point=self.filters.set_point))

    def _require_progress(self) -> None:
        """End a run that should end by itself, but can't for want of key or of joint states."""
        self.wake_after(STATUS_PERIOD, self._require_progress)
        feed = self.source.sampler.feed
        if (feed.absent or self.announcer.lacks_key) and self.source.is_over_at(feed.now_ns):
            self.send(RunIsOver())  # The frame that would have ended it can't be made.
        if not (too_slow := self.source.sampler.too_slow):
            self._kept_up_ns = self.now.steady_ns
        elif self.now.steady_ns - self._kept_up_ns > _SLOW_DRIVER_PATIENCE_NS:
            raise RunError(too_slow)
        if not self.announcer.lacks_key:
            self._had_key_ns = self.now.steady_ns
        elif self.now.steady_ns - self._had_key_ns > 1e9 * RUN_PATIENCE:
            raise RunError(
                f"there has been no key for {RUN_PATIENCE:g} s: {self.announcer.problem}"
            )
