"""An arm in MuJoCo, driven by the nodes' own step objects in one process."""

import numpy as np
import pytest

from qec_ros.arm.compensation import ArmCompensation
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


class Rig:
    def __init__(self, start=None, true_urdf=None, **settings):
        """`true_urdf` is what the arm really is, where that is not what the loop was told."""
        needs("pinocchio", "mujoco")
        self.settings = own = load_loop(**{"seed": 1, "key_source": "bell", **settings}).settings
        self.arm = arm = read_arm(own.plant)
        urdf = Urdf(true_urdf, arm.names) if true_urdf else arm.urdf
        self.physics = MujocoArm(urdf, arm.gravity, start or arm.pose, own.period)
        self.time_ns = 0
        self.errors = JointErrors(arm, settings_of_node(own, SENSOR), FaultCounts())
        self.reference = self.errors.reference
        self.compensation = ArmCompensation(
            arm, settings_of_node(own, ACTUATOR), lambda: self.time_ns
        )
        self.loop = OfflineLoop(own, compensation=self.compensation)

    def run(self, seconds, link=True, blocked=False):
        """Return the positions, velocities, states and efforts of each step."""
        rows = []
        for _ in range(round(seconds * self.settings.rate)):
            self.time_ns += round(1e9 * self.settings.period)
            sample = JointSample("", self.arm.names, *self.physics.state())
            self.compensation.hear(sample, self.time_ns)
            state = self.errors.read(sample, self.time_ns)
            efforts = self.loop.step(state) if link else self.loop.actuator.safe_inputs()
            self.errors.hear_command(not link, efforts)
            if not blocked:
                self.physics.advance(efforts)
            rows.append((sample.position, sample.velocity, state, efforts))
        return [np.array(column) for column in zip(*rows, strict=True)]


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))
