"""Random episodes of teleoperation between two sites, and the rules that must hold in each.

`python test/soak_sites.py 1000` runs that many, names each that breaks a rule, and gives figures.
"""

import math
import random
import sys
from multiprocessing import Pool
from typing import NamedTuple

import numpy as np
from arm_rig import Rig, desk
from site_rig import Sites, Teleoperation, skewed
from soak_draws import NODES, WAYS

from qec_ros.config.table import SENSOR
from qec_ros.loop.messages import SiteAnnouncement, SiteReceipt

FAULTS = ("outage", "stall", "slow exchange", "no key", "lost keys", "clock set", *NODES)
MOTION, RECOVERY = 5.0, 8.0


class Result(NamedTuple):
    """`speed` is a share of the follower's limit, and `age` of that at which a frame is stale."""

    broken: list[str]
    speed: float
    age: float


class Episode:
    def __init__(self, seed):
        self.rng = rng = random.Random(seed)
        self.waves = [(rng.uniform(0.1, 0.6), rng.uniform(0.5, 2.5)) for _ in range(3)]
        self.step = rng.choice([1e-9, math.tau / 4096])
        delay = rng.choice([0, 0.04, 0.1])
        self.one_way, self.loss = rng.uniform(0, 0.45) * delay, rng.choice([0, 0.025])
        clock = rng.uniform(-600, 600), rng.uniform(-1e-3, 1e-3)
        settings = {"link_delay": delay, "link_loss": 0.05, "rate": rng.choice([50, 100])}
        self.sites = sites = Sites(self.motion, clock=clock, seed=seed, **settings)
        follower = Rig(plant=desk(**WAYS[rng.choice(list(WAYS))]), cipher="plain", seed=seed)
        self.pair, sites.link = Teleoperation(sites, follower), self.link
        self.spells = [
            (rng.choice(FAULTS), begin := rng.uniform(0.5, 3), begin + rng.uniform(0.01, 1.5))
            for _ in range(rng.randint(0, 4))
        ]
        self.faults, self.keys, self.sampled = set(), [], {}
        self.watch_the_sensor()

    def motion(self, time):
        """It is never at zero, which a set point for a safe command would be."""
        own = [0.02 + size * (1 - math.cos(pace * min(time, MOTION))) for size, pace in self.waves]
        own = [own[0], own[1], -own[2]]
        return [self.step * round(q / self.step) for q in own]

    def link(self, message):
        if "outage" in self.faults or self.rng.random() < self.loss:
            return None
        if isinstance(message, (SiteAnnouncement, SiteReceipt)):
            is_slow = "slow exchange" in self.faults and isinstance(message, SiteReceipt)
            return self.one_way + 0.3 * is_slow
        return self.one_way + 0.25 * ("stall" in self.faults)

    def watch_the_sensor(self):
        sensor = self.sites.sensor.encryptor
        take, step = sensor.keys.take, sensor.step

        def note(state, stamp_ns, now_ns):
            self.sampled[stamp_ns] = self.sites.network.elapsed, list(state)
            return step(state, stamp_ns, now_ns)

        sensor.keys.take, sensor.step = lambda: self.keys.append(slot := take()) or slot, note

    def begin_step(self):
        sites, time = self.sites, self.sites.network.elapsed
        faults = {kind for kind, begin, end in self.spells if begin <= time < end}
        for node in NODES:
            if node in faults - self.faults:
                sites.kill(node)
            elif node in self.faults - faults:
                sites.start(node)
                if node == SENSOR:
                    self.watch_the_sensor()
        if "clock set" in faults - self.faults:
            sites.network.own_clocks[SENSOR] = skewed(self.rng.uniform(-100, 100))
        sites.keys.is_dry, sites.keys.loses_blocks = "no key" in faults, "lost keys" in faults
        self.faults = faults

    def run(self):
        sites, speed, goal = self.sites, 0.0, self.motion(MOTION)
        while (time := sites.network.elapsed) < MOTION + RECOVERY:
            self.begin_step()
            _, positions, velocities, _ = self.pair.run(0.02)
            speed = max(speed, np.abs(velocities).max() / self.pair.follower.arm.joints[0].speed)
            if is_there := time > MOTION and np.abs(positions - goal).max() < 0.01:
                break
        keys = [key for _, _, key in filter(None, self.keys)]
        rows = [(time, own, *self.sampled[own.stamp_ns]) for time, own in sites.set_points]
        age = max(time - then for time, _, then, _ in rows) / sites.settings.longest_age
        error = max(np.abs(np.subtract(own.positions, state)).max() for _, own, _, state in rows)
        rules = {
            "a key was used twice": len(set(keys)) == len(keys),
            "a stale frame was applied": age <= 1,
            "a set point was not the leader's position": error < 1e-4,
            "a joint passed its speed limit": speed <= 1,
            "the follower did not come back to the leader": is_there,
        }
        return Result([rule for rule, holds in rules.items() if not holds], speed, age)


def run_episode(seed):
    return Episode(seed).run()


if __name__ == "__main__":
    with Pool() as pool:
        results = pool.map(run_episode, range(int(sys.argv[1])))
    for number, result in enumerate(results):
        if result.broken:
            print(f"seed {number}: {'; '.join(result.broken)}")
    print(f"{sum(bool(result.broken) for result in results)} of {len(results)} broke a rule")
    print({name: max(getattr(own, name) for own in results) for name in ("speed", "age")})
