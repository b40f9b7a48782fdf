"""The desk arm on its trajectory, under a random mix of driver faults, kills and losses.

`PYTHONPATH=test python test/arm/test_soak.py 1000` runs that many episodes, and prints the worst.
"""

import math
import random
import sys

import numpy as np
import pytest
from arm_rig import DESK_FILE, Publisher, Rig

from qec_ros.loop.frames import parse_frame
from qec_ros.roles.messages import StateFrame
from qec_ros.settings.table import ACTUATOR, CONTROLLER, SENSOR

FAULTY_STEPS, CALM_STEPS = 600, 300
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
    SENSOR: 100,
    CONTROLLER: 100,
    ACTUATOR: 100,
}


class Episode:
    def __init__(self, seed):
        self.rng = rng = random.Random(seed)
        loss = rng.choice([0, 0.05, 0.2])
        self.rig = rig = Rig(
            config=DESK_FILE, cipher="pad", key_error_rate=0, link_loss=loss, guard=True, seed=seed
        )
        self.numbered = rng.random() < 0.5
        rig.publish, self.rival = Publisher(self.numbered, 3), Publisher(self.numbered, 900)
        rig.driver = self.driver
        rig.link = self.link
        self.spells = [
            (kind, begin := rng.randrange(20, FAULTY_STEPS), begin + rng.randint(1, LONGEST[kind]))
            for kind in rng.choices(list(LONGEST), k=rng.randint(2, 6))
        ]
        self.faults, self.step, self.last = set(), 0, None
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

    def link(self, frame):
        if isinstance(frame, StateFrame):
            header = parse_frame(frame.data)
            self.slots.append((header.key_id, header.key_slot))
        return None if "outage" in self.faults else 0.0

    def watch_keys(self):
        keys = self.rig.sensor.sensor.keys
        take = keys.take
        keys.take = lambda: self.keys.append(slot := take()) or slot

    def begin_step(self):
        faults = {kind for kind, begin, end in self.spells if begin <= self.step < end}
        for node in (SENSOR, CONTROLLER, ACTUATOR):
            if node in faults - self.faults:
                self.rig.kill(node)
            elif node in self.faults - faults:
                self.rig.start(node)
                if node == SENSOR:
                    self.watch_keys()
        self.faults = faults

    def run(self):
        """Return the top speed, the furthest drift with no command, and the last error."""
        rig, speed, drift, driven_at = self.rig, 0, 0, self.rig.arm.pose
        for self.step in range(max(end for *_, end in self.spells) + CALM_STEPS):  # noqa: B020
            self.begin_step()
            applied = rig.actuator.actuator.steps
            (position,), (velocity,), (state,), _ = rig.run(0.01, blocked="brakes" in self.faults)
            driven_at = position if rig.actuator.actuator.steps > applied else driven_at
            speed = max(speed, *map(abs, velocity))
            drift = max(drift, np.abs(position - driven_at).max())
        assert not rig.is_safe
        keys = [key for _, _, key in filter(None, self.keys)]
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
