"""What someone who joins the running graph can see and do."""

import base64
import importlib
import json
from pathlib import Path

import numpy as np
import pytest
from harness import until
from key_rig import key_bytes, run_secret

from qec_ros.ciphers import make_decryptor
from qec_ros.ciphers.packing import pack
from qec_ros.config.resolve import load_loop
from qec_ros.loop.frames import parse_frame

messages = pytest.importorskip("qec_ros.msg")
services = pytest.importorskip("rcl_interfaces.srv")
Parameter = pytest.importorskip("rclpy.parameter").Parameter
JointState = pytest.importorskip("sensor_msgs.msg").JointState
Float64MultiArray = pytest.importorskip("std_msgs.msg").Float64MultiArray

ROLES = ("sensor_encryptor", "encrypted_controller", "actuator_decryptor")
NODES = ("key_source", *ROLES, "arm_plant")


def parameters_of(probe, node):
    request = services.ListParameters.Request()
    names = probe.call(services.ListParameters, f"/{node}/list_parameters", request).result.names
    request = services.GetParameters.Request(names=names)
    values = probe.call(services.GetParameters, f"/{node}/get_parameters", request).values
    return dict(zip(names, values, strict=True))


def set_parameter(probe, node, name, value):
    request = services.SetParameters.Request(
        parameters=[Parameter(name, value=value).to_parameter_msg()]
    )
    return probe.call(services.SetParameters, f"/{node}/set_parameters", request).results[0]


def listen_to_everything(probe, least):
    """Join each topic as it is discovered, until those in `least` have given that many messages."""
    heard = {}

    def has_heard_enough():
        for topic, (kind, *_) in probe.node.get_topic_names_and_types():
            if topic not in heard:
                package, _, name = kind.split("/")
                message_type = getattr(importlib.import_module(f"{package}.msg"), name)
                heard[topic] = probe.collect(message_type, topic, raw=True, reliable=False)
        return all(len(heard.get(topic, ())) >= count for topic, count in least.items())

    until(has_heard_enough, lambda: f"{least} among the topics {sorted(heard)}")
    return heard


def spellings(secret):
    for at in range(len(secret) - 8):
        piece = secret[at : at + 9]
        yield from (piece[:7], piece[:7].hex().encode(), base64.b64encode(piece))


