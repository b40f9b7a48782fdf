"""The launch files under the real `ros2 launch`, wherever it and this package are installed."""

import shutil
import signal
import subprocess
from pathlib import Path

import pytest
from harness import is_alive, until

from qec_ros.settings.table import USER_SETTINGS


@pytest.fixture(scope="module", autouse=True)
def _workspace():
    if shutil.which("ros2") is None:
        pytest.skip("needs `ros2 launch`, and ros2 is not on PATH")
    if subprocess.run(
        ["ros2", "pkg", "prefix", "qec_ros"], capture_output=True, check=False
    ).returncode:
        pytest.skip("needs a sourced workspace in which qec_ros is built")


@pytest.fixture
def launch(start):
    return lambda file, *words: start(["ros2", "launch", "qec_ros", f"{file}.launch.py", *words])


def test_the_loop_runs_with_arguments(launch, ros_environment):
    words = ("key_error_rate:=0.02", "bandwidth_bits:=12", "alpha:=0.5", "duration:=2")
    run = launch("arm_loop", *words)
    assert run.finish() == 0, run.output
    assert "Bits per step: 36" in run.output
    assert "of 200." in run.output
    assert run.output.count("process has finished cleanly") == 5
    assert not list(Path(ros_environment["TMPDIR"]).glob("qec_ros-*"))


def test_every_argument_is_described(launch):
    run = launch("arm_loop", "--show-args")
    assert run.finish() == 0
    for name, row in USER_SETTINGS.items():
        assert f"'{name}':\n        {row.description}" in run.output


def test_a_misspelt_argument_is_refused(launch):
    run = launch("arm_loop", "alfa:=0.5")
    assert run.finish() == 2
    assert "did you mean 'alpha'" in run.output
    assert "process started" not in run.output


def test_defaults_do_not_override_the_loop_file_and_divergence_fails(launch, tmp_path):
    (tmp_path / "loop.yaml").write_text("gain: [1, 1, 1]\nallow_unstable: true\nlockstep: true")
    run = launch("arm_loop", "config:=loop.yaml")
    assert run.finish() == 1
    assert "the loop diverged" in run.output


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_the_two_sides_meet_and_a_signal_to_launch_ends_its_nodes(
    number, launch, probe, new_domain
):
    link = f"link_domain:={new_domain()}"
    runs = launch("robot", link, "gain_bounds:=[32,32,8]"), launch("controller", link)
    probe.wait_for_status("actuator_decryptor", "running")
    nodes = [node for run in runs for node in run.descendants()]
    assert len(nodes) == 5
    for run in runs:
        run.process.send_signal(number)
    for run in runs:
        run.finish()
    until(lambda: not any(map(is_alive, nodes)), "the nodes to end")
