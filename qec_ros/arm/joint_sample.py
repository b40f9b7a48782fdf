"""A `sensor_msgs/JointState`: its fields, and how they are read from its bytes (CDR)."""

from __future__ import annotations

import struct
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple, Protocol

from qec_ros.errors import InputError, QecError

FIELDS = ("position", "velocity", "effort")
WAITING = "waiting"
"""The `frame_id` of a simulated plant that has not started. Such a state is not encrypted."""


class UnusableSample(QecError, ValueError):
    """A joint state lacks a value that the loop needs. The message names it, but holds no value."""


class JointSample(NamedTuple):
    """The fields of a `sensor_msgs/JointState`, but for its stamp."""

    frame_id: str
    name: Sequence[str]
    position: Sequence[float]
    velocity: Sequence[float]
    effort: Sequence[float]


class StateReader(Protocol):
    """Makes the loop's state of a joint state."""

    def read(self, sample: JointSample, time_ns: int) -> list[float]:
        """Return the state at the sample's time, or raise `UnusableSample`."""


class StateFields:
    """Picks each state from one field of one joint, given as `joint/field`."""

    def __init__(self, state_fields: Sequence[str]) -> None:
        self.places = [entry.rpartition("/")[::2] for entry in state_fields]
        self._names: tuple[str, ...] = ()
        self._index: dict[str, int] = {}
        if any(field not in FIELDS for _, field in self.places):
            raise InputError(f"state_fields: each must be joint/field, with a field of {FIELDS}")

    def read(self, sample: JointSample, time_ns: int) -> list[float]:
        """Return the state, or raise `UnusableSample`."""
        if sample.name != self._names:
            self._names = tuple(sample.name)
            self._index = {name: at for at, name in enumerate(sample.name)}
        state = []
        for joint, field in self.places:
            try:
                state.append(getattr(sample, field)[self._index[joint]])
            except (KeyError, IndexError):
                raise UnusableSample(f"joint_states has no {field} of {joint}") from None
        return state


_BODY = 4
"""Where the message starts, after the encapsulation. Alignment counts from there."""
_TEXTS = _BODY + 8
_STAMP = {1: struct.Struct("<iI"), 0: struct.Struct(">iI")}
_COUNT = {1: struct.Struct("<I"), 0: struct.Struct(">I")}


def stamp_ns(data: bytes) -> int:
    """Return the header's stamp; 0 if there is none."""
    if len(data) < _TEXTS:
        return 0
    seconds, nanoseconds = _STAMP[data[1] & 1].unpack_from(data, _BODY)
    return int(seconds * 1_000_000_000 + nanoseconds)


@lru_cache(maxsize=64)
def _doubles(little: int, count: int) -> str:
    return f"{'><'[little]}{count}d"


class JointStateParser:
    """Parses at a fraction of rclpy's cost. It remembers the last names, as they seldom change."""

    def __init__(self) -> None:
        self._texts = b""
        self._frame_id = ""
        self._names: tuple[str, ...] = ()

    def parse(self, data: bytes) -> JointSample:
        """Return the message's fields, or raise `UnusableSample`."""
        try:
            little = data[1] & 1
            count = _COUNT[little]
            if not (self._texts and data.startswith(self._texts, _TEXTS)):
                self._read_texts(data, count)
            at = _TEXTS + len(self._texts)
            arrays = []
            for _ in range(3):
                (size,) = count.unpack_from(data, at)
                at += 4
                if size:
                    at += (_BODY - at) % 8
                arrays.append(struct.unpack_from(_doubles(little, size), data, at))
                at += 8 * size
        except (struct.error, IndexError, UnicodeDecodeError):
            raise UnusableSample("a joint_states message is malformed") from None
        return JointSample(self._frame_id, self._names, *arrays)

    def _read_texts(self, data: bytes, count: struct.Struct) -> None:
        at = _TEXTS

        def text() -> str:
            nonlocal at
            (size,) = count.unpack_from(data, at)
            value = data[at + 4 : at + 3 + size].decode()
            at += 4 + size + -size % 4
            return value

        frame_id = text()
        (joints,) = count.unpack_from(data, at)
        at += 4
        names = tuple(text() for _ in range(joints))
        count.unpack_from(data, at)
        self._texts, self._frame_id, self._names = data[_TEXTS:at], frame_id, names
