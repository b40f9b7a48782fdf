"""Teleoperation offline: the leader's loop, the follower's own, and any force feedback."""

from __future__ import annotations

from functools import partial

from qec_ros.clock import nanoseconds
from qec_ros.config.feedback_loop import feedback_loop
from qec_ros.config.table import ACTUATOR, GUARD, PLANT, SENSOR
from qec_ros.errors import RunError
from qec_ros.loop.account import Account, with_companion
from qec_ros.loop.messages import (
    Clutch,
    DriverCommand,
    FollowerState,
    GuardCommand,
    JointState,
    ModeChange,
    SetPoint,
)
from qec_ros.loop.role import Ended
from qec_ros.sim.leader import SimulatedLeader
from qec_ros.sim.runner import Runner

_SLICE_NS = 1_000_000
"""The loops take turns, so a message from one to another may be this much early or late."""


class Teleoperation:
    """Joins the loops by the topics that they share at each site.

    Attributes:
        forward, follower: as given.
        feedback: the second loop; None without force feedback.
        leader: the simulated leader.
    """

    def __init__(self, forward: Runner, follower: Runner) -> None:
        assert isinstance(forward.plant, SimulatedLeader)
        self.forward, self.follower, self.leader = forward, follower, forward.plant
        second = feedback_loop(forward.loop)
        self.feedback = Runner(second, sites=True) if second else None
        self._companions = {"follower": follower}
        self._last = forward
        first, own = forward.network, follower.network
        first.listen(SetPoint, own.post)
        own.listen(JointState, lambda state: first.tell(ACTUATOR, FollowerState(state.sample)))
        own.listen(ModeChange, partial(first.tell, ACTUATOR))
        if self.feedback:
            self._companions["force feedback"] = self.feedback
            back = self.feedback.network
            first.listen(SetPoint, partial(back.tell, SENSOR))
            own.listen(JointState, partial(back.tell, SENSOR))
            for node in (ACTUATOR, GUARD):
                first.listen(JointState, partial(back.tell, node))
            first.listen(Clutch, partial(back.tell, ACTUATOR))
            for kind in (DriverCommand, GuardCommand):
                back.listen(kind, partial(first.tell, PLANT))

    @property
    def runners(self) -> list[Runner]:
        """One for each loop."""
        return [self.forward, *self._companions.values()]

    def run(self, seconds: float) -> None:
        """Let this much time pass, or less if the leader's loop reaches its `duration`."""
        left_ns = nanoseconds(seconds)
        while left_ns > 0 and not self.forward.network.is_over:
            for runner in self.runners:
                self._last = runner
                runner.network.run_until(runner.network.steady_ns + min(left_ns, _SLICE_NS))
            left_ns -= _SLICE_NS

    def account(self, error: RunError | None = None) -> Account:
        """Return how the run went, if it ends now. `error` is what `run` has raised."""
        account, *others = (
            runner.account(Ended.STOPPED, error if runner is self._last else None)
            for runner in self.runners
        )
        for name, other in zip(self._companions, others, strict=True):
            account = with_companion(account, name, other.failure)
        return account
