"""Bags from other writers, old bags, and bags that are damaged or hold no ciphertext."""

import json
import random
import sqlite3
import sys
from contextlib import closing

import pytest
from made_bags import DIAGNOSTICS, PAD, START_NS, loop_messages, status_bytes, topics, write_bag

from qec_ros import read_bag
from qec_ros.recording.bags import mcap_format
from qec_ros.recording.bags.mcap_writer import Message

FRAMES = 120


@pytest.fixture(scope="module")
def messages():
    return list(loop_messages(FRAMES))


@pytest.fixture
def counts(qec):
    """Return the frames, losses and repeats that `qec report` finds on each link."""

    def count(*words):
        status, output, errors = qec("report", *words, "--json")
        assert status == 0, errors
        links = json.loads(output)["links"].values()
        return [(link["frames"], link["lost"], link["repeated"]) for link in links]

    return count


WHOLE = [(FRAMES, 0, 0)] * 2


def write_sqlite(path, messages, pack=bytes):
    with closing(sqlite3.connect(path)) as database, database:
        database.execute("CREATE TABLE topics(id INTEGER PRIMARY KEY, name, type)")
        database.execute("CREATE TABLE messages(id INTEGER PRIMARY KEY, topic_id, timestamp, data)")
        rows = [(topic.name, topic.type_name) for topic in topics()]
        rows.append(("/chatter", "std_msgs/msg/String"))
        database.executemany("INSERT INTO topics VALUES (NULL, ?, ?)", rows)
        rows = [(m.topic + 1, m.received_ns, pack(m.data)) for m in messages] + [(4, 0, b"hello")]
        database.executemany("INSERT INTO messages VALUES (NULL, ?, ?, ?)", rows)
    return path


def write_with_mcap_library(path, messages, compression="NONE", **options):
    writers = pytest.importorskip("mcap.writer")
    with path.open("wb") as file:
        writer = writers.Writer(file, 4000, writers.CompressionType[compression], **options)
        writer.start("ros2")
        named = [(topic.name, topic.type_name) for topic in topics("/cell/left")]
        channels = [
            writer.register_channel(name, "cdr", writer.register_schema(kind, "ros2msg", b""))
            for name, kind in [*named, ("/camera", "sensor_msgs/msg/Image")]
        ]
        for topic, received, sent, data in messages:
            writer.add_message(channels[topic], received, data, sent)
            writer.add_message(channels[3], received, bytes(300), sent)
        writer.finish()
    return path


@pytest.mark.parametrize(
    "options", [{"compression": "ZSTD"}, {"compression": "LZ4"}, {"use_chunking": False}]
)
def test_mcap_from_another_writer_is_read_under_a_namespace_among_other_topics(
    tmp_path, messages, counts, options
):
    assert counts(write_with_mcap_library(tmp_path / "a.mcap", messages, **options)) == WHOLE


def test_a_split_bag_is_read_in_counting_order_and_a_single_file_alone(
    tmp_path, messages, qec, counts
):
    for number in range(13):
        write_sqlite(tmp_path / f"bag_{number}.db3", messages[20 * number :][:20])
    assert counts(tmp_path) == WHOLE
    assert json.loads(qec("report", tmp_path, "--json")[1])["links"]["state"]["out_of_order"] == 0
    assert counts(tmp_path / "bag_5.db3") == [(10, 0, 0)] * 2


def test_compression_by_file_and_by_message_is_undone(tmp_path, messages, counts):
    compress = pytest.importorskip("zstandard").compress
    assert counts(write_sqlite(tmp_path / "each.db3", messages, compress)) == WHOLE
    mcap = write_bag(tmp_path / "bag", messages) / "bag_0.mcap"
    for file in (mcap, write_sqlite(tmp_path / "plain.db3", messages)):
        packed = tmp_path / f"{file.name}.zstd"
        packed.write_bytes(compress(file.read_bytes()))
        assert counts(packed) == WHOLE


