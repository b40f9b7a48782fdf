"""A driver that drops efforts for a while: what moved nothing must not throw the arm afterwards."""

import numpy as np
import pytest
from arm_rig import JAW, Rig, desk

from qec_ros.config.table import ACTUATOR
from qec_ros.control.trajectory import waypoints
from qec_ros.loop.messages import SetPoint, Trajectory

START = [0.3, 0.6, -0.7]
LAWS = {
    "gravity": {},
    "integral": {"integral": True},
    "dynamics": {"compensation": "dynamics"},
    "observer": {"compensation": "dynamics", "disturbance_observer": True},
}
each_law = pytest.mark.parametrize("law", LAWS)


def top(values):
    return float(np.abs(values).max())


def rig_of(law, payload=0, **settings):
    """Return an arm that has moved its load about, and is at rest."""
    plant = desk(design_pose=START, simulated={"payload": payload}, **LAWS[law])
    rig = Rig(plant=plant, cipher="plain", **settings)
    rig.run(2)
    rig.network.post(SetPoint(["waist"], [-1.0]))
    rig.run(3)
    return rig


def move_on_obeying_again(rig):
    left, rig.own_motion = rig.physics.state()[0], None
    moved = top(rig.run(3)[0] - left)
    assert not rig.is_safe
    return moved


@each_law
@pytest.mark.parametrize("payload", [0, 0.5])
def test_an_arm_stays_where_an_emergency_stop_has_left_it(law, payload):
    rig = rig_of(law, payload)
    rig.network.post(SetPoint(["waist", "elbow"], [0.5, 0.3]))
    rig.run(0.4)
    rig.brake(0.3)
    rig.run(4)
    assert move_on_obeying_again(rig) < rig.arm.joints[0].scale


@each_law
@pytest.mark.parametrize("payload", [0, 0.5])
@pytest.mark.parametrize("jog", [0.15, 0.5])
def test_an_arm_stays_where_a_hand_has_left_it(law, payload, jog):
    rig = rig_of(law, payload)
    rig.move_by_hand(2, jog, 1)
    rig.run(3.5)
    assert move_on_obeying_again(rig) < rig.arm.joints[0].scale


@each_law
@pytest.mark.parametrize("holder", ["actuator", "guard"])
def test_what_a_hold_has_learnt_from_a_hand_is_not_handed_on(law, holder):
    rig = rig_of(law, guard=True)
    if holder == "guard":
        rig.kill(ACTUATOR)
    rig.move_by_hand(0, 0.09, 0.5)
    rig.run(0.7, link=holder == "guard")
    if holder == "guard":
        rig.start(ACTUATOR)
    rig.run(4)
    assert move_on_obeying_again(rig) < rig.arm.joints[0].scale


@each_law
def test_a_real_load_that_is_tested_hardly_moves_the_arm_and_is_tested_once(law):
    rig = rig_of(law)
    held_at = rig.run(1, link=False)[0][-1]
    rig.physics.data.xfrc_applied[-1, 2] = -5
    rig.run(0.7, link=False)
    sags = np.abs(rig.run(3, link=False)[0] - held_at).max(axis=1)
    assert sags.max() < sags[0] + 0.03
    rig.run(3)
    stops = rig.events()["safe_stops"]
    rig.run(5)
    assert (rig.events()["safe_stops"], rig.is_safe) == (stops, False)


@pytest.mark.parametrize("law", ["integral", "observer"])
def test_a_jaw_keeps_its_whole_grip_while_another_joint_is_tested(law):
    plant = {"type": "external", "urdf": JAW, "pose": [0, 0.1, 0.03], **LAWS[law]}
    rig = Rig(plant=plant, cipher="plain")
    rig.physics.model.jnt_range[2, 0] = 0.02  # The object.
    rig.network.post(SetPoint(["jaw"], [0.0]))
    grip = rig.run(4)[3][-1, 2]
    rig.move_by_hand(0, 0.18, 1)
    efforts = rig.run(4)[3][:, 2]
    assert "turn may be ignoring its commands" in rig.warnings
    assert efforts.max() < 0.75 * grip < 0


@pytest.mark.parametrize("how", ["trajectory", "stream"])
def test_no_test_interrupts_an_order_whose_reference_stands(how):
    rig = rig_of("observer")
    rig.run(0.3, link=False)
    rig.run(1)
    still, stops = list(rig.reference.position), rig.events()["safe_stops"]
    if how == "trajectory":
        rig.network.post(Trajectory(waypoints(rig.arm.joints, rig.arm.names, [(3.2, still, ())])))
    for step in range(300):
        if how == "stream":
            rig.network.post(SetPoint(rig.arm.names, still))
        rig.physics.data.xfrc_applied[-1, 2] = -3 * (step > 50)
        rig.advance(0.01)
    assert rig.events()["safe_stops"] == stops
    rig.run(1.5)
    assert rig.events()["safe_stops"] == stops + 1
