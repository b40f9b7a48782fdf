"""`qec run` from start to end."""

import json
import os
import signal
from pathlib import Path

import numpy as np
import psutil
import pytest
from harness import is_alive, read_trace, until

from qec_ros.config.resolve import load_loop
from qec_ros.loop.role import OK, Status
from qec_ros.nodes.bringup.plan import make_plan
from qec_ros.nodes.bringup.run import Run

NODES = (
    "key_source",
    "sensor_encryptor",
    "encrypted_controller",
    "actuator_decryptor",
    "arm_plant",
)


def leftovers(ros_environment):
    return list(Path(ros_environment["TMPDIR"]).iterdir())


def test_five_processes_bring_the_arm_to_rest_and_leave_nothing(
    run_loop, ros_environment, tmp_path
):
    run = run_loop(duration=5, trace="trace.csv")
    nodes = [run.node(name) for name in NODES]
    assert len({node.pid for node in nodes}) == 5
    assert run.finish() == 0, run.output
    times, states, _ = read_trace(tmp_path / "trace.csv")
    assert (
        (tmp_path / "trace.csv").read_text().startswith("step,time,x0,x1,x2,u0\n0,0.0,1.0,0.0,0.0,")
    )
    np.testing.assert_allclose(times, np.arange(500) / 100)
    assert np.linalg.norm(states[-1]) < 0.01
    for line in (
        "The arm settled",
        "Control error",
        "Bits per step: 244",
        "Key errors: BBM92 corrects the",
        "Missed steps",
        "Latency",
    ):
        assert line in run.output
    assert not any(map(is_alive, nodes))
    assert not leftovers(ros_environment)


@pytest.mark.parametrize(("cipher", "executor"), [("ideal", "fast"), ("plain", "stock")])
def test_a_large_plant_gets_k_x_at_every_step(cipher, executor, run_loop, tmp_path):
    rng, n, m = np.random.default_rng(0), 40, 3
    (tmp_path / "loop.yaml").write_text(
        f"state_bounds: {[5] * n}\n"
        f"plant: {{type: linear, continuous: false, A: {(rng.normal(size=(n, n)) / 7).tolist()},"
        f" B: {rng.normal(size=(n, m)).tolist()}}}\n"
        f"controller: {{lqr: {{Q: {[1] * n}, R: {[1] * m}}}}}"
    )
    run = run_loop(
        config="loop.yaml", cipher=cipher, executor=executor, key_error_rate=0, lockstep=True,
        duration=4, trace="trace.csv",
    )  # fmt: skip
    assert run.finish() == 0, run.output
    _, states, inputs = read_trace(tmp_path / "trace.csv")
    assert states.shape == (400, n)
    assert np.abs(inputs).max() > 0.001
    gain = load_loop(config=tmp_path / "loop.yaml").gain
    np.testing.assert_allclose(inputs, states @ gain.T, atol=1e-12)


def test_a_diverging_run_fails_and_says_why_and_so_does_its_bag(run_loop, qec, tmp_path):
    run = run_loop(gain="[1,1,1]", allow_unstable=True, lockstep=True, record="bag")
    assert run.finish() == 1
    assert "qec: arm_plant: the loop diverged: after" in run.output
    assert "outside state_bounds, and saturates" in run.output
    output = qec("report", tmp_path / "bag", "--output", tmp_path / "page.html")[1]
    assert output.startswith("The run failed: arm_plant: the loop diverged.\n")
    assert b"times its bound" not in (tmp_path / "bag/bag_0.mcap").read_bytes()


def test_a_plain_kill_of_one_node_fails_the_run_with_its_cause(run_loop, qec, tmp_path):
    run, trace = run_loop(duration=60, trace="trace.csv", record="bag"), tmp_path / "trace.csv"
    until(lambda: trace.exists() and trace.read_text().count("\n") > 10, "the arm to move")
    run.node("encrypted_controller").terminate()
    cause = "encrypted_controller was ended by SIGTERM, from outside the run"
    assert run.finish() == 1
    assert f"qec: {cause}" in run.output
    assert json.loads(qec("report", tmp_path / "bag", "--json")[1])["cause"] == cause


def test_a_full_disk_under_the_trace_is_one_clear_error(run_loop, tmp_path):
    run, trace = run_loop(trace="trace.csv"), tmp_path / "trace.csv"
    run.node("arm_plant").rlimit(psutil.RLIMIT_FSIZE, (4000, 4000))
    assert run.finish() == 1
    assert f"qec: arm_plant: trace: {trace} can't be written" in run.output
    assert "leaves out -" not in run.output


def test_a_folder_whose_name_is_not_utf_8_is_refused(qec, tmp_path, monkeypatch):
    (folder := tmp_path / os.fsdecode(b"caf\xe9")).mkdir()
    monkeypatch.chdir(folder)
    status, _, errors = qec("run", "trace:=run.csv")
    assert (status, "is not UTF-8" in errors) == (2, True)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_a_signal_leaves_no_process_and_no_secret(number, run_loop, ros_environment, tmp_path):
    run = run_loop(trace="trace.csv")
    nodes = [run.node(name) for name in NODES]
    trace = tmp_path / "trace.csv"
    until(lambda: trace.exists() and trace.read_text().count("\n") > 10, "the arm to move")
    (folder,) = leftovers(ros_environment)
    assert folder.stat().st_mode & 0o077 == 0
    assert list(folder.rglob("sensor.key"))
    assert run.interrupt(number) == (-number if number == signal.SIGKILL else 0)
    until(lambda: not any(map(is_alive, nodes)), "the nodes to end")
    assert "Traceback" not in run.output
    assert not leftovers(ros_environment)


def test_ctrl_c_during_start_up_is_quiet(run_loop, ros_environment):
    run = run_loop()
    run.node("arm_plant")
    assert run.interrupt() == 0
    assert not leftovers(ros_environment)


@pytest.mark.parametrize(("chosen", "used"), [("", "LOCALHOST"), ("OFF", "OFF")])
def test_discovery_stays_on_localhost_unless_chosen(chosen, used, monkeypatch):
    from qec_ros.nodes.bringup.processes import start

    monkeypatch.setenv("ROS_AUTOMATIC_DISCOVERY_RANGE", chosen)
    assert start(["sh", "-c", f'test "$ROS_AUTOMATIC_DISCOVERY_RANGE" = {used}'], {}).wait() == 0


@pytest.mark.parametrize("had_finished", [False, True])
def test_a_node_that_is_killed_at_the_end_fails_the_run_only_if_its_work_was_undone(had_finished):
    run = Run(make_plan({}))
    actuator = next(each for each in run.plan.processes if each.name == "actuator_decryptor")
    if had_finished:
        Status(OK, "running", {"ended": "stopped"}).save(run.folder.status_file(actuator.name))
    run.ended(actuator, -signal.SIGKILL, stopping=True)
    run.finish()
    assert bool(run.failure) != had_finished
