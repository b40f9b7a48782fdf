"""The bag writer, held against two independent readers, kills and bad disks."""

import errno
import os
import threading
from types import SimpleNamespace

import pytest
from harness import until
from made_bags import COMMANDS, loop_messages, topics, write_bag

from qec_ros.errors import InputError, RunError
from qec_ros.recording.bags import mcap_writer, message_types
from qec_ros.recording.bags.background import BackgroundWriter
from qec_ros.recording.bags.reader import BagReader
from qec_ros.recording.bags.writer import BagWriter


@pytest.fixture(scope="module")
def messages():
    return list(loop_messages(300))


@pytest.fixture
def small_chunks(monkeypatch):
    monkeypatch.setattr(mcap_writer, "_CHUNK_BYTES", 20_000)


def stored(path):
    return [message[4] for message in BagReader(path).messages(message_types.TYPE_HASHES)]


def test_mcap_library_can_seek_by_the_index_and_finds_no_bad_checksum(
    tmp_path, messages, small_chunks
):
    readers = pytest.importorskip("mcap.reader")
    with (write_bag(tmp_path / "bag", messages) / "bag_0.mcap").open("rb") as file:
        reader = readers.SeekingReader(file, validate_crcs=True)
        summary = reader.get_summary()
        assert len(summary.chunk_indexes) > 2
        assert summary.statistics.message_count == len(messages)
        found = [message.data for *_, message in reader.iter_messages("/command_ciphertext")]
        assert found == [message.data for message in messages if message.topic == COMMANDS]
        assert [entry.name for entry in reader.iter_metadata()] == ["rosbag2"]


def test_rosbags_gets_every_message_and_computes_the_hashes_that_the_bag_states(
    tmp_path, messages, small_chunks
):
    highlevel = pytest.importorskip("rosbags.highlevel")
    with highlevel.AnyReader([write_bag(tmp_path / "bag", messages)]) as reader:
        assert sorted(bytes(data) for *_, data in reader.messages()) == sorted(
            message.data for message in messages
        )
        assert len(reader.connections) == 3
        for connection in reader.connections:
            assert connection.digest == reader.typestore.hash_rihs01(connection.msgtype)
            assert connection.ext.offered_qos_profiles[0].reliability.name == "RELIABLE"


def test_an_unclosed_bag_holds_all_that_was_written(tmp_path, messages, small_chunks):
    writer = BagWriter(tmp_path / "bag", topics())
    for end in range(50, len(messages), 50):
        writer.write(messages[end - 50 : end])
        assert stored(tmp_path / "bag") == [message.data for message in messages[:end]]
    writer.close()


def test_a_kill_before_the_chunks_head_is_rewritten_loses_nothing(tmp_path, messages):
    writer, file = BagWriter(tmp_path / "bag", topics()), tmp_path / "bag/bag_0.mcap"
    writer.write(messages[:10])
    before = file.read_bytes()
    writer.write(messages[10:20])
    (tmp_path / "killed.mcap").write_bytes(before + file.read_bytes()[len(before) :])
    writer.close()
    assert stored(tmp_path / "killed.mcap") == [message.data for message in messages[:20]]


def test_an_existing_folder_is_not_written_to(tmp_path):
    with pytest.raises(InputError, match="never overwritten"):
        BagWriter(tmp_path, topics())
    assert not list(tmp_path.iterdir())


def test_a_full_disk_is_reported_and_leaves_whole_messages(tmp_path, messages, monkeypatch):
    def pwrite(file, data, at):
        if at >= 20_000:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        return os.pwrite(file, data[: 20_000 - at], at)

    monkeypatch.setattr(mcap_writer, "os", SimpleNamespace(pwrite=pwrite, fsync=os.fsync))
    bag = BackgroundWriter(BagWriter(tmp_path / "bag", topics()))
    for message in messages[:50]:
        bag.add(message)
    until(lambda: bag.written == 50, "the first messages")
    for message in messages[50:]:
        bag.add(message)
    with pytest.raises(RunError, match="No space left"):
        bag.close(60)
    assert stored(tmp_path / "bag") == [message.data for message in messages[: bag.written]]


def test_a_stuck_disk_blocks_no_caller_and_costs_bounded_memory(tmp_path, messages):
    unstuck = threading.Event()

    class StuckWriter(BagWriter):
        def write(self, messages):
            unstuck.wait()
            super().write(messages)

    bag = BackgroundWriter(StuckWriter(tmp_path / "bag", topics()), capacity=30_000)
    for message in messages:
        bag.add(message)
    until(lambda: bag.delay > 0, "the delay to show")
    with pytest.raises(RunError, match="left unfinished"):
        bag.close(0.01)
    unstuck.set()
    with pytest.raises(RunError, match=f"{bag.dropped} messages were left out"):
        bag.close(60)
    assert 0 < bag.dropped == len(messages) - len(stored(tmp_path / "bag"))
