"""A driver as real ones are: it publishes from the start, and keeps its last command for ever."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable, Sequence

from qec_ros.arm.joint_sample import JointSample
from qec_ros.clock import Now, nanoseconds
from qec_ros.config.role_settings import Timing
from qec_ros.loop.messages import DriverCommand, GuardCommand, JointState
from qec_ros.loop.role import Role
from qec_ros.sim.bodies import MujocoJoints
from qec_ros.sim.network import ClockTick


class SimulatedDriver(Role):
    """Steps an arm in MuJoCo at the rate of commands. The arm stands still until the first command.

    Attributes:
        command: the last one that it got.
        has_brakes_on: the arm ignores commands, and stays where it is.
        speed: with `use_sim_time`, how fast that time runs against the clock; 0 is a pause.
        publish: returns the messages to send for a true one. Replace it for a driver that lies.
    """

    def __init__(self, settings: Timing, now: Now, body: MujocoJoints) -> None:
        super().__init__(now)
        self.body = body
        self.command: Sequence[float] = ()
        self.has_brakes_on = False
        self.speed = 1.0
        self.publish: Callable[[JointState], Iterable[JointState]] = lambda state: [state]
        self._period = settings.command_period
        self._simulated_ns = now.simulated_ns
        self._numbers = itertools.count(1)
        self.on(DriverCommand, self._take)
        self.on(GuardCommand, self._take)
        self.wake_after(0, self._step)

    def _take(self, command: DriverCommand | GuardCommand) -> None:
        self.command = command.values

    def _step(self) -> None:
        self.wake_after(self._period / (self.speed or 1), self._step)
        if self.speed:
            self.body.drive(self.command, self.has_brakes_on or not self.command)
        if self._simulated_ns is not None:
            self._simulated_ns += nanoseconds(self._period) if self.speed else 0
            self.send(ClockTick(self._simulated_ns))
        if sample := self.body.joint_state():
            self._publish(sample)

    def _publish(self, sample: JointSample) -> None:
        system_ns = self.now.system_ns
        stamp_ns = system_ns if self._simulated_ns is None else self._simulated_ns
        for state in self.publish(JointState(sample, stamp_ns, next(self._numbers), system_ns)):
            self.send(state)
