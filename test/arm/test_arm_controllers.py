"""A PID for each joint, on the desk arm in MuJoCo, through each kind of drive."""

from pathlib import Path

import numpy as np
import pytest
from arm_rig import Rig, desk

FURUTA = str(Path(__file__).parents[1] / "control/furuta.urdf")
GOAL = [0.4, 0.3, -0.4]
LOADED = {"simulated": {"payload": 0.3}}
DRIVES = {
    "gravity": (LOADED, {"kp": [40, 80, 25], "ki": [100, 200, 70], "kd": [4, 8, 2]}),
    "dynamics": (LOADED | {"compensation": "dynamics"}, {"kp": 150, "ki": 400, "kd": 20}),
    "velocity": ({"interface": "velocity"}, {"kp": 8, "ki": 15}),
    "position": ({"interface": "position"}, {"kp": 5, "ki": 6}),
}


def rig_for(drive, **more):
    plant, pid = DRIVES[drive]
    plant = desk(trajectory=[{"time": 1, "positions": GOAL}], **plant)
    return Rig(
        plant=plant, controller={"pid": pid}, cipher="pad", key_error_rate=0, rate=250, **more
    )


@pytest.mark.slow
@pytest.mark.parametrize("drive", DRIVES)
def test_a_pid_brings_each_joint_to_its_goal_across_a_link(drive):
    rig = rig_for(drive, link_delay=0.012, link_loss=0.05)
    positions = rig.run(3.5)[0]
    assert positions[-1] == pytest.approx(GOAL, abs=0.002)
    assert not rig.sensor.faults.counts


@pytest.mark.slow
@pytest.mark.parametrize("drive", ["gravity", "dynamics"])
def test_the_pid_takes_a_payload_back_from_the_hold_without_a_jump(drive):
    rig = rig_for(drive)
    rig.run(3)
    held = rig.run(1.5, link=False)[3][-1]
    assert rig.is_safe
    payload = np.array(rig.shaper.feedback_in(held.tolist()))
    resumed = rig.shaper.feedback_in(rig.run(0.004)[3][0].tolist())
    assert not rig.is_safe
    assert np.abs(resumed - payload).max() < 0.02 * np.abs(payload).max()
    assert rig.run(2.5)[0][-1] == pytest.approx(GOAL, abs=0.002)


@pytest.mark.slow
def test_an_observer_balances_a_passive_joint_from_the_positions_alone():
    plant = {"type": "external", "urdf": FURUTA, "passive": ["pivot"], "compensation": "dynamics"}
    noise = {"process_noise": [1e-8, 1e-8, 1e-2, 1e-2], "sensor_noise": [1e-6, 1e-6]}
    lqg = {"Q": [100, 100, 1, 1], "R": 0.01, **noise}
    rig = Rig([0, 0.03], plant=plant, controller={"lqg": lqg}, cipher="plain", rate=250)
    positions = rig.run(3)[0]
    assert np.abs(positions[:, 1]).max() < 0.1
    assert positions[-1] == pytest.approx([0, 0], abs=0.02)
