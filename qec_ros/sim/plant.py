"""The role of a simulated plant."""

from __future__ import annotations

from contextlib import suppress

from qec_ros.arm.joint_sample import WAITING
from qec_ros.clock import Now, nanoseconds
from qec_ros.config.robot_settings import PlantSettings
from qec_ros.errors import InputError
from qec_ros.faults import Fault, FaultCounts
from qec_ros.loop.filters import moved_set_point
from qec_ros.loop.latest_command import LatestCommand
from qec_ros.loop.messages import (
    DriverCommand,
    JointState,
    LinkPeers,
    LoopReady,
    RunIsOver,
    SetPoint,
)
from qec_ros.loop.role import OK, WARN, Progress, Role, Shortfall, Status
from qec_ros.sim.bodies import Body
from qec_ros.sim.plant_run import PlantRun

_WAITING_PERIOD = 0.05
_FIRST_ANSWER_PATIENCE = 0.5
_LOCKSTEP_PATIENCE = 2.0


class PlantRole(Role):
    """Sends `JointState` and follows `DriverCommand`.

    It is still until first answered. With a `link_delay` it starts under the safe command, as its
    first answer is not meant for its first step. So does an arm, which may first have to be held.
    """

    def __init__(
        self, settings: PlantSettings, now: Now, body: Body, faults: FaultCounts | None = None
    ) -> None:
        super().__init__(now, faults)
        self.body = body
        self._settings = settings
        self._scored = body if isinstance(body, PlantRun) else None
        safe, scorecard = body.safe_inputs(), self._scored.scorecard if self._scored else None
        most_missed = settings.max_missed_steps * settings.commands_a_step
        self._command = LatestCommand(len(safe), most_missed, self.faults, scorecard)
        self._command.inputs = safe
        self._period_ns = nanoseconds(settings.command_period)
        self._is_paced = settings.commands_a_step > 1
        self._loop_is_ready = self._is_connected = self._is_moving = False
        self._step = self._first_stamp_ns = self._due_ns = self._published = 0
        self._progress = Progress(settings.period)
        self._retry_ns: int | None = None
        self.on(DriverCommand, self._on_command)
        self.on(LoopReady, self._on_loop_ready)
        self.on(LinkPeers, self._on_peers)
        if self._scored and self._scored.set_point:
            self.on(SetPoint, self._move_set_point)
        self.wake_after(0, self._wait)

    def shortfall(self) -> Shortfall | None:
        """Say how far a built-in plant is from rest, if it should be there by now."""
        return self._scored.shortfall() if self._scored else None

    def _status(self) -> Status:
        """Say whether the plant moves."""
        has_stopped = self._progress.has_stopped(self._step, self.now.steady_ns)
        figures = {"steps": self._step}
        if self._settings.use_sim_time and not self._settings.lockstep:
            if not self.now.ros_ns:
                return Status(WARN, "simulated time has not started", figures)
            if self._is_moving and has_stopped:
                return Status(WARN, "simulated time is paused", figures)
        if not self._is_moving or (has_stopped and self._settings.lockstep):
            return Status(WARN, "waiting for the loop", figures)
        return Status(OK, "moving", figures)

    def _on_loop_ready(self, loop: LoopReady) -> None:
        self._loop_is_ready = loop.is_ready

    def _on_peers(self, peers: LinkPeers) -> None:
        self._is_connected = peers.connected > 0

    def _move_set_point(self, order: SetPoint) -> None:
        assert self._scored
        with suppress(InputError):  # The sensor reports it.
            self._scored.move_set_point(moved_set_point(self._scored.set_point, *order[:2]))

    def _wait(self) -> None:
        """Offer the state until it is answered: the first one, or in lockstep any.

        In lockstep the same stamp is offered again. Otherwise the plant goes back to waiting
        first, or the sensor would take the pause for a slow driver's, and refuse to run.
        """
        is_lockstep = self._settings.lockstep
        if self._is_moving and not is_lockstep:
            return
        self.wake_after(_WAITING_PERIOD, self._wait)
        can_offer = self._loop_is_ready and self._is_connected
        if self._retry_ns is None:
            self._first_stamp_ns = self.now.ros_ns or int(is_lockstep)
            if is_lockstep and self._is_paced:  # So that `begins_a_step` holds of it.
                self._first_stamp_ns += -self._first_stamp_ns % (
                    self._period_ns * self._settings.commands_a_step
                )
        elif self.now.steady_ns < self._retry_ns:
            return
        elif not is_lockstep:
            self._retry_ns, can_offer = None, False
        if can_offer and self._first_stamp_ns:
            self._offer()
        elif not self._is_moving:
            self._publish(self.now.ros_ns, WAITING)

    def _offer(self) -> None:
        patience = _LOCKSTEP_PATIENCE if self._settings.lockstep else _FIRST_ANSWER_PATIENCE
        self._retry_ns = self.now.steady_ns + nanoseconds(patience)
        stamp_ns = self._first_stamp_ns + nanoseconds(self._step / self._settings.rate)
        if self._is_paced:
            stamp_ns = self._first_stamp_ns + self._step * self._period_ns
        state = self._scored.vector if self._scored else ()
        self._command.on_state(stamp_ns, state, self.now.steady_ns)
        if self._settings.duration:
            self._command.require_answers()
        self._publish(stamp_ns)

    def _on_command(self, command: DriverCommand) -> None:
        label = command.label
        if self._is_paced:  # Each joint state has a command of its own, whichever K z is in it.
            label = label._replace(answers_ns=label.step_ns)
        is_awaited = self._command.on_command(label, command.values, self.now.steady_ns)
        starts_safe = (
            self._settings.delay_steps or not self._scored
        ) and self._retry_ns is not None
        if self._settings.lockstep:
            if is_awaited:
                self._is_moving = True
                self._advance()
        elif not self._is_moving and (self._command.answered or starts_safe):
            self._is_moving = True
            self._due_ns = self._first_stamp_ns + self._period_ns
            self._tick()

    def _tick(self) -> None:
        period_ns, now_ns = self._period_ns, self.now.ros_ns
        if self._due_ns - now_ns > 2 * period_ns:
            self.faults.count(Fault.TIME_JUMPED_BACK, "the clock jumped back")
            self._due_ns = now_ns + period_ns
        if now_ns >= self._due_ns:
            self._advance()
            # If this process was held up, the loop still gets half a period to answer.
            self._due_ns = max(self._due_ns + period_ns, now_ns + period_ns // 2)
        is_polled = self._settings.use_sim_time
        wait_ns = period_ns // 4 if is_polled else self._due_ns - now_ns
        self.wake_at(self.now.steady_ns + wait_ns, self._tick)

    def _advance(self) -> None:
        if self.body.finished:
            return
        command, inputs = self._command, self._command.inputs
        if command.watchdog.cause:
            inputs = self.body.safe_inputs()
            if not self.run_is_over:
                why = "commands have stopped: applying the safe command"
                self.faults.count(Fault.NO_COMMANDS, why)
        self.body.advance(inputs, None, command.is_safe)
        self._step += 1
        if self.body.finished:
            self.send(RunIsOver())
        else:
            self._offer()

    def _publish(self, stamp_ns: int, frame_id: str = "") -> None:
        if sample := self.body.joint_state():
            self._published += 1
            sample = sample._replace(frame_id=frame_id)
            self.send(JointState(sample, stamp_ns, self._published, self.now.system_ns))
