"""Writes a rosbag2 folder as Jazzy and Kilted do: one MCAP file, and metadata of version 9."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import yaml

from qec_ros.environment import ros_release
from qec_ros.errors import InputError
from qec_ros.recording.bags.mcap_writer import McapWriter, Message
from qec_ros.recording.bags.message_types import TYPE_HASHES, Topic


class BagWriter:
    """A new bag. `write` and `close` raise `OSError` when the disk fails them."""

    def __init__(self, folder: Path, topics: Sequence[Topic]) -> None:
        self.folder = folder
        self._topics = topics
        self._file_name = f"{folder.name}_0.mcap"
        empty = {"serialized_metadata": _dump(self._metadata(Counter(), 0, 0))}
        try:
            folder.mkdir(mode=0o700, parents=True)  # With some ciphers it shows the motion.
            self._file = McapWriter(folder / self._file_name, topics, empty)
        except FileExistsError:
            raise InputError(f"record: {folder} exists already, and is never overwritten") from None
        except OSError as error:
            raise InputError(f"record: {folder} can't be made: {error.strerror}") from None

    def write(self, messages: Sequence[Message]) -> None:
        """Add messages, which can be read from now on even if this process is killed."""
        self._file.write(messages)

    def close(self) -> None:
        """Finish the file, and write `metadata.yaml`: all of it or, on a full disk, none."""
        file = self._file
        file.finish()
        metadata = self._metadata(file.counts, file.first_ns, file.last_ns)
        draft = self.folder / "metadata.yaml.part"
        try:
            draft.write_text(_dump({"rosbag2_bagfile_information": metadata}), encoding="utf-8")
            draft.rename(draft.with_suffix(""))
        finally:
            draft.unlink(missing_ok=True)

    def _metadata(self, counts: Counter[int], first_ns: int, last_ns: int) -> dict[str, object]:
        def extent() -> dict[str, object]:  # Made twice, or YAML would write an alias.
            return {
                "duration": {"nanoseconds": last_ns - first_ns},
                "starting_time": {"nanoseconds_since_epoch": first_ns},
                "message_count": counts.total(),
            }

        topics = [
            {
                "topic_metadata": {
                    "name": topic.name,
                    "type": topic.type_name,
                    "serialization_format": "cdr",
                    "offered_qos_profiles": topic.offered_qos,
                    "type_description_hash": TYPE_HASHES[topic.type_name],
                },
                "message_count": counts[place],
            }
            for place, topic in enumerate(self._topics)
        ]
        return {
            "version": 9,
            "storage_identifier": "mcap",
            **extent(),
            "topics_with_message_count": topics,
            "compression_format": "",
            "compression_mode": "",
            "relative_file_paths": [self._file_name],
            "files": [{"path": self._file_name, **extent()}],
            "custom_data": {},
            "ros_distro": ros_release(),
        }


def _dump(content: object) -> str:
    return yaml.safe_dump(content, sort_keys=False, allow_unicode=True)
