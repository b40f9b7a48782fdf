"""The ROS side of a simulated plant: it waits for the loop, then steps by clock or in lockstep."""

from __future__ import annotations

import time
from collections.abc import Sequence
from typing import Any, Protocol

from sensor_msgs.msg import JointState
from std_msgs.msg import Bool, Float64MultiArray

from qec_ros.loop.commands import LatestCommand, label_of
from qec_ros.loop.joint_sample import WAITING, JointSample
from qec_ros.loop.plant_run import PlantRun
from qec_ros.nodes.plumbing import topics
from qec_ros.nodes.plumbing.diagnostics import OK, WARN, Progress, Status
from qec_ros.nodes.plumbing.host import Host

_WAITING_PERIOD = 0.05
_FIRST_ANSWER_PATIENCE = 0.5
_LOCKSTEP_PATIENCE = 2.0


class Body(Protocol):
    """The physics."""

    @property
    def finished(self) -> bool:
        """Whether the run is over."""

    def joint_state(self) -> JointSample:
        """Return the present state."""

    def safe_inputs(self) -> list[float]:
        """Return what the drive applies by itself when commands have stopped."""

    def advance(self, inputs: Sequence[float], latency: float | None, safe: bool = False) -> None:
        """Apply the inputs for one period. The rest is as for `Scorecard.add`."""


class SimulatedPlant:
    """Publishes `joint_states` and follows `effort_commands`.

    It is still until first answered. With a `link_delay` it starts under the safe command, as its
    first answer is not meant for its first step.
    """

    def __init__(self, host: Host, body: Body, scored: PlantRun | None = None) -> None:
        """`scored` is the body again, if it keeps the run's score."""
        self._scored = scored
        self._overtaken = 0
        self._host = host
        self._settings = host.settings
        self._body = body
        safe = body.safe_inputs()
        self._command = LatestCommand(len(safe), host.faults, scored.scorecard if scored else None)
        self._command.inputs = safe
        self._period_ns = 1e9 / host.settings.rate
        self._ready = self._moving = False
        self._step = self._first_stamp_ns = self._due_ns = 0
        self._progress = Progress(host.settings.period)
        self._retry_at: float | None = None
        self._states = host.node.create_publisher(JointState, topics.JOINT_STATES, topics.RELIABLE)
        qos = topics.control_input(host.settings.lockstep)
        self._commands = host.spinner.subscribe(
            Float64MultiArray, topics.EFFORT_COMMANDS, self._on_command, qos
        )
        host.spinner.subscribe(Bool, topics.LOOP_READY, self._on_ready, topics.LATCHED)
        host.spinner.after(0, self._wait)

    def status(self) -> Status:
        """Say whether the plant moves."""
        stalled = self._progress.has_stopped(self._step)
        figures = {"steps": self._step}
        if self._settings.use_sim_time and not self._settings.lockstep:
            if not self._host.spinner.now_ns():
                return Status(WARN, "simulated time has not started", figures)
            if self._moving and stalled:
                return Status(WARN, "simulated time is paused", figures)
        if not self._moving or (stalled and self._settings.lockstep):
            return Status(WARN, "waiting for the loop", figures)
        return Status(OK, "moving", figures)

    def _on_ready(self, message: Any, _: object) -> None:
        self._ready = message.data

    def _wait(self) -> None:
        """Offer the state until it is answered: the first one, or in lockstep any."""
        if self._moving and not self._settings.lockstep:
            return
        self._host.spinner.after(_WAITING_PERIOD, self._wait)
        if self._retry_at is not None and time.monotonic() < self._retry_at:
            return
        now_ns = self._host.spinner.now_ns()
        if not self._moving:
            self._first_stamp_ns = now_ns or int(self._settings.lockstep)
        connected = self._states.get_subscription_count() and self._commands.get_publisher_count()
        if self._ready and connected and self._first_stamp_ns:
            self._offer()
        elif not self._moving:
            self._publish(now_ns, WAITING)

    def _offer(self) -> None:
        patience = _LOCKSTEP_PATIENCE if self._settings.lockstep else _FIRST_ANSWER_PATIENCE
        self._retry_at = time.monotonic() + patience
        stamp_ns = self._first_stamp_ns + round(self._step * self._period_ns)
        self._command.expect(stamp_ns, self._scored.state if self._scored else ())
        if self._settings.duration:
            self._command.require_answers()
        self._publish(stamp_ns)

    def _on_command(self, command: Any, _: object) -> None:
        is_awaited = self._command.receive(label_of(command), command.data)
        starts_safe = self._settings.delay_steps and self._retry_at is not None
        if self._settings.lockstep:
            if is_awaited:
                self._moving = True
                self._advance()
        elif not self._moving and (self._command.answered or starts_safe):
            self._moving, self._overtaken = True, self._command.overtaken
            self._due_ns = self._first_stamp_ns + round(self._period_ns)
            self._tick()

    def _tick(self) -> None:
        period_ns, now_ns = round(self._period_ns), self._host.spinner.now_ns()
        if self._due_ns - now_ns > 2 * period_ns:
            self._host.faults.count("time_jumped_back", "the clock jumped back")
            self._due_ns = now_ns + period_ns
        if now_ns >= self._due_ns:
            self._advance()
            # If this process was held up, the loop still gets half a period to answer.
            now_ns = self._host.spinner.now_ns()
            self._due_ns = max(self._due_ns + period_ns, now_ns + period_ns // 2)
        polling = self._settings.use_sim_time
        wait_ns = period_ns // 4 if polling else self._due_ns - now_ns
        self._host.spinner.after(wait_ns / 1e9, self._tick)

    def _advance(self) -> None:
        if self._body.finished:
            return
        command, inputs, safe = self._command, self._command.inputs, self._command.safe
        if command.silent_steps >= self._settings.max_missed_steps:
            self._count_fault("no_commands", "commands have stopped: applying the safe command")
            inputs, safe = self._body.safe_inputs(), True
        for _ in range(self._overtaken, command.overtaken):
            self._count_fault("missed_steps", "a step's command was never applied")
        self._overtaken = command.overtaken
        self._body.advance(inputs, None, safe)
        self._step += 1
        if self._body.finished:
            self._host.spinner.stop()
        else:
            self._offer()

    def _count_fault(self, cause: str, detail: str) -> None:
        if not self._host.run_is_over:
            self._host.faults.count(cause, detail)

    def _publish(self, stamp_ns: int, frame_id: str = "") -> None:
        sample = self._body.joint_state()
        message = JointState(
            name=list(sample.name),
            position=list(sample.position),
            velocity=list(sample.velocity),
            effort=list(sample.effort),
        )
        message.header.frame_id = frame_id
        message.header.stamp.sec, message.header.stamp.nanosec = divmod(stamp_ns, 10**9)
        self._states.publish(message)
