"""The launch files under the real `ros2 launch`, wherever it and this package are installed."""

import contextlib
import json
import shutil
import signal
import subprocess
from pathlib import Path

import psutil
import pytest
from harness import is_alive, until
from offline_rig import STABLE

from qec_ros import seal_loop
from qec_ros.config.table import USER_SETTINGS
from qec_ros.environment import share_path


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


@pytest.fixture
def parent(start, tmp_path):
    """Launch an XML file with this content, in which LOOP is the path of our launch file."""

    def launch_parent(content, *words):
        loop = "$(find-pkg-share qec_ros)/launch/arm_loop.launch.py"
        file = tmp_path / "arm_loop.launch.xml"
        file.write_text(f"<launch>{content.replace('LOOP', loop)}</launch>")
        return start(["ros2", "launch", file, *words])

    return launch_parent


def include(**arguments):
    tags = "".join(f'<arg name="{name}" value="{value}"/>' for name, value in arguments.items())
    return f'<include file="LOOP">{tags}</include>'


BYSTANDER = '<executable name="bystander" cmd="sleep 600"/>'


def bystander(run):
    def is_it(process):
        with contextlib.suppress(psutil.NoSuchProcess):
            return process.name() == "sleep"

    return until(lambda: next(filter(is_it, run.descendants()), None), "the parent's own process")


def test_the_loop_runs_with_arguments(launch, ros_environment):
    words = (
        "key_error_rate:=0.02",
        "bandwidth_bits:=12",
        "cipher:=quantized",
        "alpha:=0.5",
        "duration:=2",
    )
    run = launch("arm_loop", *words, "--launch-prefix", "nice -n 0")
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
    tmp_path, number, launch, probe, new_domain
):
    link = f"link_domain:={new_domain()}"
    law = seal_loop(tmp_path / "law").folder
    runs = [launch(side, link, f"sealed_law:={law / side}") for side in ("robot", "controller")]
    probe.wait_for_status("actuator_decryptor", "running")
    nodes = [node for run in runs for node in run.descendants()]
    assert len(nodes) == 5
    for run in runs:
        run.process.send_signal(number)
    for run in runs:
        run.finish()
    until(lambda: not any(map(is_alive, nodes)), "the nodes to end")


@pytest.mark.parametrize("language", ["py", "xml"])
def test_the_example_keeps_two_loops_apart_from_each_other_and_from_itself(language, start, probe):
    from qec_ros.msg import StateCiphertext

    frames = {
        arm: probe.collect(StateCiphertext, f"/cell/{arm}/state_ciphertext")
        for arm in ("left", "right")
    }
    run = start(["ros2", "launch", share_path(f"launch/example_parent.launch.{language}")])
    assert run.finish() == 0, run.output
    assert {frame.cipher for frame in frames["left"]} == {StateCiphertext.CIPHER_SEALED}
    assert {frame.cipher for frame in frames["right"]} == {StateCiphertext.CIPHER_SEALED}
    assert "of 100." in run.output
    assert "of 500." in run.output


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ('<set_parameter name="cipher" value="plain"/>' + include(cipher="pad"), "given as pad"),
        ('<set_parameter name="ciper" value="pad"/>' + include(), "did you mean 'cipher'"),
        (include(ciper="pad"), "did you mean 'cipher'"),
        ('<arg name="gui" default="true"/>' + include(), "gui: needs a simulator"),
    ],
    ids=["contradiction", "mistyped parameter", "mistyped argument", "the parent's argument"],
)
def test_a_parent_that_would_change_the_loop_unnoticed_is_refused(content, cause, parent):
    run = parent(content)
    assert run.finish() == 2
    assert cause in run.output
    assert "qec_settings" in run.output
    assert "process started" not in run.output


def test_a_late_refusal_leaves_none_of_the_parents_processes_behind(parent):
    run = parent(f'{BYSTANDER}<timer period="1">{include(ciper="pad")}</timer>')
    other = bystander(run)
    assert run.finish() == 1
    assert "did you mean 'cipher'" in run.output
    assert not is_alive(other)


def test_a_respawned_node_keeps_the_parents_namespace_and_remaps(parent, probe, tmp_path):
    (tmp_path / "shared.yaml").write_text("/**: {ros__parameters: {frame_id: base, rate: 50}}")
    (stable := tmp_path / "stable.yaml").write_text(json.dumps(STABLE))
    run = parent(
        '<arg name="namespace" default="robot1"/><group>'
        '<push_ros_namespace namespace="$(var namespace)"/><set_parameters_from_file '
        'filename="shared.yaml"/><set_remap from="effort_commands" to="torques"/>'
        f"{include(cipher='pad', config=stable)}</group>"
        '<set_parameter name="cipher" value="plain"/>'
    )
    probe.wait_for_status("actuator_decryptor", "running", "/robot1")
    assert "rate is set by a parameter" in run.output
    run.node("actuator_decryptor").kill()
    until(lambda: run.output.count("process started") == 6, "the respawn")
    probe.wait_for_status("actuator_decryptor", "running", "/robot1")
    topics = dict(probe.node.get_topic_names_and_types())
    assert "/robot1/torques" in topics
    assert [topic for topic in topics if "effort_commands" in topic] == []
    probe.wait_until_mostly_in_control("/robot1")
    assert run.interrupt() == 0, run.output
    assert "Namespace: /robot1." in run.output


@pytest.mark.parametrize(
    ("settings", "last_words", "status"),
    [("duration:=1", "Missed steps", 0), ("gain:=[1,1,1] allow_unstable:=true", "error: ", 1)],
)
def test_the_parents_processes_outlive_the_loop(settings, last_words, status, parent):
    run = parent(BYSTANDER + include(qec_settings=f"lockstep:=true {settings}"))
    other = bystander(run)
    run.wait_for(last_words)
    until(lambda: run.descendants() == [other], "our nodes to end")
    with pytest.raises(subprocess.TimeoutExpired):
        run.process.wait(1)
    run.process.send_signal(signal.SIGINT)
    assert run.finish() == status
    assert not is_alive(other)


def test_an_argument_that_the_example_would_drop_is_refused(launch):
    run = launch("example_parent", "cipher:=pad")
    assert run.finish() == 2
    assert "cipher:=pad would not reach this loop" in run.output
