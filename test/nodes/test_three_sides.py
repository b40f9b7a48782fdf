"""The sensor, the controller and the actuator as three runs, each in a ROS domain of its own."""

import json
import re

import numpy as np
import pytest
from arm_rig import JOINTS, needs
from harness import qec_command, until

from qec_ros.environment import share_path

pytest.importorskip("rclpy")

from arm_probe import Watch
from harness import read_trace
from sensor_msgs.msg import JointState
from std_msgs.msg import Bool, Float64MultiArray
from std_srvs.srv import Trigger

from qec_ros.config.kinds import show
from qec_ros.config.loop_file import read_loop_file
from qec_ros.lab.bench.mpc_step import quadrotor

SIDES = ("sensor", "controller", "actuator")
TELEOPERATION = share_path("config/teleoperation.yaml")
PATIENT = 60
"""For `resume_within`, so that a machine which holds up a node does not disengage the follower."""


@pytest.fixture
def three_sides(qec, start, new_domain, tmp_path):
    """Seal a loop, and start its sides. Return each run, and each side's domain."""

    def run(*words):
        domains = {side: new_domain() for side in SIDES}
        link = f"link_domain:={domains['controller']}"
        assert qec("seal", link, *words, "--output", tmp_path / "law")[0] == 0
        runs = {
            side: start(
                qec_command("run", f"sealed_law:=law/{side}"), ROS_DOMAIN_ID=str(domains[side])
            )
            for side in SIDES
        }
        return runs, domains

    return run


def test_the_papers_arm_settles_and_the_link_shows_four_topics(three_sides, new_probe):
    runs, domains = three_sides("duration:=5", "bandwidth_bits:=32")
    link = new_probe(domains["controller"])
    own = {"/state_ciphertext", "/command_ciphertext", "/site_announcements", "/site_receipts"}
    topics = lambda: set(dict(link.node.get_topic_names_and_types()))  # noqa: E731
    until(lambda: topics() >= own, "the link's topics")
    assert topics() - own <= {"/diagnostics", "/rosout", "/parameter_events"}
    for side in ("sensor", "actuator"):
        assert runs[side].finish() == 0, runs[side].output
    assert "The arm settled" in runs["sensor"].output
    assert "Link: round trip" in runs["actuator"].output
    assert runs["controller"].interrupt() == 0


def test_a_follower_mirrors_a_leader_at_another_site(three_sides, new_probe):
    needs("pinocchio", "mujoco")
    words = f"config:={TELEOPERATION}", "simulator:=mujoco", f"resume_within:={PATIENT}"
    runs, domains = three_sides(*words)
    there = new_probe(domains["actuator"])
    set_points = there.collect(JointState, "/follower/set_point")
    follower = Watch(there, JOINTS, runs["actuator"], "/follower/joint_states")
    follower.reaches([-0.9, 0.7, -0.2], within=0.03)
    assert "/leader/joint_states" not in dict(there.node.get_topic_names_and_types())
    assert runs["sensor"].interrupt() == 0
    held = follower.during(2)
    count = len(set_points)
    assert np.ptp(follower.during(0.5), axis=0).max() < 0.002
    assert held[-1] == pytest.approx(list(set_points[-1].position), abs=0.01)
    assert len(set_points) == count
    assert runs["actuator"].interrupt() == 0, runs["actuator"].output


def test_one_command_shows_it_all(run_loop):
    needs("pinocchio", "mujoco")
    settings = {"simulator": "mujoco", "emulate_link": True, "resume_within": PATIENT}
    run = run_loop(config=TELEOPERATION, duration=6, **settings)
    assert run.finish() == 0, run.output
    assert 1e-5 < float(re.search(r"Tracking error: (\S+) rad", run.output)[1]) < 0.02


def test_a_far_follower_waits_for_engage_and_gives_its_offsets(run_loop, probe):
    needs("pinocchio", "mujoco")
    settings = {"simulator": "mujoco", "plant": "{offsets: [0, 0, -0.5]}", "resume_within": PATIENT}
    run = run_loop(config=TELEOPERATION, **settings)
    far = "not_engaged: bring the leader to the follower at .*elbow, or call engage"
    until(lambda: re.search(far, run.output), lambda: run.output)
    follower = Watch(probe, JOINTS, run, "/follower/joint_states")

    def granted(service):  # Either is refused while the follower's own loop misses steps.
        answer = probe.call(Trigger, f"/teleoperation/{service}", Trigger.Request())
        return answer.success and answer.message

    assert until(lambda: granted("offsets"), "the offsets").startswith("offsets: [")
    assert "the follower goes there" in until(lambda: granted("engage"), "it to engage")
    follower.reaches([-0.9, 0.7, -0.7], within=0.03)


