"""A PID in real processes: its set point, its restarts, and its likeness to the simulation."""

from pathlib import Path

import numpy as np
import pytest
from harness import until

from qec_ros import audit_bag
from qec_ros.arm.commands import label_of

JointState = pytest.importorskip("sensor_msgs.msg").JointState
Float64MultiArray = pytest.importorskip("std_msgs.msg").Float64MultiArray

PID = Path(__file__).resolve().parents[2] / "config" / "pid.yaml"


def test_a_run_in_lockstep_equals_the_simulation_and_can_be_audited(qec, run_loop, tmp_path):
    settings = {"config": PID, "seed": 7, "duration": 1.5, "link_delay": 0.03, "link_loss": 0.1}
    settings |= {"input_limit": 12, "emulate_link": "true"}
    trace, bag = tmp_path / "ros.csv", tmp_path / "bag"
    ros = run_loop(lockstep="true", trace=trace, record=bag, **settings)
    words = [f"{name}:={value}" for name, value in settings.items()]
    status, printed, _ = qec("simulate", *words, f"trace:={tmp_path / 'offline.csv'}")
    assert (status, "clamped" in printed) == (0, True)
    assert ros.finish() == 0, ros.output
    assert trace.read_bytes() == (tmp_path / "offline.csv").read_bytes()
    assert audit_bag(bag, trace=trace, config=PID, input_limit=12).gain.error > 0.9
    assert qec("report", bag, "--trace", trace, "--output", tmp_path / "report.html")[0] == 0


def test_a_set_point_from_the_topic_is_kept_through_restarts_that_make_no_jump(probe, run_loop):
    states = probe.collect(JointState, "joint_states")
    efforts = probe.collect(Float64MultiArray, "effort_commands")
    run = run_loop(
        cipher="pad",
        rate=50,
        plant="{type: linear, continuous: true, A: -3, B: 3, C: 2, initial_state: 0}",
        controller="{pid: {kp: 1.5, ki: 5}}",
        output_bounds=8,
    )

    def arrives():
        start = len(states)
        near = lambda: [abs(state.position[0] - 4) < 0.05 for state in states[start:][-5:]]  # noqa: E731
        until(lambda: sum(near()) == 5, lambda: f"the set point:\n{run.output}")

    until(lambda: any(label_of(effort).isdecimal() for effort in efforts[:]), "a command")
    set_points = probe.publisher(JointState, "set_point", listeners=2)
    set_points.publish(JointState(name=["elbow"], position=[1.0]))
    run.wait_for("reference_refused")
    set_points.publish(JointState(name=["y0"], position=[4.0]))
    arrives()
    assert list(states[-1].name) == ["y0"]
    for node in ("sensor_encryptor", "encrypted_controller", "actuator_decryptor"):
        start = len(efforts)
        process = run.node(node)
        process.suspend()  # However fast it is replaced, the plant must first fall back.
        until(lambda: states[-1].position[0] < 1, "the plant to fall back")
        process.kill()
        arrives()
        sent = [(label_of(effort).isdecimal(), effort.data[0]) for effort in efforts[start:]]
        resumed = next(at for at in range(1, len(sent)) if sent[at][0] and not sent[at - 1][0])
        # From nothing, the PI itself would answer an error of 3 or more with over 4.5.
        assert 0 < sent[resumed][1] < 2.5
        assert np.max([effort for _, effort in sent]) < 4
    probe.wait_until_mostly_in_control()
    assert run.interrupt() == 0
