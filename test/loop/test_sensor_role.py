"""The sensor's role, on the offline runner."""

import numpy as np
import pytest
from arm_rig import DESK_FILE, JOINTS, Rig, desk, needs
from offline_rig import STABLE, listen, runner_of

from qec_ros import RunError
from qec_ros.analysis.summary import summary_lines
from qec_ros.arm.reference import Reference
from qec_ros.config.arm_section import read_arm
from qec_ros.config.table import SENSOR
from qec_ros.control import trajectory
from qec_ros.loop.messages import LoopReady, SetPoint, Trajectory
from qec_ros.loop.role import Ended


@pytest.mark.parametrize("kind", ["set point", "trajectory"])
def test_an_order_that_reaches_a_respawned_sensor_before_any_joint_state_is_followed(kind):
    rig = Rig(plant=desk(), cipher="plain")
    rig.network.post(SetPoint(JOINTS, [0.3, 0.4, -0.2]))
    rig.run(1.5)
    rig.kill(SENSOR)
    rig.run(0.2)
    rig.start(SENSOR)
    points = trajectory.waypoints(rig.arm.joints, ["waist"], [(1, [-0.5], ())])
    order = SetPoint(["waist"], [-0.5]) if kind == "set point" else Trajectory(points)
    rig.network.tell(SENSOR, order)
    assert rig.run(3.5)[0][-1] == pytest.approx([-0.5, 0.4, -0.2], abs=0.01)


def test_a_respawned_sensor_keeps_a_built_in_plants_set_point():
    runner = runner_of(cipher="pad", set_point=[0, 0, 0])
    runner.network.post(SetPoint(["y0"], [0.5]))
    runner.run(1)
    runner.start(SENSOR)
    runner.run(6)
    assert runner.body.measured == pytest.approx([0.5, 0, 0], abs=0.01)


@pytest.mark.parametrize("plant", [{}, {"plant": desk()}], ids=["built-in", "external"])
@pytest.mark.parametrize("dry_after", [0, 1])
def test_a_run_with_a_duration_and_no_key_ends_with_the_cause(plant, dry_after):
    needs("pinocchio", "mujoco")
    runner = runner_of(cipher="pad", duration=600, rate=50, **(plant or STABLE))
    runner.run(dry_after)
    runner.keys.is_dry = True
    runner.run(29)
    with pytest.raises(RunError, match=r"30 s") as caught:
        runner.run(10)
    if plant or not dry_after:  # A built-in plant that has started gives up by itself.
        assert "no key for 30 s: waiting for key: the key manager has no key" in str(caught.value)


def test_with_no_duration_the_loop_waits_for_key_as_long_as_it_takes():
    runner = runner_of(cipher="pad")
    runner.keys.is_dry, readiness = True, listen(runner, LoopReady)
    runner.run(100)
    assert "waiting for key" in runner.network.status(SENSOR).message
    runner.keys.is_dry = False
    runner.run(6)
    assert readiness == [LoopReady(False), LoopReady(True)]
    assert runner.outcome().settled_at is not None


def test_an_arms_run_with_no_duration_has_a_summary():
    rig = Rig(config=DESK_FILE, cipher="plain")
    rig.run(1)
    lines = summary_lines(rig.loop, rig.account(Ended.STOPPED), rig.outcome())
    assert lines[0].startswith("Tracking error: 0.000")
    assert "Missed steps: 0 of" in lines[2]


def long_trajectory(arm, names, count):
    times = 0.5 + 0.01 * np.arange(count)
    rows = [(t, [0.4 * np.sin(t + at) for at in range(len(names))], ()) for t in times]
    return trajectory.waypoints(arm.joints, names, rows)


def test_no_step_builds_the_spline_of_a_long_trajectory(monkeypatch):
    rig = Rig(plant=desk(), cipher="plain")
    points, sizes, build = long_trajectory(rig.arm, JOINTS, 20_000), [], trajectory.Path.__init__

    def counted(path, times, *rest):
        sizes.append(len(times))
        build(path, times, *rest)

    monkeypatch.setattr(trajectory.Path, "__init__", counted)
    rig.network.post(Trajectory(points))
    assert rig.run(2)[0][-1] == pytest.approx(points.positions[149], abs=0.02)
    assert 0 < max(sizes) <= 4


@pytest.mark.parametrize("delay", [0, -0.73])
def test_a_lead_in_and_the_ready_made_spline_are_the_spline_through_all_points(delay):
    arm = read_arm(desk(pose=[0, -0.1, 0.3]))
    points, reference = long_trajectory(arm, ["elbow", "waist"], 200), Reference(arm, 0.001)
    ahead = points.times + delay > 0.2  # The first point must be within reach.
    points = trajectory.Waypoints(
        points.columns, points.times[ahead], points.positions[ahead], points.velocities[ahead]
    )
    whole = trajectory.Path(
        np.append(0, points.times + delay),
        np.vstack([[0.3, 0], points.positions]),
        np.vstack([[0, 0], points.velocities]),
    )
    reference.follow(points, delay)
    for step in range(1, 2600):
        reference.advance(0.001)
        (elbow, _), (waist, _) = whole.at(min(step / 1000, whole.end))
        assert reference.position == pytest.approx([waist, -0.1, elbow], abs=1e-9)
    assert reference.has_arrived
