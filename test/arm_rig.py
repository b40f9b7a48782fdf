"""An arm in MuJoCo, driven by the nodes' own step objects in one process."""

import itertools
import math

import numpy as np
import pytest

from qec_ros.arm.joints import JointFeed
from qec_ros.arm.sampler import Sampler
from qec_ros.arm.servo import compensation_for
from qec_ros.arm.sources import Origin
from qec_ros.arm.tracking import JointErrors
from qec_ros.errors import InputError
from qec_ros.loop.faults import FaultCounts
from qec_ros.loop.joint_sample import JointSample
from qec_ros.loop.offline import OfflineLoop
from qec_ros.plants.mujoco_arm import MujocoArm
from qec_ros.plants.urdf import Urdf, locate
from qec_ros.resources import share_path
from qec_ros.settings.arm_section import read_arm
from qec_ros.settings.loop_file import read_loop_file
from qec_ros.settings.node_parameters import settings_of_node
from qec_ros.settings.resolve import load_loop
from qec_ros.settings.table import ACTUATOR, SENSOR

DESK_FILE = share_path("config/desk_arm.yaml")
UR5_FILE = share_path("config/ur5.yaml")
DESK_URDF = share_path("description/desk_arm.urdf")
JOINTS = ["waist", "shoulder", "elbow"]


def needs(*modules):
    for module in modules:
        pytest.importorskip(module)


def desk(**more):
    """The shipped arm's `plant` section, with no trajectory."""
    return {"type": "external", "urdf": str(DESK_URDF), "joints": JOINTS, **more}


def needs_urdf_of(file):
    try:
        locate(read_loop_file(file)["plant"]["urdf"])
    except InputError as error:
        pytest.skip(str(error))


def edited_urdf(folder, *replacements):
    text = DESK_URDF.read_text()
    for old, new in replacements:
        assert old in text
        text = text.replace(old, new)
    path = folder / "edited.urdf"
    path.write_text(text)
    return str(path)


class Publisher:
    """One publisher of joint states, as the middleware shows it. Without `numbered`, as Cyclone."""

    def __init__(self, numbered=True, first=1):
        self._numbers = itertools.count(first) if numbered else itertools.repeat(None)

    def __call__(self, now_ns, sample, stamp_ns=None):
        stamp_ns = now_ns if stamp_ns is None else stamp_ns
        return sample, stamp_ns, Origin(next(self._numbers), now_ns, now_ns)


class Rig:
    """`driver(now_ns, true_sample)` returns the messages on joint_states at each step."""

    def __init__(self, start=None, true_urdf=None, **settings):
        """`true_urdf` is what the arm really is, where that is not what the loop was told."""
        needs("pinocchio", "mujoco")
        self.settings = own = load_loop(**{"seed": 1, "key_source": "bell", **settings}).settings
        self.arm = arm = read_arm(own.plant)
        urdf = Urdf(true_urdf, arm.names) if true_urdf else arm.simulated
        self.physics = MujocoArm(urdf, arm.gravity, start or arm.pose, own.period, arm.interface)
        self.time_ns = 10**9
        self.publish = Publisher()
        self.driver = lambda now_ns, sample: [self.publish(now_ns, sample)]
        self.faults = FaultCounts()
        self.start_sampler()
        self.compensation = self.new_compensation()
        self.loop = OfflineLoop(own, compensation=self.compensation)
        self._show_the_arm_at_rest()

    def start_sampler(self):
        settings = settings_of_node(self.settings, SENSOR)
        self.errors = JointErrors(self.arm, settings, self.faults)
        self.errors.on_motion = self._aim
        self.reference = self.errors.reference
        self.sampler = Sampler(self._feed(settings), self.errors)

    def new_compensation(self):
        settings = settings_of_node(self.settings, ACTUATOR)
        return compensation_for(self.arm, settings, lambda: self.time_ns, self._feed(settings))

    def run(self, seconds, link=True, blocked=False):
        """Return the positions, velocities, states and efforts of each step.

        With no `link` the safe command is sent at once. A `blocked` arm has its brakes on.
        """
        rows = []
        for _ in range(round(seconds * self.settings.rate)):
            if blocked:
                self.physics.data.qvel[:] = 0
            sample, state = self.sense()
            efforts = self.loop.step(state) if link else self.loop.actuator.safe_inputs()
            self.errors.hear_command(not link or self.loop.schedule.is_safe, efforts)
            if not blocked:
                self.physics.advance(efforts)
            unknown = [math.nan] * len(self.settings.state_bounds)
            rows.append((sample.position, sample.velocity, state or unknown, efforts))
        return [np.array(column) for column in zip(*rows, strict=True)]

    def sense(self, *listeners, wanted=True):
        """Move time on, and have the driver heard. Return the truth, and any state due."""
        self.time_ns += round(1e9 * self.settings.period)
        sample, state = JointSample("", self.arm.names, *self.physics.state()), None
        for message in self.driver(self.time_ns, sample):
            for listener in (self.compensation, *listeners):
                listener.hear(*message)
            if due := self.sampler.hear(*message, wanted=wanted):
                state = due[0]
        return sample, state

    def _aim(self, motion):
        self.compensation.aim(motion)

    def _feed(self, settings):
        return JointFeed.of(self.arm, settings, lambda: self.time_ns, self.faults, wary=True)

    def _show_the_arm_at_rest(self):
        for _ in range(2):
            self.sense(wanted=False)


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))
