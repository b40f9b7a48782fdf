"""The sensor's part that sees the goals of the trajectory action through, one at a time."""

from __future__ import annotations

import math
from functools import partial

from qec_ros.arm.goal import CANCELLED, PRE_EMPTED, Code, Ending, Goal
from qec_ros.errors import InputError
from qec_ros.joint_states.feed import JointFeed
from qec_ros.loop.clock import nanoseconds
from qec_ros.roles.messages import CancelGoal, StartGoal
from qec_ros.roles.orders import Orders
from qec_ros.roles.role import Role
from qec_ros.settings.of_roles import Timing

_RETRY_PERIOD = 0.05
_SILENCE = 0.5
"""Seconds beyond the loop's timeout after which a goal with no joint states is given up."""


class Goals:
    """Gives each goal its `ending`. A goal that is refused leaves the running one alone.

    Attributes:
        stepped_ns: the ROS time at which the running goal was last judged.
    """

    def __init__(self, role: Role, settings: Timing, orders: Orders) -> None:
        self.stepped_ns = 0
        self._role = role
        self.orders = orders
        self._longest_silence_ns = nanoseconds(settings.timeout + _SILENCE)
        self._waiting: Goal | None = None
        self._running: Goal | None = None
        role.on(StartGoal, self._take)
        role.on(CancelGoal, lambda order: order.goal.stop(CANCELLED))

    def _take(self, order: StartGoal) -> None:
        if self._waiting is not None:
            self._waiting.end(PRE_EMPTED)
        self._begin(order, math.inf)

    def _begin(self, order: StartGoal, deadline_ns: float) -> None:
        goal, now, errors = order.goal, self._role.now, self.orders.errors
        if goal.ending is not None:
            return
        self._waiting = None
        deadline_ns = min(deadline_ns, now.steady_ns + nanoseconds(errors.timer.patience))
        if not errors.driven or errors.awaits_the_arm:
            if (errors.was_driven and not errors.driven) or now.steady_ns > deadline_ns:
                goal.end(Ending(Code.INVALID_GOAL, "the loop is in its safe command"))
            else:
                self._waiting = goal
                self._role.wake_after(_RETRY_PERIOD, partial(self._begin, order, deadline_ns))
            return
        try:
            goal.delay = self.orders.follow(goal.points, order.start_ns)
        except InputError as error:
            is_old = order.start_ns < now.ros_ns
            goal.end(Ending(Code.OLD_HEADER_TIMESTAMP if is_old else Code.INVALID_GOAL, str(error)))
            return
        if self._running is not None:
            self._running.end(PRE_EMPTED)
        self._running, self.stepped_ns = goal, now.ros_ns
        # A step is judged after its frame has left.
        errors.on_step = lambda feed: self._role.wake_after(0, partial(self._judge, goal, feed))
        self._watch_for_silence()

    def _judge(self, goal: Goal, feed: JointFeed) -> None:
        if goal.ending is None:
            self.stepped_ns = self._role.now.ros_ns
            goal.check(feed)
        elif goal is self._running:
            self._running = self.orders.errors.on_step = None

    def _watch_for_silence(self) -> None:
        """In ROS time, which stands still with a paused simulation."""
        if (goal := self._running) is None:
            return
        if self._role.now.ros_ns - self.stepped_ns > self._longest_silence_ns:
            goal.end(Ending(Code.PATH_TOLERANCE_VIOLATED, "joint_states has stopped"))
        if goal.ending is None:
            self._role.wake_after(_SILENCE, self._watch_for_silence)
