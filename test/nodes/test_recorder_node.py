"""`record:=` on the real loop, and real `ros2 bag` where it is installed."""

import json
import shutil
import signal
import subprocess

import numpy as np
import psutil
import pytest
from harness import read_trace, until
from key_rig import key_bytes, run_secret
from made_bags import make_run, status_bytes

from qec_ros.errors import InputError
from qec_ros.loop.frames import parse_frame
from qec_ros.recording.bags import message_types
from qec_ros.recording.bags.diagnostics import parse_statuses
from qec_ros.recording.bags.reader import BagReader

TYPES = {"state": message_types.STATE, "command": message_types.COMMAND}


def frames_in(bag, link="state"):
    try:
        return [parse_frame(m[4]) for m in BagReader(bag).messages([TYPES[link]])]
    except InputError:  # It has not been made yet.
        return []


def rows_in(trace):
    return trace.read_text().count("\n") - 1 if trace.exists() else 0


def test_two_independent_readers_decode_every_frame_from_the_first(
    run_loop, new_domain, tmp_path, qec
):
    highlevel = pytest.importorskip("rosbags.highlevel")
    decoders = [pytest.importorskip("mcap_ros2.decoder").DecoderFactory()]
    from mcap.reader import make_reader

    bag, trace = tmp_path / "bag", tmp_path / "trace.csv"
    apart = {"namespace": "left", "link_domain": new_domain()}
    run = run_loop(
        record=bag, trace=trace, duration=4, lockstep="true", seed=1, cipher="quantized", **apart
    )
    assert run.finish() == 0, run.output
    with highlevel.AnyReader([bag]) as reader:
        first = [(c.topic, reader.deserialize(data, c.msgtype)) for c, _, data in reader.messages()]
    with (bag / "bag_0.mcap").open("rb") as file:
        reader = make_reader(file, validate_crcs=True, decoder_factories=decoders)
        second = [(c.topic, message) for _, c, _, message in reader.iter_decoded_messages()]
    for link in TYPES:
        ours = [(frame.step, frame.payload) for frame in frames_in(bag, link)]
        assert [step for step, _ in ours] == list(range(len(ours)))
        assert len(ours) >= 400
        for decoded in (first, second):
            own = [m for topic, m in decoded if topic == f"/left/{link}_ciphertext"]
            assert [(message.step, bytes(message.payload)) for message in own] == ours
    names = {m.status[0].name for topic, m in first if topic == "/diagnostics"}
    assert names >= {"/left/sensor_encryptor", "/left/encrypted_controller", "/left/arm_plant"}
    report = json.loads(qec("report", bag, "--json")[1])
    assert (report["result"], report["steps"], report["missed_steps"]) == ("succeeded", 400, 0)
    found = json.loads(qec("audit", bag, "--trace", trace, "--json")[1])
    assert not found["warnings"]
    assert found["sizes"][0]["error"] < 0.07
    assert found["trajectory"]["error"] < 0.012


def test_a_killed_run_leaves_a_bag_that_opens_with_no_plaintext_and_no_key(
    run_loop, probe, tmp_path, qec, ros_environment
):
    from diagnostic_msgs.msg import DiagnosticArray

    from qec_ros.ciphers import pad
    from qec_ros.config.resolve import load_loop

    bag, trace = tmp_path / "bag", tmp_path / "trace.csv"
    settings = {"cipher": "pad", "key_source": "bell", "key_error_rate": 0, "seed": 1}
    settings["initial_state"] = [1, 0.3, 0.2]  # The word of a state of zero may be its very pad.
    run = run_loop(record=bag, trace=trace, **settings)
    foreign = probe.publisher(DiagnosticArray, "diagnostics", listeners=1)

    def moving():
        foreign.publish(status_bytes({"angle": "SECRET"}, name="driver", hardware_id="motor 1"))
        return rows_in(trace) > 100

    until(moving, lambda: f"the arm to move:\n{run.output}")
    for link, type_name in {**TYPES, "": message_types.DIAGNOSTICS}.items():
        topic = f"/{link}_ciphertext" if link else "/diagnostics"
        found = until(lambda t=topic: probe.node.get_publishers_info_by_topic(t), topic)
        assert str(found[0].topic_type_hash) == message_types.TYPE_HASHES[type_name]
    link_keys = [path.read_bytes().strip() for path in (tmp_path / "tmp").glob("**/link/*")]
    secret, sent = run_secret(ros_environment), frames_in(bag)[-1].step + 20
    until(lambda: frames_in(bag)[-1].step >= sent, "frames to reach the file of a running recorder")
    for process in [psutil.Process(run.process.pid), *run.descendants()]:
        process.kill()
    until(lambda: not run.descendants(), "the kills")

    status, output, errors = qec("report", bag, "--json")
    state = json.loads(output)["links"]["state"]
    assert (status, state["lost"]) == (0, 0)
    assert state["frames"] > sent
    assert "cut short" in errors
    assert "state is hidden" in qec("audit", bag, "--trace", trace)[1]

    content = (bag / "bag_0.mcap").read_bytes()
    _, states, inputs = read_trace(trace)
    numbers = [x for x in np.append(states[5:], inputs[5:]).tolist() if len(repr(x)) > 12]
    delivered, key = key_bytes(load_loop(**settings).settings, secret, frames_in(bag)[0].session, 1)
    first_word = int.from_bytes(frames_in(bag)[0].payload[:8], "big") >> 3
    first_pad = int.from_bytes(key[:8], "big") >> 3
    assert first_word * pow(first_pad, -1, pad.P) % pad.P <= pad.STATE_LIMIT, "not the run's key"
    secrets = [b"SECRET", secret, *link_keys]
    secrets += [each[at : at + 8] for each in (delivered, key) for at in range(2040)]
    secrets += [np.array(x, order).tobytes() for x in numbers for order in ("<f8", ">f8")]
    secrets += [repr(x)[:12].encode() for x in numbers]
    assert link_keys
    assert not [secret for secret in secrets if secret in content]