def test_force_is_felt_at_another_site_and_ends_with_the_clutch_or_its_node(three_sides, new_probe):
    needs("pinocchio", "mujoco")
    plant = read_loop_file(file := share_path("config/force_feedback.yaml"))["plant"]
    push = [{"time": time, "positions": [min(time, 2) * 0.35, 0, 0]} for time in (0, 2, 3, 600)]
    plant["simulated"]["trajectory"] = push
    words = f"config:={file}", f"plant:={json.dumps(plant)}", "rate:=50", "link_delay:=0.1"
    words += (f"resume_within:={PATIENT}",)
    runs, domains = three_sides(
        *words, "simulator:=mujoco", "respawn:=false", "key_source:=bell", "key_error_rate:=0"
    )
    here, link = new_probe(domains["sensor"]), new_probe(domains["controller"])
    commands = here.collect(Float64MultiArray, "/teleoperation/simulated/effort_commands")

    def feels(wall):
        until(
            lambda: (
                commands and (commands[-1].data[0] < -0.05 if wall else not any(commands[-1].data))
            ),
            lambda: runs["sensor"].output,
        )

    feels(wall=True)
    names = link.node.get_node_names_and_namespaces()
    assert len(names) == len(set(names)) > 4
    clutch = here.publisher(Bool, "/teleoperation/clutch", listeners=2)
    for is_pressed in (True, False):
        clutch.publish(Bool(data=is_pressed))
        feels(wall=not is_pressed)
    runs["sensor"].node("actuator_decryptor").kill()
    until(lambda: commands[-1].layout.dim[0].label.startswith("guard"), "the guard's command")
    assert not any(commands[-1].data)
    assert runs["sensor"].finish() == 1
    assert "force feedback: actuator_decryptor was killed" in runs["sensor"].output


def test_each_folder_holds_only_what_its_side_needs(qec, tmp_path):
    assert qec("seal", f"config:={TELEOPERATION}", "--output", tmp_path / "law")[0] == 0
    assert sorted(path.name for path in (tmp_path / "law").iterdir()) == sorted(SIDES)
    keys = {"sensor": ["site", "state"], "actuator": ["command", "site"]}
    for side in SIDES:
        folder = tmp_path / "law" / side
        assert sorted(key.stem for key in folder.glob("*.key")) == keys.get(
            side, ["command", "state"]
        )
        content = json.loads((folder / "law.json").read_text())
        assert [role for role in SIDES if content["law"][role]] == [side]
        assert content["gain"] is None
        assert content["settings"].keys().isdisjoint({"gain", "controller", "gain_bounds"})
        assert qec("check", f"sealed_law:={folder}")[0] == 0
    for word, cause in [("state_bounds:=[1,1,1]", "change state_bounds"), ("gain:=[1]", "gain")]:
        status, _, error = qec("check", f"sealed_law:={tmp_path / 'law/sensor'}", word)
        assert (status, cause in error) == (2, True)


def test_a_quadrotors_mpc_keeps_its_limits_and_its_bag_is_reported(run_loop, qec, tmp_path):
    settings = {name: show(value) for name, value in quadrotor().items()}
    goal = [0, 0, 0.5] + [0] * 9
    files = {"trace": "trace.csv", "record": "bag"}
    run = run_loop(**settings, **files, set_point=goal, duration=5, link_delay=0.03, lockstep=True)
    assert run.finish() == 0, run.output
    states = read_trace(tmp_path / "trace.csv")[1]
    assert np.abs(states[:, 3:5]).max() == pytest.approx(0.2, abs=1e-4)
    assert states[-1, :12] == pytest.approx(goal, abs=0.1)
    words = tmp_path / "bag", "--trace", tmp_path / "trace.csv"
    assert qec("report", *words, "--output", tmp_path / "report.html")[0] == 0
    assert qec("audit", *words)[0] == 0


def test_the_robots_side_names_a_controller_of_another_sealing(run_loop, qec, tmp_path, new_domain):
    domain = new_domain()
    for name in ("one", "other"):
        assert qec("seal", f"link_domain:={domain}", "--output", tmp_path / name)[0] == 0
    run_loop(sealed_law=tmp_path / "other/controller")
    robot = run_loop(sealed_law=tmp_path / "one/robot")
    robot.wait_for("runs another sealing")
    robot.interrupt()
    assert "runs another sealing" in robot.output.splitlines()[-1]
