"""Teleoperation offline: a leader's loop between two sites, and the follower's own loop."""

import math

import numpy as np
from arm_rig import JOINTS, Rig, desk

from qec_ros import load_loop
from qec_ros.clock import Now
from qec_ros.config.table import ACTUATOR, PLANT
from qec_ros.loop.messages import JointState, SetPoint
from qec_ros.loop.role import Role
from qec_ros.sim.runner import Runner

LINK = {"link_delay": 0.1, "link_loss": 0.05, "emulate_link": True}


def sway(time):
    """Smooth moves of up to 1 rad/s."""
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


class Tap(Role):
    """Calls a function with each message of some kinds."""

    def __init__(self, runner, hear, *kinds):
        super().__init__(runner.network.now)
        for kind in kinds:
            self.on(kind, hear)
        runner.network.add(f"tap {id(self)}", self)


class Sites(Runner):
    """`motion(time)` moves the leader. `set_points` has each with its time of arrival."""

    def __init__(self, motion=sway, plant=None, clock=(0,), **settings):
        super().__init__(leader_loop(plant, **settings), sites=True)
        self.motion, self.set_points = motion, []
        self.plant.positions = lambda _: self.motion(self.network.elapsed)
        self.network.own_clocks[ACTUATOR] = skewed(*clock)
        Tap(self, lambda own: self.set_points.append((self.network.elapsed, own)), SetPoint)
        assert PLANT in self.network
        assert self.sensor.takes(JointState)


class Teleoperation:
    def __init__(self, sites, follower=None, **plant):
        self.sites = sites
        own = desk(compensation="dynamics", **plant)
        self.follower = follower or Rig(plant=own, cipher="plain")
        Tap(sites, self.follower.network.post, SetPoint)

    def run(self, seconds):
        """Return the leader's time, and the follower's positions, velocities and commands."""
        rows, follower = [], self.follower
        for _ in range(round(seconds / follower.step)):
            for _ in range(4):
                self.sites.run(follower.step / 4)
                follower.advance(follower.step / 4, follower.plant.has_brakes_on)
            rows.append(
                (self.sites.network.elapsed, *follower.physics.state()[:2], follower.plant.command)
            )
        return [np.array(column) for column in zip(*rows, strict=True)]
