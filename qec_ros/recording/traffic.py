"""Recorded traffic as the report and the audit take it: a summary, and frames in batches.

Nothing here grows with the length of a recording.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qec_ros.ciphers import CIPHERS
from qec_ros.ciphers.packing import packed_size
from qec_ros.ciphers.parameters import PAD_CIPHERS, payload_bits
from qec_ros.control.linear import Array
from qec_ros.loop.account import Account

Frames = NDArray[Any]
"""One record a frame: session, step, sample_time_ns, received_ns, sent_ns (0 if the bag does not
say) and payload."""

_SCATTER = np.uint64(0x9E3779B97F4A7C15)
"""Spreads sessions over all 64 bits, so that session and step make one key."""


class Layout(NamedTuple):
    """The settings that every frame shows."""

    cipher_number: int
    word_bits: int
    key_bits: int
    states: int
    inputs: int
    settings_digest: int

    @property
    def cipher(self) -> str:
        """The cipher's name."""
        return CIPHERS[self.cipher_number]

    def words(self, command: bool) -> int:
        """Return the number of words in a state frame or a command frame, bar a check word."""
        return self.states * (self.inputs if command else 1)

    def payload_bits(self, command: bool) -> int:
        """Return the bits of all the words in such a frame."""
        return payload_bits(self.cipher, self.words(command), self.word_bits)

    def no_frames(self, command: bool, count: int = 0) -> Frames:
        """Return blank records for `count` frames."""
        payload = (packed_size(1, self.payload_bits(command)),)
        times = [(name, "i8") for name in ("sample_time_ns", "received_ns", "sent_ns")]
        return np.zeros(
            count, [("session", "u8"), ("step", "i8"), *times, ("payload", "u1", payload)]
        )

    def integers(self, frames: Frames, command: bool = False) -> NDArray[np.uint64]:
        """Return the words as they are on the wire, bar a check word, of shape (frames, words)."""
        count, width = self.words(command), self.word_bits
        bits = np.zeros((len(frames), count, 64), np.uint8)
        wire = np.unpackbits(frames["payload"], axis=1, count=count * width)
        bits[..., 64 - width :] = wire.reshape(len(frames), count, width)
        return np.packbits(bits, axis=2).view(">u8")[..., 0].astype(np.uint64)

    def numbers(self, frames: Frames, command: bool = False) -> Array:
        """Return each word as the number that it stands for; NaN if no sensor could have sent it.

        That is the state for `plain`, c for `ideal` and `quantized`, and c / 2^w under a pad.
        """
        words = self.integers(frames, command)
        if self.cipher in PAD_CIPHERS:
            return words / 2.0**self.word_bits
        if self.cipher == "quantized":
            levels = words / 2.0 ** (self.word_bits - 1)
            return np.where(levels > 1, levels, 1 / (2 - np.minimum(levels, 1)))
        values = words.view(np.float64)
        with np.errstate(invalid="ignore"):
            sound = np.abs(values) < 1e100 if self.cipher == "plain" else values > 0
            return np.where(sound & np.isfinite(values), values, np.nan)


@dataclass
class Session:
    """The frames of one start of the sensor, on one topic."""

    identifier: int
    layout: Layout
    first_step: int
    first_sample_ns: int
    first_ns: int
    last_ns: int
    frames: int = 0


class Event(NamedTuple):
    """One cause of a node's warnings: when it came first, how many `times`, and when last."""

    received_ns: int
    node: str
    message: str
    times: int
    last_ns: int


@dataclass(frozen=True)
class Traffic:
    """One loop's frames of one layout.

    Attributes:
        name: where it was read from.
        topics: the state topic and the command topic; None for one that was not recorded.
        sessions: all of the loop's sessions, by their start.
        chosen: the ones that `batches` gives.
        announced: the public settings in the sensor's diagnostics, as text.
        events: the nodes' warnings, one for each node and cause. Each has its first time in
            nanoseconds, its node, its message, how many `times` it came, and the last time.
        account: how the run went, by its nodes' last statuses.
        warnings: what was wrong with the bag.
        batches: reads the traffic again, and yields pairs of structured arrays: state frames and
            command frames, a row for each, in the order in which they came.
    """

    name: str
    topics: tuple[str | None, str | None]
    sessions: list[Session]
    chosen: list[Session]
    announced: dict[str, str]
    events: list[Event]
    account: Account
    warnings: list[str]
    batches: Callable[[], Iterator[tuple[Frames, Frames]]]

    @property
    def plant_inputs(self) -> int:
        """The plant's inputs. With `mpc` the frames have more rows, so the sensor announces it."""
        announced = str(self.announced.get("inputs"))
        is_sound = announced.isdecimal() and 0 < float(announced) <= self.layout.inputs
        return int(announced) if is_sound else self.layout.inputs

    @property
    def layout(self) -> Layout:
        """The layout of the chosen sessions."""
        return self.chosen[0].layout


class Pairing:
    """Finds each state frame's answer, also where the two come in neighbouring batches."""

    def __init__(self, layout: Layout) -> None:
        self._waiting = [layout.no_frames(False), layout.no_frames(True)]

    @property
    def unanswered(self) -> Frames:
        """The latest state frames that have had no answer."""
        return self._waiting[0]

    def add(self, states: Frames, commands: Frames) -> tuple[Frames, Frames]:
        """Return the newly paired states and commands, row for row."""
        both = [
            np.concatenate(pair) for pair in zip(self._waiting, (states, commands), strict=True)
        ]
        keys = [frames["session"] * _SCATTER + frames["step"].astype(np.uint64) for frames in both]
        _, *places = np.intersect1d(keys[0], keys[1], return_indices=True)
        most = max(len(states), len(commands), 1000)
        self._waiting = [np.delete(f, at)[-most:] for f, at in zip(both, places, strict=True)]
        return both[0][places[0]], both[1][places[1]]


def printable(text: str, most: int = 300) -> str:
    """Return text from a bag with its control characters spelt out, and cut to length."""
    shown = "".join(c if c.isprintable() else repr(c)[1:-1] for c in text[:most])
    return f"{shown}…" if len(text) > most else shown
