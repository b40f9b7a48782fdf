"""An arm in MuJoCo on the offline runner, behind a driver that a test can make misbehave."""

import itertools
import math
from collections import deque
from dataclasses import replace

import numpy as np
import pytest

from qec_ros.config.arm_section import read_arm
from qec_ros.config.loop_file import read_loop_file
from qec_ros.config.resolve import load_loop
from qec_ros.control.trajectory import waypoints
from qec_ros.control.urdf.model import Urdf
from qec_ros.control.urdf.source import locate
from qec_ros.environment import share_path
from qec_ros.errors import InputError
from qec_ros.loop.messages import JointState, Trajectory
from qec_ros.sim.bodies import physics_of
from qec_ros.sim.runner import Runner

JAW = str(share_path("description/jaw_arm.urdf"))
WAYS = {
    "dynamics": {"compensation": "dynamics"},
    "gravity": {},
    "velocity": {"interface": "velocity"},
    "position": {"interface": "position"},
}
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
        return JointState(sample, stamp_ns, next(self._numbers), now_ns)


class Rig(Runner):
    """`driver(now_ns, true_sample)` returns the messages on joint_states at each step."""

    def __init__(self, start=None, true_urdf=None, paused=0, starts=True, **settings):
        """`true_urdf` is what the arm really is. A simulator starts `paused` for these seconds."""
        needs("pinocchio", "mujoco")
        loop = load_loop(**{"seed": 1, "key_source": "bell", "emulate_link": True, **settings})
        super().__init__(loop, real_driver=True)
        self.arm = arm = read_arm(self.settings.plant)
        truth = replace(arm, design_pose=start or arm.design_pose)
        if true_urdf:
            truth = replace(truth, simulated=Urdf(true_urdf, arm.names))
        self.body.physics = self.physics = physics_of(truth, self.settings)
        self.publish = Publisher()
        self.driver = lambda now_ns, sample: [self.publish(now_ns, sample)]
        self.plant.publish = lambda true: [
            message._replace(published_ns=true.published_ns)
            for message in self.driver(true.stamp_ns, true.sample)
        ]
        self.own_motion = None
        self._obey, self.body.drive = self.body.drive, self._drive
        self.plant.has_brakes_on = True
        self.plant.speed = 0
        super().run(paused)
        self.plant.speed = 1
        if starts:
            self.await_first_frame()
        self.plant.has_brakes_on = False

    def await_first_frame(self):
        for _ in range(round(30 * self.settings.rate)):
            if self.sensor.encryptor.steps:
                break
            self.advance(self.settings.period, blocked=True)

    def _drive(self, inputs, has_brakes_on=False):
        """With `own_motion` the driver drops commands, and that gives the joints' velocities."""
        if self.own_motion is None:
            self._obey(inputs, has_brakes_on)
            return
        velocity = np.array(self.own_motion(np.array(self.physics.state()[1])), float)
        self._obey(inputs, has_brakes_on=True)
        self.physics.data.qpos[self.physics._places] += velocity * self.step
        self.physics.data.qvel[self.physics._places] = velocity

    def brake(self, seconds=0.3):
        """Have the driver drop commands, and slow the arm down to a stop over this long."""
        loss = np.abs(self.physics.state()[1]) * self.step / seconds
        self.own_motion = lambda velocity: velocity - np.clip(velocity, -loss, loss)

    def move_by_hand(self, joint, distance, seconds, smooth=True):
        """Have the driver drop commands, while a hand or else a pendant moves one joint."""
        begun = self.network.elapsed

        def motion(velocity):
            share = min((self.network.elapsed - begun) / seconds, 1)
            shape = 6 * share * (1 - share) if smooth else share < 1
            return np.eye(len(velocity))[joint] * shape * distance / seconds

        self.own_motion = motion

    @property
    def errors(self):
        return self.sensor.source.errors

    @property
    def reference(self):
        return self.errors.reference

    @property
    def shaper(self):
        return self.actuator.shaper

    @property
    def is_safe(self):
        return bool(self.actuator.failsafe.watchdog.cause)

    @property
    def warnings(self):
        return "\n".join(line.text for line in self.network.log)

    @property
    def step(self):
        """The seconds between the driver's states."""
        return self.settings.command_period

    def advance(self, seconds, blocked=False):
        self.plant.has_brakes_on = blocked
        super().run(seconds)

    def run(self, seconds, link=True, blocked=False):
        """Return the positions, velocities, encrypted vectors and commands of each step.

        With no `link` the safe command is sent at once. A `blocked` arm has its brakes on.
        """
        rows, sound = [], self.link
        self.plant.has_brakes_on = blocked
        if not link:
            self.link = lambda frame: None
            self.actuator.failsafe.trip("the test has cut the link")
            self.network.tell("actuator_decryptor", None)
        for _ in range(round(seconds * self.settings.rate)):
            frames = self.sensor.encryptor.steps
            super().run(self.settings.period)
            vector = self.sensor.vector
            if self.sensor.encryptor.steps == frames:
                vector = [math.nan] * len(self.settings.state_bounds)
            command = self.plant.command or [math.nan] * len(self.arm.driven)
            rows.append((*self.physics.state()[:2], vector, command))
        self.link = sound
        return [np.array(column) for column in zip(*rows, strict=True)]


class Servo:
    """Sends what MoveIt Servo does: every 10 ms, its own commands from 0.1 s ago to 0.1 s ahead."""

    def __init__(self, rig):
        self._rig, start = rig, np.array(rig.physics.state()[0])
        self._window = deque([(start, 0 * start)] * 21, maxlen=21)

    def send(self, velocity):
        """Send one window. The velocity follows what is asked through a filter, as Servo's does."""
        arm, (position, before) = self._rig.arm, self._window[-1]
        velocity = before + np.clip(velocity - before, -0.1, 0.1)
        self._window.append((position + velocity * 0.01, velocity))
        points = [(0.01 * at, *point) for at, point in enumerate(self._window)]
        start_ns = self._rig.network.now.ros_ns - 100_000_000
        window = waypoints(arm.joints, arm.names, points, may_roll=True)
        self._rig.network.post(Trajectory(window, start_ns))


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))