def test_a_stopped_recorder_or_a_full_disk_does_not_stall_the_loop(run_loop, tmp_path):
    bag, trace = tmp_path / "bag", tmp_path / "trace.csv"
    run = run_loop(record=bag, trace=trace, lockstep="true")
    until(lambda: frames_in(bag), lambda: f"the first frames:\n{run.output}")
    recorder = run.node("bag_recorder")
    recorder.send_signal(signal.SIGSTOP)
    before = rows_in(trace)
    until(lambda: rows_in(trace) > before + 600, "the loop to go on past a stopped recorder")
    room = (bag / "bag_0.mcap").stat().st_size + 10_000
    recorder.rlimit(psutil.RLIMIT_FSIZE, (room, room))
    recorder.send_signal(signal.SIGCONT)
    run.wait_for("can't be written")
    before = rows_in(trace)
    until(lambda: rows_in(trace) > before + 100, "the loop to go on past a full disk")
    assert run.interrupt() == 1
    assert frames_in(bag)[0].step == 0


@pytest.mark.parametrize(("steps", "status"), [(600, 0), (5000, 1)])
def test_a_recorder_that_is_held_up_gets_every_frame_or_fails_the_run(
    run_loop, tmp_path, qec, steps, status
):
    bag, trace = tmp_path / "bag", tmp_path / "trace.csv"
    run = run_loop(record=bag, trace=trace, lockstep="true", cipher="plain")
    until(lambda: frames_in(bag), lambda: f"the first frames:\n{run.output}")
    run.node("bag_recorder").suspend()
    last = rows_in(trace) + steps
    until(lambda: rows_in(trace) > last, "the loop to go on")
    run.node("bag_recorder").resume()
    until(lambda: rows_in(trace) > last + 2000, "time for the recorder to catch up")
    assert run.interrupt() == status, run.output
    report = json.loads(qec("report", bag, "--json")[1])
    assert (report["loss"], bool(report["links"]["state"]["lost"])) == (0, bool(status))
    assert ("the recorder was held up" in run.output) == bool(status)


def test_an_existing_folder_is_refused_before_anything_starts(tmp_path, qec, run_node):
    (tmp_path / "bag").mkdir()
    status, _, errors = qec("run", f"record:={tmp_path / 'bag'}")
    assert (status, "never overwritten" in errors) == (2, True)
    alone = run_node("bag_recorder", record=tmp_path / "bag")
    assert (alone.finish(), "never overwritten" in alone.output) == (2, True)
    assert not list((tmp_path / "bag").iterdir())


def test_statuses_are_read_as_ros_serializes_them():
    messages = pytest.importorskip("diagnostic_msgs.msg")
    from rclpy.serialization import serialize_message

    values = [messages.KeyValue(key="alpha", value="α"), messages.KeyValue(key="", value="12")]
    statuses = [
        messages.DiagnosticStatus(level=b"\x01", name="a" * n, message="b", values=values)
        for n in range(4)
    ]
    data = serialize_message(messages.DiagnosticArray(status=statuses))
    assert parse_statuses(data) == [
        (1, "a" * n, "b", "", {"alpha": "α", "": "12"}) for n in range(4)
    ]
    assert parse_statuses(data[:-9]) == []


@pytest.fixture
def ros2_bag(start):
    if not shutil.which("ros2") or subprocess.call(
        ["ros2", "bag", "-h"], stdout=subprocess.DEVNULL
    ):
        pytest.skip("needs `ros2 bag`")
    return lambda *words: start(["ros2", "bag", *map(str, words)])


def test_ros2_bag_lists_and_plays_our_bag_and_we_read_what_it_records(ros2_bag, tmp_path, qec):
    ours, _ = make_run(tmp_path / "ours", 200)
    info = ros2_bag("info", ours)
    assert info.finish() == 0
    assert "Type: qec_ros/msg/StateCiphertext | Count: 200" in info.output
    kinds = {
        "mcap": ["--storage-preset-profile", "zstd_fast", "--max-bag-duration", 1],
        "sqlite3": ["--compression-mode", "file", "--compression-format", "zstd"],
    }
    wanted = ["--topics", "/state_ciphertext", "/command_ciphertext", "/diagnostics"]
    recorders = [
        ros2_bag("record", "-s", kind, "-o", tmp_path / kind, *options, *wanted)
        for kind, options in kinds.items()
    ]
    for recorder in recorders:
        recorder.wait_for("Recording...")
    player = ros2_bag("play", ours, "--delay", 3, "--wait-for-all-acked", 10_000)
    assert player.finish() == 0
    sent = {frame.step: frame for frame in frames_in(ours)}
    for kind, recorder in zip(kinds, recorders, strict=True):
        assert recorder.interrupt() == 0
        got = frames_in(tmp_path / kind)
        assert got
        assert all(frame == sent[frame.step] for frame in got)
        status, output, _ = qec("report", tmp_path / kind, "--json")
        assert (status, json.loads(output)["links"]["state"]["frames"]) == (0, len(got))
