"""The sealed cipher through real processes."""

import json
import signal

import numpy as np
import pytest
from arm_rig import JOINTS, desk, needs
from harness import until

from qec_ros import audit_bag, load_loop
from qec_ros.ciphers.packing import pack, unpack
from qec_ros.ciphers.pad import P
from qec_ros.config.kinds import show
from qec_ros.keys.link_keys import read_link_key
from qec_ros.keys.sealed_folder import read_side
from qec_ros.loop.controller import Controller
from qec_ros.loop.frames import FrameCodec

pytest.importorskip("rclpy")

from arm_probe import Watch
from hand_stepped import answer_of
from rcl_interfaces.srv import ListParameters
from std_msgs.msg import Float64MultiArray

from qec_ros.clock import Now
from qec_ros.msg import CommandCiphertext, StateCiphertext


def test_a_sealed_run_needs_nothing_more_and_its_bag_shows_neither_state_nor_gain(
    run_loop, probe, tmp_path
):
    run = run_loop(lockstep=True, record="bag", trace="trace.csv")
    until(lambda: probe.figure("actuator_decryptor", "frames") > 300, lambda: run.output)
    request = ListParameters.Request()
    names = probe.call(
        ListParameters, "/encrypted_controller/list_parameters", request
    ).result.names
    assert "cipher" in names
    assert not [name for name in names if "gain" in name or "bounds" in name]
    run.interrupt()

    found = audit_bag(tmp_path / "bag", trace=tmp_path / "trace.csv")
    assert all(each.error >= each.guess_error for each in (*found.sizes, found.gain))
    told = (
        b"".join(file.read_bytes() for file in (tmp_path / "bag").iterdir()) + run.output.encode()
    )
    settings = load_loop().settings
    for secret in ("gain_bounds", show(settings.gain_bounds), f"{settings.gain[0][0]:.6f}"[:6]):
        assert secret.encode() not in told


def test_a_relay_that_negates_the_answers_gets_the_safe_command(
    qec, run_loop, probe, new_probe, new_domain, tmp_path
):
    link = new_probe(domain := new_domain())
    plant = "plant:={type: linear, continuous: false, A: [[1]], B: [[0.0001]], initial_state: [1]}"
    words = "gain:=[-1]", "state_bounds:=[2]", "safe_command:=[0.125]", "max_missed_steps:=50"
    assert qec("seal", plant, *words, "--output", tmp_path / "law")[0] == 0
    folder = tmp_path / "law/controller"
    law, keys = read_side(folder).law, [read_link_key(folder, hop) for hop in ("state", "command")]
    controller = Controller(load_loop(sealed_law=folder).settings, Now(0, 0), *keys, law=law)
    hop, cheating = FrameCodec.for_commands(law.public_parameters, keys[1], law), []
    answers = link.publisher(CommandCiphertext, "command_ciphertext")

    def answer(frame, _):
        place, payload = hop.decode(answer_of(controller, frame))
        word, check = unpack(payload, 2, 61)
        answers.publish(hop.encode(place, pack([P - word if cheating else word, check], 61)))

    link.subscribe(StateCiphertext, "state_ciphertext", answer, raw=True)
    commands = probe.collect(Float64MultiArray, "effort_commands")
    run = run_loop(sealed_law=tmp_path / "law/robot", link_domain=domain)
    until(lambda: any(command.data[0] < -0.5 for command in commands), lambda: run.output)
    cheating.append(True)
    probe.wait_for_status(
        "actuator_decryptor", "safe command: no good command for 50 steps; answers"
    )
    run.wait_for("the controller is not running the sealed law")
    assert probe.figure("actuator_decryptor", "failed_check") > 2
    assert max(command.data[0] for command in commands) == commands[-1].data[0] == 0.125


def test_the_guard_holds_the_arm_while_the_law_is_changed(
    qec, run_loop, run_node, probe, new_domain, tmp_path
):
    needs("pinocchio", "mujoco")
    link, pose = f"link_domain:={new_domain()}", [0.0, 0.3, -0.3]
    for name, bandwidth in (("old", 12), ("new", 15)):
        plant = f"plant:={json.dumps(desk(pose=pose, bandwidth=bandwidth, gravity=[0, 0, -9.81]))}"
        assert qec("seal", plant, link, "--output", tmp_path / name)[0] == 0
    robot = run_node(
        "mujoco_plant", "-r", "effort_commands:=guarded_efforts", sealed_law="old/robot"
    )
    run_node("effort_guard", sealed_law="old/robot")
    arm, first = Watch(probe, JOINTS, robot), None
    for name in ("old", "new"):
        sides = [run_loop(sealed_law=f"{name}/{side}") for side in ("controller", "robot")]
        probe.wait_for_status("actuator_decryptor", "running")
        arm.reaches(pose, within=0.01)
        first = first or len(arm.rows)
        for side in sides:
            side.interrupt(signal.SIGTERM)
    assert np.abs(np.array(arm.rows[first:])[:, 1:] - pose).max() < 0.05
