"""Reads the messages of a rosbag2: MCAP or sqlite3, whole or split, compressed or not."""

from __future__ import annotations

import re
import sqlite3
import tempfile
from collections.abc import Collection, Iterator
from contextlib import closing
from pathlib import Path

import yaml

from qec_ros.errors import InputError
from qec_ros.recording.bags import mcap_format, storage
from qec_ros.recording.bags.mcap_reader import read_mcap
from qec_ros.recording.bags.storage import ZSTD_MAGIC, CutShort, Damaged, Stored

_SQLITE_MAGIC = b"SQLite format 3\x00"
_DATA_FILE = re.compile(r".*\.(mcap|db3)(\.zstd)?")
_LARGEST_METADATA = 16 << 20
_LARGEST_MESSAGE = 4 << 20
_CLOCK_STEP_NS = 200_000_000


class BagReader:
    """A bag's folder, or one of its files. `warnings` grows with what is found amiss."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.warnings: list[str] = []
        if not path.exists():
            raise InputError(f"{path}: there is no such bag")
        folder = path.parent if path.name == "metadata.yaml" else path
        self._files = self._files_in(folder) if folder.is_dir() else [path]

    def messages(self, types: Collection[str]) -> Iterator[Stored]:
        """Yield the messages of these types in the order written, or refuse a damaged bag.

        Where the recorder's clock was set back, the times go on from where they were.
        """
        latest_ns: dict[str, int] = {}
        added_ns: dict[str, int] = {}
        for message in self._stored(types):
            topic, received_ns = message[0], message[2] + added_ns.get(message[0], 0)
            if (back_ns := latest_ns.get(topic, 0) - received_ns) > _CLOCK_STEP_NS:
                added_ns[topic], received_ns = (
                    added_ns.get(topic, 0) + back_ns,
                    received_ns + back_ns,
                )
                self._warn(
                    "the recorder's clock was set back, and later times are corrected for that"
                )
            latest_ns[topic] = received_ns
            yield topic, message[1], min(received_ns, storage.LATEST_NS), message[3], message[4]

    def _stored(self, types: Collection[str]) -> Iterator[Stored]:
        for file in self._files:
            try:
                for message in _read_file(file, types):
                    if message[4].startswith(ZSTD_MAGIC):  # CDR starts with a zero.
                        data = storage.decompress("zstd", message[4], _LARGEST_MESSAGE)
                        yield (*message[:4], data)
                    else:
                        yield message
            except CutShort as cut:
                rest = str(cut) or "it is read up to where it ends"
                self._warn(f"{file.name} is cut short, as when a recorder is killed: {rest}")
            except Damaged as damage:
                raise InputError(f"{file} is damaged: {damage}") from None
            except OSError as error:
                raise InputError(f"{file} can't be read: {error.strerror}") from None

    def _files_in(self, folder: Path) -> list[Path]:
        """List the data files, which a killed recorder leaves with no metadata to name them."""
        names = {file.name for file in folder.iterdir() if _DATA_FILE.fullmatch(file.name)}
        if not names:
            raise InputError(f"{folder} is not a bag: it has no .mcap or .db3 file")
        if listed := self._listed_in(folder / "metadata.yaml"):
            for name in listed - names:
                self._warn(f"the bag is damaged: {name} is missing")
            names = names & listed or names
        names -= {f"{name}.zstd" for name in names}  # Killed while it was compressing that one.
        return [folder / name for name in sorted(names, key=_in_counting_order)]

    def _listed_in(self, metadata: Path) -> set[str]:
        if not metadata.is_file():
            return set()
        try:
            with metadata.open("rb") as file:
                content = yaml.safe_load(file.read(_LARGEST_METADATA))
            paths = content["rosbag2_bagfile_information"]["relative_file_paths"]
            return {Path(path).name for path in paths}
        except (OSError, yaml.YAMLError, LookupError, TypeError, ValueError, RecursionError):
            self._warn("metadata.yaml is damaged, so the data files are read without it")
            return set()

    def _warn(self, warning: str) -> None:
        if warning not in self.warnings:
            self.warnings.append(warning)


def _in_counting_order(name: str) -> list[str]:
    return [part.zfill(20) if part.isdigit() else part for part in re.split(r"(\d+)", name)]


def _read_file(path: Path, types: Collection[str], unpacked: bool = False) -> Iterator[Stored]:
    if not path.is_file():
        raise InputError(f"{path} is not a bag: it is neither a file nor a folder")
    with path.open("rb") as file:
        start = file.read(len(_SQLITE_MAGIC))
    if start.startswith(mcap_format.MAGIC):
        yield from read_mcap(path, types)
    elif start == _SQLITE_MAGIC:
        yield from _read_sqlite(path, types)
    elif start.startswith(ZSTD_MAGIC) and not unpacked:
        with path.open("rb") as source, tempfile.NamedTemporaryFile(prefix="qec_bag_") as target:
            storage.decompress_file(source, target)
            target.flush()
            yield from _read_file(Path(target.name), types, unpacked=True)
    elif not (unpacked or _DATA_FILE.fullmatch(path.name)):
        raise InputError(f"{path} is not a bag: give a rosbag2 folder, or a .mcap or .db3 file")
    elif mcap_format.MAGIC.startswith(start):
        raise CutShort("it is empty")
    else:
        raise Damaged("it starts neither as MCAP nor as sqlite3")


def _read_sqlite(path: Path, types: Collection[str]) -> Iterator[Stored]:
    try:
        with closing(sqlite3.connect(f"{path.absolute().as_uri()}?mode=ro", uri=True)) as database:
            rows = database.execute("SELECT id, name, type FROM topics")
            topics = {int(key): (str(name), kind) for key, name, kind in rows if kind in types}
            wanted = ", ".join(map(str, topics))
            for key, received, data in database.execute(
                f"SELECT topic_id, timestamp, data FROM messages WHERE topic_id IN ({wanted}) "
                "ORDER BY id"
            ):
                if not (isinstance(received, int) and received >= 0 and isinstance(data, bytes)):
                    raise Damaged("a message has no time or no data")
                yield (*topics[key], received, 0, data)
    except (sqlite3.Error, TypeError, UnicodeError) as error:
        raise Damaged(str(error)) from None
