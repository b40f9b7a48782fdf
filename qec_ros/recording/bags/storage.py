"""What the readers of both storage formats share, and zstd and LZ4, which are optional."""

from __future__ import annotations

import importlib
import io
import shutil
from typing import IO, Any

from qec_ros.errors import InputError, QecError

ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"
LARGEST_RECORD = 256 << 20
"""Bytes. rosbag2's chunks are under 1 MiB, unless one message is larger."""
LATEST_NS = 2**63 - 1

Stored = tuple[str, str, int, int, bytes]
"""A message's topic, type, times of receipt and of sending in ns (0 if not known), and data."""

_LIBRARIES = {"zstd": "zstandard", "lz4": "lz4.frame"}


class Damaged(QecError):
    """A file's content makes no sense."""


class CutShort(Damaged):
    """A file was never finished. What came before is sound."""


def decompress(method: str, data: bytes, most: int = LARGEST_RECORD) -> bytes:
    """Return the content of a compressed block, which may be `most` bytes long."""
    reader = _open(method, io.BytesIO(data))
    parts, size = [], 0
    try:
        while size <= most and (part := reader.read(1 << 18)):
            parts.append(part)
            size += len(part)
    except Exception as error:  # The libraries' errors share no narrower base.
        raise Damaged(f"a {method} block can't be unpacked ({error})") from None
    if size > most:
        raise Damaged(f"a {method} block unpacks to more than {most} bytes")
    return b"".join(parts)


def decompress_file(source: IO[bytes], target: IO[bytes]) -> None:
    """Unpack a file that rosbag2 has compressed whole."""
    reader = _open("zstd", source)
    try:
        shutil.copyfileobj(reader, target)
    except _library("zstd").ZstdError as error:
        raise Damaged(f"it can't be unpacked ({error})") from None


def _open(method: str, source: IO[bytes]) -> Any:
    library = _library(method)
    if method == "lz4":
        return library.open(source)
    return library.ZstdDecompressor().stream_reader(source, read_across_frames=True)


def _library(method: str) -> Any:
    if method not in _LIBRARIES:
        raise Damaged(f"a chunk has the unknown compression {method[:20]!r}")
    try:
        return importlib.import_module(_LIBRARIES[method])
    except ImportError:
        name = _LIBRARIES[method].partition(".")[0]
        raise InputError(
            f"this bag is compressed with {method}, which needs the Python package {name}: "
            f"run `sudo apt install python3-{name}`, or `pip install {name}`"
        ) from None