def test_no_key_bit_is_on_a_topic_in_a_parameter_or_in_a_log(run_loop, probe, ros_environment):
    settings = {"cipher": "pad", "key_source": "bell", "key_error_rate": 0, "seed": 5, "rate": 40}
    # The word of a state of zero may be its very pad, so this plant stays away from zero.
    plant = {"type": "linear", "continuous": False, "A": np.eye(3).tolist(), "B": [[0]] * 3}
    settings |= {"plant": json.dumps(plant), "initial_state": [0.7, 0.3, 0.9], "gain": [-1] * 3}
    settings |= {"state_bounds": [2] * 3, "allow_unstable": True}
    frames = probe.collect(messages.CommandCiphertext, "command_ciphertext", raw=True)
    run = run_loop(**settings, log_level="debug")
    probe.wait_for_status("actuator_decryptor", "running")
    others = ("key_announcements", "key_receipts", "diagnostics", "joint_states", "effort_commands")
    two_key_blocks = {"/state_ciphertext": 81} | {f"/{topic}": 1 for topic in others}
    heard = listen_to_everything(probe, two_key_blocks)
    shares = {node: parameters_of(probe, node) for node in NODES}
    assert [node for node in NODES if "gain" in shares[node]] == ["encrypted_controller"]
    (folder,) = Path(ros_environment["TMPDIR"]).iterdir()
    link_keys = [bytes.fromhex(file.read_text()) for file in folder.glob("link/*.key")]
    secret = run_secret(ros_environment)
    assert run.interrupt() == 0

    # The seed tells the test the keys, and they prove to be the ones in use.
    loop = load_loop(**settings)
    frame = parse_frame(frames[0])
    stream, mixed = key_bytes(loop.settings, secret, frame.session, len(frames) // 40 + 6)
    bits = "".join(f"{byte:08b}" for byte in mixed)
    keys = [pack([int(bits[at : at + 183], 2)], 183) for at in range(0, len(bits), 183)]
    command = make_decryptor(loop.settings.cipher_parameters).decrypt(
        frame.payload, keys[frame.step]
    )
    assert abs(command[0]) > 0.01

    seen = b"".join(message for topic in heard.values() for message in topic)
    seen += repr(shares).encode() + run.output.encode()
    windows = {seen[at : at + size] for size in (7, 12, 14) for at in range(len(seen))}
    assert len(link_keys) == 2
    assert not [
        s for each in (stream, secret, *keys, *link_keys) for s in spellings(each) if s in windows
    ]
    assert b"PRIVATE KEY" not in seen


def test_the_link_domain_shows_nothing_of_the_robot(run_loop, probe, new_probe, new_domain):
    domain = new_domain()
    link = new_probe(domain)
    run_loop(link_domain=domain)
    probe.wait_for_status("actuator_decryptor", "running")
    graph = link.node
    until(lambda: set(ROLES) <= set(graph.get_node_names()), "the three roles on the link")
    assert sorted(graph.get_node_names()) == sorted([*ROLES, "probe"])

    def footprint(node):
        kinds = ("publisher", "subscriber", "service", "client")
        lists = (getattr(graph, f"get_{kind}_names_and_types_by_node")(node, "/") for kind in kinds)
        return [name for names in lists for name, _ in names]

    assert until(lambda: footprint("sensor_encryptor"), "topics") == ["/state_ciphertext"]
    assert until(lambda: footprint("actuator_decryptor"), "topics") == ["/command_ciphertext"]
    assert "/state_ciphertext" not in dict(probe.node.get_topic_names_and_types())


def test_the_gain_changes_while_running_and_only_within_its_bounds(run_loop, probe):
    plant = "{type: linear, continuous: false, A: [[1]], B: [[0]]}"  # The state stays at 1.
    efforts = probe.collect(Float64MultiArray, "effort_commands")
    run_loop(
        cipher="pad", plant=plant, gain=-3, state_bounds=2, allow_unstable=True, lock_gain=False
    )

    def applies(gain):
        return efforts and efforts[-1].data[0] == pytest.approx(gain, abs=1e-3)

    until(lambda: applies(-3), "the first gain")
    assert set_parameter(probe, "encrypted_controller", "gain", [2.5]).successful
    until(lambda: applies(2.5), "the new gain")
    for bad in ([4.5], [1.0, 1.0], [float("nan")], "high"):
        assert "gain" in set_parameter(probe, "encrypted_controller", "gain", bad).reason
    assert not set_parameter(probe, "encrypted_controller", "gain_bounds", [8.0]).successful
    assert not set_parameter(probe, "actuator_decryptor", "use_sim_time", True).successful
    efforts.clear()
    until(lambda: applies(2.5), "the new gain to stay")


def test_two_arms_in_two_namespaces_do_not_mix(run_loop, probe):
    starts = {"/left": 1.0, "/cell/right": -0.5}
    states = {name: probe.collect(JointState, f"{name}/joint_states") for name in starts}
    runs = [
        run_loop(namespace=name, plant=f"{{type: arm, initial_state: [{x}, 0, 0]}}", cipher="pad")
        for name, x in starts.items()
    ]
    for name, x in starts.items():
        until(lambda name=name: states[name] and abs(states[name][-1].position[0]) < 0.05, "rest")
        assert np.sign(states[name][0].position[0]) == np.sign(x)
        assert probe.wait_for_status("actuator_decryptor", "", name).hardware_id == name
        assert probe.figure("actuator_decryptor", "other_session", name) == 0
    assert not set_parameter(probe, "left/encrypted_controller", "gain", [0.0] * 3).successful
    assert [run.interrupt() for run in runs] == [0, 0]


def test_the_roles_stay_small_and_carry_no_scipy(run_loop, probe):
    run = run_loop(lockstep=True)
    until(lambda: probe.figure("actuator_decryptor", "frames") > 1000, "a thousand steps")
    nodes = [run.node(name) for name in ROLES]
    before, steps = [node.memory_info().rss for node in nodes], probe.figure(ROLES[2], "frames")
    until(lambda: probe.figure(ROLES[2], "frames") > steps + 10_000, "more steps", timeout=240)
    for node, earlier in zip(nodes, before, strict=True):
        assert node.memory_info().rss < min(120e6, earlier + 1e6)
        libraries = " ".join(region.path for region in node.memory_maps())
        assert "/rclpy/" in libraries
        assert "/scipy/" not in libraries
        assert "/matplotlib/" not in libraries
