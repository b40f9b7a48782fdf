"""The desk arm on its trajectory, under a random mix of driver faults, kills and losses.

`PYTHONPATH=test python test/arm/test_soak.py 1000` runs that many episodes, and prints the worst.
"""

import math
import random
import sys

import numpy as np
import pytest
from arm_rig import DESK_FILE, Publisher, Rig

from qec_ros.loop.actuator import Actuator
from qec_ros.loop.controller import Controller
from qec_ros.loop.frames import parse_frame
from qec_ros.loop.sensor import Sensor
from qec_ros.settings.node_parameters import settings_of_node
from qec_ros.settings.table import ACTUATOR, CONTROLLER, SENSOR

FAULTY_STEPS, CALM_STEPS = 600, 200
LONGEST = {
    # The driver. While it is blind, nothing but friction slows the arm.
    "silent": 30,
    "zeros": 30,
    "nan": 30,
    "stuck": 30,
    "rival": 300,
    "no stamps": 200,
    "random stamps": 200,
    "zero velocities": 200,
    "brakes": 200,
    # The loop.
    "outage": 150,
    "sensor": 100,
    "controller": 100,
    "actuator": 100,
}


class Episode:
    def __init__(self, seed):
        self.rng = rng = random.Random(seed)
        loss = rng.choice([0, 0.05, 0.2])
        self.rig = rig = Rig(
            config=DESK_FILE, cipher="pad", key_error_rate=0, link_loss=loss, seed=seed
        )
        self.numbered = rng.random() < 0.5
        rig.publish, self.rival = Publisher(self.numbered, 3), Publisher(self.numbered, 900)
        rig.driver = self.driver
        self.guard = rig.new_compensation()
        self.spells = [
            (kind, begin := rng.randrange(20, FAULTY_STEPS), begin + rng.randint(1, LONGEST[kind]))
            for kind in rng.choices(list(LONGEST), k=rng.randint(2, 6))
        ]
        self.faults, self.step, self.last = set(), 0, None
        self.efforts, self.silent_steps = [0.0] * 3, math.inf
        self.slots, self.keys = [], []
        self.watch_keys()

    def driver(self, now_ns, sample):
        faults, stamp_ns = self.faults, now_ns
        if "zeros" in faults or "nan" in faults:
            sample = sample._replace(position=[math.nan if "nan" in faults else 0.0] * 3)
        if "zero velocities" in faults:
            sample = sample._replace(velocity=[0.0] * 3)
        if "no stamps" in faults or "random stamps" in faults:
            stamp_ns = 0 if "no stamps" in faults else self.rng.randrange(10**18)
        if "stuck" not in faults:
            self.last = sample, stamp_ns
        messages = [] if "silent" in faults else [self.rig.publish(now_ns, *self.last)]
        if "rival" in faults and self.step % 10 == 0:
            blank = sample._replace(position=[0.0] * 3, velocity=[0.0] * 3)
            messages.append(self.rival(now_ns, blank))
        return messages

    def watch_keys(self):
        keys = self.rig.loop.sensor.keys
        take = keys.take
        keys.take = lambda: self.keys.append(slot := take()) or slot

    def restart(self, node):
        rig, loop = self.rig, self.rig.loop
        if node == "sensor":
            rig.start_sampler()
            rig.errors.stay()
            loop.sensor = Sensor(settings_of_node(rig.settings, SENSOR))
            self.watch_keys()
        elif node == "actuator":
            rig.compensation = rig.new_compensation()
            loop.actuator = Actuator(settings_of_node(rig.settings, ACTUATOR), rig.compensation)
            loop.sensor.keys.confirm([])
        elif node == "controller":
            loop.controller = Controller(settings_of_node(rig.settings, CONTROLLER))
        if loop.actuator.session != loop.sensor.session:
            loop.actuator.follow(loop.sensor.session)

    def command(self, state):
        """Return the efforts that reach the arm through the guard, and whether the loop drives."""
        rig, loop, guard = self.rig, self.rig.loop, self.guard
        is_cut = self.faults & {"outage", "sensor", "controller", "actuator"}
        efforts = loop.step(None if is_cut else state)
        if loop.state_frame:
            frame = parse_frame(loop.state_frame)
            self.slots.append((frame.key_id, frame.key_slot))
        is_sent = "actuator" not in self.faults and rig.compensation.is_ready
        self.silent_steps = 0 if is_sent else self.silent_steps + 1
        if is_sent:
            rig.errors.hear_command(loop.schedule.is_safe, efforts)
        has_stopped = self.silent_steps >= rig.settings.max_missed_steps
        if guard.braking or has_stopped or (is_sent and loop.schedule.is_safe and guard.can_hold):
            self.efforts = guard.safe_inputs()
        elif is_sent:
            guard.release()
            self.efforts = efforts
        return self.efforts, is_sent and loop.schedule.command is not None

    def run(self):
        """Return the top speed, the furthest drift with no command, and the last error."""
        rig, speed, drift, driven_at = self.rig, 0, 0, self.rig.arm.pose
        for step in range(max(end for *_, end in self.spells) + CALM_STEPS):
            self.step = step
            faults = {kind for kind, begin, end in self.spells if begin <= self.step < end}
            for kind in sorted(self.faults - faults):
                self.restart(kind)
            self.faults = faults
            if "brakes" in faults:
                rig.physics.data.qvel[:] = 0
            truth, state = rig.sense(self.guard)
            efforts, is_driven = self.command(state)
            if "brakes" not in faults:
                rig.physics.advance(efforts)
            driven_at = truth.position if is_driven else driven_at
            speed = max(speed, *map(abs, truth.velocity))
            drift = max(drift, np.abs(np.subtract(truth.position, driven_at)).max())
        assert state
        assert not rig.loop.schedule.is_safe
        keys = [key for _, _, key in self.keys]
        assert len(set(self.slots)) == len(self.slots) == len(set(keys)) == len(keys) > 100
        return speed, drift, max(map(abs, state[:3]))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(15))
def test_no_mix_of_faults_throws_the_arm_or_uses_a_key_twice(seed):
    speed, drift, error = Episode(seed).run()
    assert speed < 3.3
    assert drift < 0.8
    assert error < 0.05


if __name__ == "__main__":
    results = np.array([Episode(seed).run() for seed in range(int(sys.argv[1]))])
    for name, column in zip(("speed", "drift", "last error"), results.T, strict=True):
        median, high, worst = np.percentile(column, [50, 99, 100])
        figures = f"median {median:.3g}, 99% {high:.3g}, worst {worst:.3g}"
        print(f"{name}: {figures} (seed {column.argmax()})")
