"""Parses a bag's ciphertext messages many at a time."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from qec_ros.ciphers import CIPHERS
from qec_ros.ciphers import parameters as limits
from qec_ros.ciphers.packing import packed_size
from qec_ros.config.table import MAX_ROWS, MAX_STATES
from qec_ros.faults import Fault
from qec_ros.loop.frames import TAG_BYTES, FrameError, frame_size, parse_frame
from qec_ros.recording.bags import message_types
from qec_ros.recording.bags.storage import Stored
from qec_ros.recording.traffic import Frames, Layout

_BATCH_BYTES = 1 << 20
_LAYOUT_END = 16
_PLACE = slice(20, 44)
"""Where session, step and sample_time_ns are in a frame."""
_PAYLOAD_AT = frame_size(0) - TAG_BYTES
_LENGTH = slice(_PAYLOAD_AT - 4, _PAYLOAD_AT)


class Group(NamedTuple):
    """Frames that share a topic and a layout."""

    topic: str
    command: bool
    layout: Layout
    frames: Frames


def frame_groups(
    messages: Iterable[Stored],
    rejected: Counter[str],
    other: Callable[[Stored], None] = lambda _: None,
) -> Iterator[list[Group]]:
    """Yield a batch's groups at a time. Count the frames that don't parse, by reason.

    Diagnostics go to `other`.
    """
    alike: dict[tuple[object, ...], list[Stored]] = defaultdict(list)
    size = 0
    for message in messages:
        topic, type_name, _, _, data = message
        if type_name == message_types.DIAGNOSTICS:
            other(message)
            continue
        alike[topic, type_name, len(data), data[:2], data[4:_LAYOUT_END], data[_LENGTH]].append(
            message
        )
        size += len(data) + _PAYLOAD_AT
        if size > _BATCH_BYTES:
            yield list(_parse(alike.values(), rejected))
            alike, size = defaultdict(list), 0
    yield list(_parse(alike.values(), rejected))


def _parse(lists: Iterable[list[Stored]], rejected: Counter[str]) -> Iterator[Group]:
    for messages in lists:
        topics, type_names, received, sent, data = zip(*messages, strict=True)
        command = type_names[0] == message_types.COMMAND
        try:
            layout = _layout(data[0], command)
        except FrameError as error:
            rejected[error.reason] += len(messages)
            continue
        rows = np.frombuffer(b"".join(data), np.uint8).reshape(len(data), -1)
        session, step, sample_time = rows[:, _PLACE].copy().view("<i8").T
        frames = layout.no_frames(command, len(data))
        frames["session"], frames["step"] = session.astype(np.uint64), step
        frames["sample_time_ns"] = sample_time
        frames["received_ns"], frames["sent_ns"] = received, sent
        frames["payload"] = rows[:, _PAYLOAD_AT : _PAYLOAD_AT + frames["payload"].shape[1]]
        sound = (step >= 0) & (step < 2**53)
        rejected["malformed"] += int((~sound).sum())
        if sound.any():
            yield Group(topics[0], command, layout, frames[sound])


def _layout(data: bytes, command: bool) -> Layout:
    frame = parse_frame(data)
    layout = Layout(*frame[1:7])
    if layout.cipher_number >= len(CIPHERS):
        raise FrameError(Fault.MALFORMED, "an unknown cipher")
    if not (
        layout.word_bits in limits.WORD_BITS[layout.cipher]
        and (
            layout.cipher not in limits.PAPER_CIPHERS or 1 <= layout.key_bits <= limits.MAX_KEY_BITS
        )
        and 1 <= layout.states <= MAX_STATES
        and 1 <= layout.inputs <= MAX_ROWS
        and len(frame.payload) == packed_size(1, layout.payload_bits(command))
    ):
        raise FrameError(Fault.MALFORMED, "settings that no loop can have")
    return layout
