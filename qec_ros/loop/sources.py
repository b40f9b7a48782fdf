"""Where the sensor gets its vector: a built-in plant, a leader, or an arm."""

from __future__ import annotations

import math
from collections.abc import Sequence

from qec_ros.arm.joint_sample import JointSample, StateFields, UnusableSample
from qec_ros.arm.motion import Motion
from qec_ros.arm.tracking import JointErrors
from qec_ros.config.robot_settings import SensorSettings
from qec_ros.control.robots import Arm, Leader, distance
from qec_ros.control.teleoperation import FeedbackPlant
from qec_ros.loop.arm_run import ArmRun
from qec_ros.loop.driver import Sampler, joint_feed
from qec_ros.loop.force_feedback import FollowerShortfall
from qec_ros.loop.messages import Clutch, DriverCommand, Feedforward, SensorMemory
from qec_ros.loop.orders import Goals, Orders
from qec_ros.loop.role import Role, Shortfall
from qec_ros.loop.scorecard import UNFINISHED
from qec_ros.loop.trace import TraceWriter


class StateSource:
    """A plant whose state is in `joint_states` as it is. The other plants override what differs.

    Attributes:
        sampler: makes one measurement a step of the joint states.
    """

    def __init__(self, sampler: Sampler) -> None:
        self.sampler = sampler

    @property
    def awaits_command(self) -> bool:
        """In lockstep, whether the last step's command must be seen before the next state."""
        return False

    def is_over_at(self, time_ns: int) -> bool:
        """Tell whether the plant's time is past `duration`, unless the plant ends the run."""
        return False

    def shortfall(self) -> Shortfall | None:
        """Say how the plant falls short of what was asked, where the sensor can tell."""
        return None

    def on_encrypted(self, vector: Sequence[float], stamp_ns: int) -> None:
        """Take each vector that was encrypted, once its frame has left."""


class LeaderPositions(StateFields):
    """Adds up the leader's moves, but for those that are made while the clutch is pressed.

    That also counts the turns of a continuous joint, as a scaled angle would jump where it wraps.
    """

    def __init__(self, leader: Leader) -> None:
        super().__init__([f"{name}/position" for name in leader.joints])
        self.is_clutched = False
        self._joints = leader.joints_named(leader.joints)
        self._measured: list[float] = []
        self._shifts = [0.0] * len(leader.joints)

    def read(self, sample: JointSample, time_ns: int) -> list[float]:
        """Return the positions, or raise `UnusableSample`."""
        measured = super().read(sample, time_ns)
        if not math.isfinite(sum(measured)):
            raise UnusableSample("a position of the leader in joint_states is not finite")
        for at, before in enumerate(self._measured):
            move = 0.0 if self.is_clutched else distance(self._joints[at], measured[at], before)
            self._shifts[at] += move - (measured[at] - before)
        self._measured = measured
        return [q + shift for q, shift in zip(measured, self._shifts, strict=True)]

    def on_clutch(self, clutch: Clutch) -> None:
        """Take the clutch's state."""
        self.is_clutched = clutch.is_pressed


class LeaderSource(StateSource):
    """A leader has no plant and no score that would end its run, so this times it."""

    def __init__(self, role: Role, settings: SensorSettings, leader: Leader) -> None:
        feed = joint_feed(role, leader.joints, settings)
        positions = LeaderPositions(leader)
        role.on(Clutch, positions.on_clutch)
        super().__init__(Sampler(feed, positions, None))
        self._duration_ns = (
            1e9 * (settings.duration - settings.period / 2) if settings.duration else math.inf
        )
        self._ends_ns = math.inf

    def is_over_at(self, time_ns: int) -> bool:
        """Tell whether `duration` is over."""
        return time_ns >= self._ends_ns

    def on_encrypted(self, vector: Sequence[float], stamp_ns: int) -> None:
        """The run begins with its first frame."""
        self._ends_ns = min(self._ends_ns, self.sampler.feed.message_ns + self._duration_ns)


class ArmSource(StateSource):
    """Gives an arm's errors from its reference, takes its orders, and keeps its score.

    Attributes:
        errors: the reference, and the arm's distance from it.
        orders, goals: the set points and trajectories, and the action's goals.
        run: the score and the trace.
    """

    def __init__(
        self,
        role: Role,
        settings: SensorSettings,
        arm: Arm,
        trace: TraceWriter | None,
        memory: SensorMemory,
    ) -> None:
        self.errors = errors = JointErrors(arm, settings, role.faults)
        if arm.is_supervised:
            errors.on_motion = self._send_feedforward
        feed = joint_feed(role, arm, settings)
        self.orders = Orders(role, arm, errors, memory, feed)
        self.goals = Goals(role, settings, self.orders)
        self.run = run = ArmRun(settings, errors, trace, role.faults)
        self._role = role
        role.on(
            DriverCommand,
            lambda sent: run.command.on_command(sent.label, sent.values, role.now.steady_ns),
        )
        is_paced = settings.commands_a_step > 1 and not (settings.lockstep or settings.use_sim_time)
        spacing = settings.command_period if is_paced else None
        super().__init__(Sampler(feed, errors, settings.longest_sample_interval, spacing))

    @property
    def awaits_command(self) -> bool:
        """The plant may hear a command, and publish the next state, before the sensor hears it."""
        return self.run.awaits_answer

    def is_over_at(self, time_ns: int) -> bool:
        """Tell whether `duration` is over."""
        return self.run.is_over_at(time_ns)

    def on_encrypted(self, vector: Sequence[float], stamp_ns: int) -> None:
        """Score the step before this one, and obey the orders that waited for the arm."""
        feed, now_ns = self.sampler.feed, self._role.now.steady_ns
        self.run.on_state(vector, feed.position, feed.message_ns, stamp_ns, now_ns)
        self.orders.remember_place(self.run.ordered)
        self.orders.catch_up()

    def shortfall(self) -> Shortfall | None:
        """Say how the arm falls short of its order, if it does."""
        waiting = Shortfall(UNFINISHED, "it has yet to begin")
        return self.run.shortfall() or (waiting if self.orders.has_waiting_order else None)

    def _send_feedforward(self, motion: Motion) -> None:
        has_order = self.errors.has_order or self.errors.reference.is_streamed
        self._role.send(Feedforward(motion, self._role.now.system_ns, has_order))


def open_source(
    role: Role, settings: SensorSettings, trace: TraceWriter | None, memory: SensorMemory
) -> StateSource:
    """Return the source for the settings' plant."""
    if isinstance(settings.plant, Arm):
        return ArmSource(role, settings, settings.plant, trace, memory)
    if isinstance(settings.plant, Leader):
        return LeaderSource(role, settings, settings.plant)
    fields = StateFields(settings.state_fields or ())
    if isinstance(settings.plant, FeedbackPlant):
        fields = FollowerShortfall(role, settings, settings.plant)
    joints = tuple(joint for joint, _ in fields.places)
    return StateSource(Sampler(joint_feed(role, joints, settings), fields, None))