def test_a_missing_decompressor_is_named(tmp_path, qec, monkeypatch):
    monkeypatch.setitem(sys.modules, "zstandard", None)
    (tmp_path / "bag_0.mcap.zstd").write_bytes(b"\x28\xb5\x2f\xfd" + bytes(20))
    status, _, errors = qec("report", tmp_path, "--json")
    assert status == 2
    assert "pip install zstandard" in errors


def test_a_field_that_a_later_version_adds_to_a_chunk_is_ignored(tmp_path, messages, counts):
    file = write_bag(tmp_path / "bag", messages) / "bag_0.mcap"
    before, data, at = counts(file), bytearray(file.read_bytes()), len(mcap_format.MAGIC)
    while (head := mcap_format.RECORD_HEAD.unpack_from(data, at))[0] != mcap_format.CHUNK:
        at += mcap_format.RECORD_HEAD.size + head[1]
    mcap_format.RECORD_HEAD.pack_into(data, at, head[0], head[1] + 5)
    end = at + mcap_format.RECORD_HEAD.size + head[1]
    file.write_bytes(data[:end] + b"added" + data[end:])
    assert counts(file) == before


def test_two_loops_are_never_mixed(tmp_path, messages, qec, counts):
    right = [m._replace(topic=m.topic + 3) for m in loop_messages(50, namespace="/right", **PAD)]
    bag = write_bag(tmp_path / "bag", messages + right, topics() + topics("/right"))
    status, _, errors = qec("audit", bag)
    assert status == 2
    assert "--namespace from /, /right" in errors
    assert counts(bag, "--namespace", "/") == WHOLE
    assert counts(bag, "--namespace", "right") == [(50, 0, 0)] * 2
    assert json.loads(qec("audit", bag, "namespace:=right", "--json")[1])["cipher"] == "pad"


def test_a_second_run_with_other_settings_is_named_and_can_be_chosen(tmp_path, messages, qec):
    later = loop_messages(40, start_ns=START_NS + 10**10, alpha=0.5, bandwidth_bits=20)
    bag = write_bag(tmp_path / "bag", [*messages, *later])
    assert "40 frames of other sessions are left out" in qec("report", bag, "--json")[2]
    found = json.loads(qec("report", bag, "--session", 2, "--json")[1])
    assert (found["settings"]["word_bits"], found["announced_settings"]["alpha"]) == (20, "0.5")
    assert qec("report", bag, "--session", 3, "--json")[0] == 2


def test_a_file_cut_anywhere_gives_its_whole_frames(tmp_path, messages, qec, counts):
    data = (write_bag(tmp_path / "bag", messages) / "bag_0.mcap").read_bytes()
    cut = tmp_path / "cut.mcap"
    for step in (1, 60, FRAMES - 1):
        frame = [m.data for m in messages if m.topic == 0][step]
        cut.write_bytes(data[: data.index(frame) + 40])
        assert counts(cut) == [(step, 0, 0)] * 2
        assert "cut short" in qec("report", cut, "--json")[2]


@pytest.mark.parametrize("command", ["report", "audit"])
def test_what_is_no_usable_bag_is_refused_with_the_cause(tmp_path, messages, qec, command):
    flipped = write_bag(tmp_path / "flipped", messages) / "flipped_0.mcap"
    data = bytearray(flipped.read_bytes())
    data[data.index(messages[100].data) + 72] ^= 1
    flipped.write_bytes(data)
    sqlite = write_sqlite(tmp_path / "cut.db3", messages)
    sqlite.write_bytes(sqlite.read_bytes()[:14_000])
    (tmp_path / "empty").mkdir()
    (tmp_path / "notes.txt").write_text("not a bag")
    (tmp_path / "junk.mcap").write_text("not a bag")
    write_bag(tmp_path / "quiet", [m for m in messages if m.topic == DIAGNOSTICS])
    newer = [m._replace(data=m.data[:4] + b"\x02" + m.data[5:]) for m in messages]
    write_bag(tmp_path / "newer", newer)
    causes = {
        "flipped": "is damaged: a chunk fails its checksum",
        "cut.db3": "is damaged",
        "junk.mcap": "is damaged",
        "empty": "is not a bag",
        "notes.txt": "is not a bag",
        "absent": "no such bag",
        "quiet": "holds no ciphertext",
        "newer": "format version that this release does not know",
    }
    for name, cause in causes.items():
        status, output, errors = qec(command, tmp_path / name, "--json")
        assert (status, output) == (2, "")
        assert cause in errors


