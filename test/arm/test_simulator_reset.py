"""A simulator's reset starts the loop file's order again, whichever role hears of it first."""

from functools import partial

import numpy as np
import pytest
from arm_rig import Rig, desk

from qec_ros.clock import Now, nanoseconds
from qec_ros.config.table import ACTUATOR, SENSOR
from qec_ros.loop.messages import JointState
from qec_ros.loop.role import Ended

GOAL = [0.9, 0.7, -0.2]
ORDERS = {"pose": GOAL, "trajectory": [{"time": 1.5, "positions": GOAL}]}


def arrived_rig(order):
    plant = desk(compensation="dynamics", **{order: ORDERS[order]})
    rig = Rig(plant=plant, cipher="plain", use_sim_time=True, guard=True)
    rig.run(2)
    return rig


def reset(rig):
    """As in Gazebo: the time, the joints and the torques go back to zero."""
    rig.plant._simulated_ns, rig.plant.command = 0, [0.0] * 3
    rig.physics.data.qpos[:] = rig.physics.data.qvel[:] = 0


def delay_clock(rig, role, seconds):
    """Have one role's /clock stand still for this long."""
    network = rig.network
    ends_ns, old_ns = network.steady_ns + nanoseconds(seconds), network.simulated_ns
    network.own_clocks[role] = lambda now: (
        Now(now.steady_ns, now.system_ns, old_ns) if now.steady_ns < ends_ns else now
    )


def delay_joints(rig, role, seconds):
    """Have one role's joint states wait in their queue for this long."""
    network, deliver = rig.network, rig.network._deliver
    ends_ns = network.steady_ns + nanoseconds(seconds)

    def deliver_late(member, message):
        if member.name == role and isinstance(message, JointState) and network.steady_ns < ends_ns:
            network._at(ends_ns, partial(deliver, member, message))
        else:
            deliver(member, message)

    network._deliver = deliver_late


def assert_goes_to_the_goal_again(rig):
    positions = rig.run(4)[0]
    assert positions[-1] == pytest.approx(GOAL, abs=0.01)
    assert np.abs(positions).max() < 1
    assert rig.account(Ended.FINISHED).failure == ""


@pytest.mark.parametrize(
    ("role", "clock", "joints", "order"),
    [
        (SENSOR, 0, 0, "trajectory"),
        (SENSOR, 0.015, 0.15, "trajectory"),
        (SENSOR, 0.03, 0, "trajectory"),
        (SENSOR, 0.4, 0, "pose"),
        (SENSOR, 0, 0.4, "pose"),
        (ACTUATOR, 0.03, 0, "trajectory"),
        (ACTUATOR, 0, 0.03, "trajectory"),
    ],
)
def test_the_order_starts_again_when_a_role_hears_of_the_reset_late(role, clock, joints, order):
    rig = arrived_rig(order)
    delay_clock(rig, role, clock)
    delay_joints(rig, role, joints)
    reset(rig)
    assert_goes_to_the_goal_again(rig)


def test_an_order_that_was_dropped_before_the_reset_starts_again():
    rig = Rig(plant=desk(pose=GOAL), start=[0, 0, 0], cipher="plain", use_sim_time=True)
    rig.run(0.2)
    rig.run(2.5, link=False)
    assert "order_dropped" in rig.warnings
    reset(rig)
    assert_goes_to_the_goal_again(rig)
