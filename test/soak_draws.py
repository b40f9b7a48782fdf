"""What a seed of the soak test stands for: an arm, a driver, a link, orders and faults."""

import math
import random
from functools import cache

from arm_rig import JAW, desk

from qec_ros.config.arm_section import read_arm
from qec_ros.config.loop_file import read_loop_file
from qec_ros.config.table import ACTUATOR, CONTROLLER, SENSOR
from qec_ros.environment import share_path

WAYS = {
    "dynamics": {"compensation": "dynamics"},
    "gravity": {},
    "velocity": {"interface": "velocity"},
    "position": {"interface": "position"},
}
NODES = (SENSOR, CONTROLLER, ACTUATOR)
BLINDING = {"silent", "zeros", "nan", "stuck"}
"""The faults under which no position is to be had."""
LONGEST = {
    **dict.fromkeys(sorted(BLINDING), 0.3),
    **dict.fromkeys(("rival", "no stamps", "random stamps", "zero velocities", "brakes"), 1.5),
    "outage": 1.0,
    "stall": 0.3,
    "no key": 3.5,
    "lost keys": 3.5,
    **dict.fromkeys(NODES, 1.0),
}
"""Each fault, and the most seconds that it lasts."""
OVERRIDING = {"emergency stop": (0.5, 5), "hand": (2, 4), "pendant": (2, 4)}
"""The faults under which the driver drops commands, and from how long to how long they last."""
INTERRUPTIONS = OVERRIDING | {"long outage": (2.5, 6)}
FIRST_OBSERVED_SEED, FIRST_INTERRUPTED_SEED = 5000, 10_000
"""A seed that has failed must keep its episode, so new draws begin at a higher seed."""


@cache
def arms():
    """Return each arm's `plant` section and its joints."""
    jaw = JAW
    sections = {
        "desk": desk(pose=[0.3, 0.6, -0.7]),
        "jaw": {"type": "external", "urdf": jaw, "pose": [0, 0.1, 0.02]},
    }
    for name in ("ur5e", "fr3", "so101"):
        plant = read_loop_file(share_path(f"config/{name}.yaml"))["plant"]
        kept = plant.keys() & {"type", "urdf", "joints", "rotor_inertia"}
        sections[name] = {key: plant[key] for key in kept} | {"pose": plant["design_pose"]}
    return {name: (section, read_arm(section).joints) for name, section in sections.items()}


class Draw:
    """A quarter of the draws are ordinary: a driver that is as stated, and no fault."""

    def __init__(self, seed):
        self.rng = rng = random.Random(seed)
        self.name = rng.choices(list(arms()), weights=[4, 2, 1, 1, 1])[0]
        section, self.joints = arms()[self.name]
        has_model = self.name in ("desk", "jaw") or "rotor_inertia" in section
        self.way = rng.choice(list(WAYS) if has_model else ["velocity", "position"])
        self.is_ordinary, self.is_numbered = rng.random() < 0.25, rng.random() < 0.5
        self.plant = section | WAYS[self.way] | {"simulated": {}}
        self.plant["set_point_speed"] = [min(1, joint.speed / 3) for joint in self.joints]
        self.draw_driver()
        self.spells = [] if self.is_ordinary else [self.spell() for _ in range(rng.randint(1, 4))]
        self.orders = [self.order() for _ in range(rng.randint(1, 3))]
        self.settings = {
            "plant": self.plant,
            "seed": seed,
            "cipher": rng.choice(["pad", "sealed"]),
            "key_error_rate": 0,
            "rate": rng.choice([100, 100, 100, 250]),
            "link_delay": rng.choice([0, 0, 0.02, 0.04]),
            "link_loss": rng.choice([0, 0.05]),
            # Nothing but the guard can stop an arm whose actuator is killed.
            "guard": rng.random() < 0.2 or any(kind == ACTUATOR for kind, *_ in self.spells),
        }
        if seed >= FIRST_OBSERVED_SEED:
            self.draw_pace()
        self.slow_source = 1
        """The last joint comes from a source of its own, this many times slower than the rest."""
        self.has_interruptions = seed >= FIRST_INTERRUPTED_SEED
        if self.has_interruptions:
            self.draw_interruptions()

    def draw_interruptions(self):
        rng = self.rng
        if rng.random() < 0.2:
            self.slow_source = 2
        self.orders = [
            ("servo", *rest) if rng.random() < 0.25 else (kind, *rest)
            for kind, *rest in self.orders
        ]
        if rng.random() < 0.5:
            self.plant["design_pose"] = self.plant.pop("pose")
        self.jog = rng.randrange(len(self.joints)), rng.uniform(1, 6), rng.uniform(0.5, 1.5)
        """The joint that a hand or a pendant moves, by how many of its scale, and in how long."""
        if not self.is_ordinary and rng.random() < 0.7:
            kind, begin = rng.choice(list(INTERRUPTIONS)), rng.uniform(0.1, 2.5)
            self.spells[0] = kind, begin, begin + rng.uniform(*INTERRUPTIONS[kind])

    def draw_pace(self):
        if self.way == "dynamics" and self.rng.random() < 0.7:
            self.plant["disturbance_observer"] = True
        if self.rng.random() < 0.5:
            self.plant["command_rate"] = self.settings["rate"]
            self.settings["rate"] = 50

    def draw_driver(self):
        rng, plant, simulated = self.rng, self.plant, self.plant["simulated"]
        by_effort = "interface" not in plant
        if rng.random() < 0.5:
            plant["driver_lag"] = rng.choice([0.004, 0.01] if by_effort else [0.01, 0.05, 0.1])
        if rng.random() < 0.4:
            bits = rng.choice([12, 14, 17])
            turn = [min(math.tau, joint.upper - joint.lower) for joint in self.joints]
            simulated["encoder_step"] = [own / 2**bits for own in turn]
            simulated["velocities"] = rng.random() < 0.5
            plant["estimate_velocity"] = not simulated["velocities"]
        if by_effort:
            plant["integral"] = rng.random() < 0.5
            simulated["mass_scale"] = rng.uniform(0.98, 1.02)
            if self.is_ordinary and self.way == "gravity" and not plant["integral"]:
                simulated["mass_scale"] = 1  # Such a gain leaves a wrong weight uncorrected.
        if self.is_ordinary or rng.random() < 0.5:
            return
        habits = {
            "effort": [{"mass_scale": 1.1}, {"lag": plant.get("driver_lag", 0) + 0.01}],
            "velocity": [{"reversed": [rng.choice(self.joints).name]}, {"lag": 0.08}],
            "position": [{"lag": 0.15}, {"delay": 0.04}],
        }[plant.get("interface", "effort")]
        if not by_effort:
            habits.append({"speed_limit": [own / 3 for own in plant["set_point_speed"]]})
        if self.way == "position" and self.name == "desk":
            habits.append({"stiffness": rng.choice([60, 200])})
        simulated |= rng.choice([*habits, {"rate": 50}])

    def spell(self):
        kind, begin = self.rng.choice(list(LONGEST)), self.rng.uniform(0.1, 1.5)
        return kind, begin, begin + self.rng.uniform(0.01, LONGEST[kind])

    def order(self):
        """Return its kind, where it leads from the pose, and the seconds until the next."""
        rng = self.rng
        kinds = ["set point", "trajectory", "goal"] + ["cancelled goal"] * (not self.is_ordinary)
        move = [rng.uniform(-3, 3) * joint.scale for joint in self.joints]
        return rng.choice(kinds), move, rng.uniform(0.2, 1.5)
