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
from site_rig import Pair, Sites, skewed, top
from soak_draws import NODES, WAYS

from qec_ros.config.table import SENSOR
from qec_ros.loop.messages import Clutch, SetPoint, SiteAnnouncement, SiteReceipt

FAULTS = ("outage", "stall", "slow exchange", "no key", "lost keys", "clock set", "clutch", *NODES)
MOTION, RECOVERY = 6.0, 8.0
SETTLING = 1.0
"""Seconds after the last set point by which the follower must stand, and the efforts be zero."""


class Result(NamedTuple):
    """Shares of the follower's speed limit and of the age of a stale frame, and then in rad."""

    broken: list[str]
    speed: float
    age: float
    stray: float


class Episode:
    def __init__(self, seed):
        self.rng = rng = random.Random(seed)
        self.waves = [(rng.uniform(0.1, 0.6), rng.uniform(0.5, 2.5)) for _ in range(3)]
        self.step = rng.choice([1e-9, math.tau / 4096])
        delay = rng.choice([0, 0.04, 0.1])
        self.one_way, self.loss = rng.uniform(0, 0.45) * delay, rng.choice([0, 0.025])
        clock = rng.uniform(-600, 600), rng.uniform(-1e-3, 1e-3)
        settings = {"link_delay": delay, "link_loss": 0.05, "rate": rng.choice([50, 100])}
        feedback = {"force_feedback": {"inertia": 0.03}} if rng.random() < 0.5 else {}
        self.sites = sites = Sites(self.motion, feedback, clock=clock, seed=seed, **settings)
        self.wall = rng.choice([0.3, 3])
        obstacles = {"obstacles": {"waist": [-3, self.wall]}}
        plant = desk(**WAYS[rng.choice(list(WAYS))], simulated=obstacles)
        self.pair = Pair(sites, Rig(plant=plant, cipher="plain", seed=seed))
        sites.link = self.link
        if self.pair.feedback:
            self.pair.feedback.link = self.link
        self.spells = [
            (rng.choice(FAULTS), begin := rng.uniform(1.5, 4), begin + rng.uniform(0.01, 1.5))
            for _ in range(rng.randint(0, 4))
        ]
        self.faults, self.keys, self.sampled = set(), [], {}
        self.watch_the_sensor()
        self.distances = []
        sites.network.listen(SetPoint, self.measure_distance)

    def measure_distance(self, sent):
        position = self.pair.follower.physics.state()[0]
        self.distances.append(top(np.subtract(sent.positions, position)))

    def motion(self, time):
        """It is never at zero, which a set point for a safe command would be."""
        time = min(max(time - 1, 0), MOTION - 1)
        own = [0.02 + size * (1 - math.cos(pace * time)) for size, pace in self.waves]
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
        sites.network.post(Clutch("clutch" in faults))
        sites.keys.is_dry, sites.keys.loses_blocks = "no key" in faults, "lost keys" in faults
        self.faults = faults

    def run(self):
        sites, pair, speed, stray = self.sites, self.pair, 0.0, 0.0
        left_at, is_felt, is_limited = None, False, True
        while (time := sites.network.elapsed) < MOTION + RECOVERY:
            self.begin_step()
            motion = pair.record(0.02)
            position = motion.positions[-1]
            speed = max(speed, top(motion.velocities) / pair.follower.arm.joints[0].speed)
            last_time, last = sites.set_points[-1] if sites.set_points else (0, None)
            if time - last_time > SETTLING:
                left_at = position if left_at is None else left_at
                stray, is_felt = (
                    max(stray, top(position - left_at)),
                    is_felt or motion.efforts.any(),
                )
            else:
                left_at = None
            if pair.feedback:
                is_limited &= top(motion.efforts / pair.feedback.settings.input_limit) <= 1
            if time > MOTION + SETTLING and not pair.outlet.is_engaged:
                pair.outlet.engage()
            goal = np.minimum(last.positions, [self.wall, 9, 9]) if last else math.inf
            if is_there := time > MOTION and time - last_time < 0.1 and top(position - goal) < 0.02:
                break
        keys = [key for _, _, key in filter(None, self.keys)]
        rows = [(time, sent, *self.sampled[sent.stamp_ns]) for time, sent in sites.set_points]
        oldest = sites.settings.longest_age + sites.settings.link_delay
        age = max(time - then for time, _, then, _ in rows) / oldest
        error = max(top(np.subtract(sent.positions, state)) for _, sent, _, state in rows)
        rules = {
            "a key was used twice": len(set(keys)) == len(keys),
            "a stale frame was applied": age <= 1,
            "a set point was not the leader's position": error < 1e-4,
            "a joint passed its speed limit": speed <= 1,
            "the follower moved with no set point": stray < 0.02,
            "the follower set off for a leader that was far away": not self.has_leapt(),
            "the leader got an effort while it was not engaged": not is_felt,
            "an effort passed max_effort": is_limited,
            "the follower did not come back to the leader": is_there,
        }
        return Result([rule for rule, holds in rules.items() if not holds], speed, age, stray)

    def has_leapt(self):
        """After a long gap a set point must be near the follower, unless `engage` was called."""
        times = [time for time, _ in self.sites.set_points]
        gaps = np.diff(times, prepend=-math.inf)
        return any(
            gap > SETTLING and time < MOTION + SETTLING and distance > 0.11
            for time, gap, distance in zip(times, gaps, self.distances, strict=True)
        )


def run_episode(seed):
    return Episode(seed).run()


if __name__ == "__main__":
    with Pool() as pool:
        results = pool.map(run_episode, range(int(sys.argv[1])))
    for number, result in enumerate(results):
        if result.broken:
            print(f"seed {number}: {'; '.join(result.broken)}")
    print(f"{sum(bool(result.broken) for result in results)} of {len(results)} broke a rule")
    print({name: max(getattr(own, name) for own in results) for name in ("speed", "age", "stray")})
