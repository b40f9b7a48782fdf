"""The authenticated channel between two sites, which also compares their clocks.

Each message repeats the sending time of the last one from the other end, by that end's own steady
clock. So its receiver knows that it is fresh, and how long the round trip took, whatever the two
clocks say. Messages are numbered too, so none can be replayed. The tag is BLAKE2s under `site.key`,
and covers the namespace, so two loops of one sealing can't be crossed.

The times give an earliest and a latest value for the sensor's clock, about a round trip apart. The
actuator schedules a command by the middle, and judges its age by the worst case. If someone sets
the sensor's clock, the range is wrong until the next message.
"""

from __future__ import annotations

import hashlib
import hmac
import json
from collections import deque
from collections.abc import Sequence
from typing import Any, NamedTuple

from qec_ros.clock import Now
from qec_ros.faults import Fault
from qec_ros.loop.frames import TAG_BYTES, FrameError

_FRESH_NS = 2_000_000_000
"""How old an echo may be, beyond the round trip that `link_delay` allows."""
_DRIFT = 0.001
"""The share by which the two clocks' rates may differ between two messages."""
_REMEMBERED_READINGS = 32


class _Header(NamedTuple):
    """`sender` is drawn at each start. The `echo` fields are of the last message that it heard."""

    sender: int
    number: int
    steady_ns: int
    system_ns: int
    echo_sender: int
    echo_steady_ns: int
    echo_held_ns: int


class _Heard(NamedTuple):
    header: _Header
    steady_ns: int


class _Reading(NamedTuple):
    """At `steady_ns`, the other end's system clock was ahead of that by `least_ns` to `most_ns`."""

    steady_ns: int
    least_ns: int
    most_ns: int


class OtherClock:
    """The other end's system clock, known as well as the quickest recent round trips allow."""

    def __init__(self) -> None:
        self._readings: deque[_Reading] = deque(maxlen=_REMEMBERED_READINGS)
        self._best = _Reading(0, 0, 0)

    def add_reading(self, system_ns: int, earliest_ns: int, now_ns: int) -> None:
        """It read `system_ns` at some time from `earliest_ns` to now, by our steady clock."""
        new = _Reading(now_ns, system_ns - now_ns, system_ns - earliest_ns)
        self._readings.append(new)
        bounds = [_widened(reading, now_ns) for reading in self._readings]
        least, most = max(low for low, _ in bounds), min(high for _, high in bounds)
        self._best = _Reading(now_ns, least, most)
        if least > most:  # The clock has been set, so the earlier readings say nothing of it.
            self._readings, self._best = deque([new], _REMEMBERED_READINGS), new

    def read(self, steady_ns: int) -> tuple[int, int]:
        """Return its likely time, and by how many nanoseconds it may be later than that."""
        least, most = _widened(self._best, steady_ns)
        return steady_ns + (least + most) // 2, (most - least) // 2


def _widened(reading: _Reading, now_ns: int) -> tuple[int, int]:
    drift_ns = round(_DRIFT * (now_ns - reading.steady_ns))
    return reading.least_ns - drift_ns, reading.most_ns + drift_ns


class SiteChannel:
    """One end of the channel.

    Args:
        key: shared by the two sites alone.
        sender: a random number, new at each start.
        is_sensor: which end this is, so that no message can be reflected.
        link_delay: the longest way from one site to the other, in seconds.
    """

    def __init__(self, key: bytes, sender: int, is_sensor: bool, link_delay: float = 0.0) -> None:
        self.other_clock = OtherClock()
        self._key, self._sender, self._is_sensor = key, sender, is_sensor
        self._number = 0
        self._fresh_ns = _FRESH_NS + 2e9 * link_delay
        self._heard = self._accepted = _Heard(_Header(0, 0, 0, 0, 0, 0, 0), -_FRESH_NS)

    def encode(self, content: Sequence[Any], now: Now) -> tuple[str, bytes]:
        """Return the text and the tag of a message with this content."""
        is_connected = now.steady_ns - self._accepted.steady_ns < _FRESH_NS // 4
        echoed, heard_ns = self._accepted if is_connected else self._heard
        self._number += 1
        ours = (self._sender, self._number, now.steady_ns, now.system_ns)
        header = _Header(*ours, echoed.sender, echoed.steady_ns, now.steady_ns - heard_ns)
        text = json.dumps([header, content])
        return text, self._tag(text, self._is_sensor)

    def decode(self, text: str, tag: bytes, now: Now) -> list[Any] | None:
        """Return a message's content; None unless it is proved fresh, and newer than the last.

        Raises:
            FrameError: it is not from the other site.
        """
        if not hmac.compare_digest(tag, self._tag(text, not self._is_sensor)):
            why = "a key exchange message is forged or altered, or the two sites' keys differ"
            raise FrameError(Fault.BAD_TAG, why)
        fields, content = json.loads(text)
        header, last = _Header(*fields), self._accepted.header
        if header.sender == last.sender and header.number <= last.number:
            return None
        self._heard = _Heard(header, now.steady_ns)
        is_fresh = 0 <= now.steady_ns - header.echo_steady_ns <= self._fresh_ns
        is_newer = header.sender == last.sender or header.echo_steady_ns > last.echo_steady_ns
        if not (header.echo_sender == self._sender and is_fresh and is_newer):
            return None
        self._accepted = self._heard
        held_ns = round((1 - _DRIFT) * header.echo_held_ns)
        earliest_ns = min(header.echo_steady_ns + held_ns, now.steady_ns)
        self.other_clock.add_reading(header.system_ns, earliest_ns, now.steady_ns)
        return list(content)

    def _tag(self, text: str, is_from_sensor: bool) -> bytes:
        person = b"sensor" if is_from_sensor else b"actuator"
        data = text.encode(errors="replace")
        return hashlib.blake2s(data, key=self._key, person=person, digest_size=TAG_BYTES).digest()