def test_a_missing_file_or_broken_metadata_is_reported(tmp_path, messages, qec):
    metadata = write_bag(tmp_path / "bag", messages) / "metadata.yaml"
    listed = metadata.read_text().replace("- bag_0.mcap", "- bag_0.mcap\n  - bag_1.mcap")
    for text, warning in ((listed, "bag_1.mcap is missing"), ("[", "metadata.yaml is damaged")):
        metadata.write_text(text)
        status, _, errors = qec("report", metadata, "--json")
        assert status == 0
        assert warning in errors


def test_random_damage_to_a_file_never_ends_in_a_traceback(tmp_path, messages, qec):
    files = [write_bag(tmp_path / "bag", messages[:30]) / "bag_0.mcap"]
    files.append(write_sqlite(tmp_path / "bag.db3", messages[:30]))
    generator, statuses = random.Random(1), set()
    for file in files * 50:
        data = bytearray(file.read_bytes())
        for _ in range(generator.choice((1, 30))):
            data[generator.randrange(len(data))] = generator.randrange(256)
        damaged = tmp_path / f"damaged{file.suffix}"
        damaged.write_bytes(data[: generator.choice((None, generator.randrange(len(data))))])
        statuses.add(qec("report", damaged, "--json")[0])
    assert statuses == {0, 2}


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("cipher", ["plain", "ideal", "quantized", "pad"])
def test_damaged_frames_among_good_ones_stop_neither_command(tmp_path, qec, cipher):
    generator, mixed = random.Random(2), []
    for message in loop_messages(FRAMES, **PAD | {"cipher": cipher}):
        data = bytearray(message.data)
        if generator.random() < 0.3:
            data[generator.randrange(len(data))] = generator.choice((0, 0x7F, 0xFF))
        mixed += [Message(*message[:3], bytes(data)), Message(*message[:3], data[:50])]
    bag = write_bag(tmp_path / "bag", mixed)
    for command in ("report", "audit"):
        status, _, errors = qec(command, bag, "--json")
        assert status == 0, errors
        assert "frames are malformed" in errors


def test_waits_at_the_start_that_ended_are_no_events_and_the_others_are(tmp_path):
    said = [
        ("sensor_encryptor", 1, "waiting for the actuator", {}),
        ("actuator_decryptor", 1, "safe command: no command has come yet", {"safe": "true"}),
        ("arm_plant", 1, "waiting for the loop", {}),
        ("sensor_encryptor", 0, "running", {}),
        ("actuator_decryptor", 0, "running", {}),
        ("sensor_encryptor", 1, "waiting for key", {}),
        ("actuator_decryptor", 2, "safe command", {"safe": "true", "safe_stops": "1"}),
        ("actuator_decryptor", 0, "running", {"safe_stops": "1"}),
        ("actuator_decryptor", 2, "safe command", {"safe": "true", "safe_stops": "1"}),
    ]
    statuses = [
        Message(DIAGNOSTICS, START_NS + at, 0, status_bytes(figures, name, text, level))
        for at, (name, level, text, figures) in enumerate(said)
    ]
    events = read_bag(write_bag(tmp_path / "bag", [*statuses, *loop_messages(5)])).events
    causes = ["waiting for the loop", "waiting for key", "safe_stops"]
    assert [(event.message, event.times) for event in events] == [(cause, 1) for cause in causes]
