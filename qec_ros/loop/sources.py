"""Where the sensor gets its vector: a built-in plant, a leader, or an arm."""

from __future__ import annotations

import math
from collections.abc import Sequence

from qec_ros.arm.joint_sample import JointSample, StateFields
from qec_ros.arm.tracking import JointErrors
from qec_ros.config.robot_settings import SensorSettings
from qec_ros.control.robots import Arm, Leader, wrapped
from qec_ros.loop.driver import Sampler, joint_feed
from qec_ros.loop.latest_command import ArmRun
from qec_ros.loop.messages import DriverCommand, Feedforward, SensorMemory
from qec_ros.loop.orders import Goals, Orders
from qec_ros.loop.role import Role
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

    def ends_the_run(self, steps: int) -> bool:
        """Tell whether the frame that makes this many is past `duration`, and so is not sent."""
        return False

    def on_encrypted(self, vector: Sequence[float], stamp_ns: int) -> None:
        """Take each vector that was encrypted, once its frame has left."""


class LeaderPositions(StateFields):
    """Counts the turns of a continuous joint, as a scaled angle would jump wherever it wraps."""

    def __init__(self, leader: Leader) -> None:
        super().__init__([f"{name}/position" for name in leader.joints])
        self._continuous = [leader.joints.index(name) for name in leader.continuous]
        self._last: list[float] = []

    def read(self, sample: JointSample, time_ns: int) -> list[float]:
        """Return the positions, or raise `UnusableSample`."""
        positions = super().read(sample, time_ns)
        for at in self._continuous if self._last else ():
            positions[at] = self._last[at] + wrapped(positions[at] - self._last[at])
        self._last = positions
        return positions


class LeaderSource(StateSource):
    """A leader has no plant and no score that would end its run, so this counts its steps."""

    def __init__(self, role: Role, settings: SensorSettings, leader: Leader) -> None:
        feed = joint_feed(role, leader.joints, settings)
        super().__init__(Sampler(feed, LeaderPositions(leader), None))
        self._last_step = round(settings.duration * settings.rate) or math.inf

    def ends_the_run(self, steps: int) -> bool:
        """Tell whether `duration` is over."""
        return steps > self._last_step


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
            errors.on_motion = lambda motion: role.send(Feedforward(motion, role.now.system_ns))
        feed = joint_feed(role, arm, settings)
        self.orders = Orders(role, arm, errors, memory, feed)
        self.goals = Goals(role, settings, self.orders)
        self.run = run = ArmRun(settings, trace, role.faults)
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

    def ends_the_run(self, steps: int) -> bool:
        """Tell whether `duration` is over, by the plant's own time."""
        return self.run.is_over_at(self.sampler.feed.message_ns)

    def on_encrypted(self, vector: Sequence[float], stamp_ns: int) -> None:
        """Score the step before this one, and obey the orders that waited for the arm."""
        run, errors = self.run, self.errors
        run.on_state(vector, self.sampler.feed.message_ns, stamp_ns, self._role.now.steady_ns)
        if run.finished:
            run.scorecard.blocked = errors.blocked
            run.scorecard.is_overdue = errors.reference.is_overdue or errors.has_dropped_order
        self.orders.catch_up()


def open_source(
    role: Role, settings: SensorSettings, trace: TraceWriter | None, memory: SensorMemory
) -> StateSource:
    """Return the source for the settings' plant."""
    if isinstance(settings.plant, Arm):
        return ArmSource(role, settings, settings.plant, trace, memory)
    if isinstance(settings.plant, Leader):
        return LeaderSource(role, settings, settings.plant)
    fields = StateFields(settings.state_fields or ())
    joints = tuple(joint for joint, _ in fields.places)
    return StateSource(Sampler(joint_feed(role, joints, settings), fields, None))
