"""Teleoperation offline: a leader's loop between two sites, and the follower's own loop."""

import math
from typing import NamedTuple

import numpy as np
from arm_rig import JOINTS, Rig, desk

from qec_ros import load_loop
from qec_ros.arm.joint_sample import JointSample
from qec_ros.clock import Now
from qec_ros.config.table import ACTUATOR
from qec_ros.loop.messages import FollowerState, LeaderPose, SetPoint
from qec_ros.sim.runner import Runner
from qec_ros.sim.teleoperation import Teleoperation

LINK = {"link_delay": 0.1, "link_loss": 0.05, "emulate_link": True}


def sway(time):
    """Smooth moves of up to 1 rad/s, once the follower has had time to engage."""
    time = max(time - 1, 0)
    return [0.8 * math.sin(1.25 * time), 0.5 * math.sin(2 * time), -0.3 * math.sin(1.7 * time)]


def leader_loop(plant=None, **settings):
    still = [{"time": time, "positions": [0] * 3} for time in (0, 1)]
    plant = {"type": "leader", "joints": JOINTS, "simulated": {"trajectory": still}} | (plant or {})
    keys = {"key_source": "bell", "key_error_rate": 0, "seed": 1}
    return load_loop(plant=plant, **keys | settings)


def skewed(seconds, drift=0.0):
    """Return clocks whose system time is off by this much, and gains this share."""
    return lambda now: Now(
        now.steady_ns, now.system_ns + round(1e9 * seconds + drift * now.steady_ns)
    )


def stand_the_follower_at(pose, runner):
    sample = JointSample("", pose.names, pose.positions, (), ())
    runner.network.tell(ACTUATOR, FollowerState(sample))


class Sites(Runner):
    """`motion(time)` moves the leader. `set_points` has each with its time of arrival.

    Until it is in a `Pair`, its follower is wherever the leader is.
    """

    def __init__(self, motion=sway, plant=None, clock=(0,), **settings):
        super().__init__(leader_loop(plant, **settings), sites=True)
        self.motion, self.set_points, self.is_paired = motion, [], False
        self.plant.intended = lambda _: self.motion(self.network.elapsed)
        self.network.own_clocks[ACTUATOR] = skewed(*clock)
        self.network.listen(
            SetPoint, lambda sent: self.set_points.append((self.network.elapsed, sent))
        )
        self.network.listen(LeaderPose, self._mirror)

    def _mirror(self, pose):
        if not self.is_paired:
            stand_the_follower_at(pose, self)


class Motion(NamedTuple):
    """The leader's time; the follower's positions, velocities and commands; and the leader's."""

    times: np.ndarray
    positions: np.ndarray
    velocities: np.ndarray
    commands: np.ndarray
    leader: np.ndarray
    efforts: np.ndarray


class Pair(Teleoperation):
    """The follower is the desk arm, unless another is given."""

    def __init__(self, sites, follower=None, **plant):
        follower = follower or Rig(plant=desk(compensation="dynamics", **plant), cipher="plain")
        super().__init__(sites, follower)
        sites.is_paired = True

    @property
    def outlet(self):
        return self.forward.actuator.outlet

    def record(self, seconds):
        rows, follower, network = [], self.follower, self.forward.network
        for _ in range(round(seconds / follower.step)):
            self.run(follower.step)
            command = follower.plant.command or [math.nan] * len(follower.arm.driven)
            leader = self.leader.positions(network.steady_ns), self.leader.efforts
            rows.append((network.elapsed, *follower.physics.state()[:2], command, *leader))
        return Motion(*map(np.array, zip(*rows, strict=True)))


def ramp(start, end, begins, seconds):
    """Return a motion that leads smoothly from one pose to another."""

    def motion(time):
        share = (1 - math.cos(math.pi * min(max((time - begins) / seconds, 0), 1))) / 2
        return [a + share * (b - a) for a, b in zip(start, end, strict=True)]

    return motion


def top(values):
    return float(np.abs(values).max())
