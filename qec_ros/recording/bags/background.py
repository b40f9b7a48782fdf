"""Writes a bag from a thread of its own, so that whoever adds messages never waits for the disk."""

from __future__ import annotations

import threading
import time
from collections import deque
from contextlib import suppress

from qec_ros.errors import RunError
from qec_ros.recording.bags.mcap_writer import Message
from qec_ros.recording.bags.writer import BagWriter

_WRITE_PERIOD = 0.02
_MESSAGE_OVERHEAD = 200
"""Roughly the bytes that Python needs for a waiting message, beside its data."""


class BackgroundWriter:
    """Queues messages for a `BagWriter`. Past `capacity` bytes it drops them, and counts."""

    def __init__(self, writer: BagWriter, capacity: int = 64 << 20) -> None:
        self.written = 0
        self.dropped = 0
        self._writer = writer
        self._capacity = capacity
        self._queue: deque[Message] = deque()
        self._bytes_in = self._bytes_out = 0  # Each has one thread that changes it.
        self._writing_since: float | None = None
        self._error: OSError | None = None
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._work, name="bag writer", daemon=True)
        self._thread.start()

    @property
    def delay(self) -> float:
        """The seconds that the disk has taken so far over the present write."""
        since = self._writing_since
        return 0.0 if since is None else time.monotonic() - since

    def add(self, message: Message) -> None:
        """Queue a message, or drop it if the disk is too far behind."""
        if self._bytes_in - self._bytes_out >= self._capacity:
            self.dropped += 1
            return
        self._bytes_in += len(message.data) + _MESSAGE_OVERHEAD
        self._queue.append(message)

    def check(self) -> None:
        """Raise `RunError` if the disk has refused a write."""
        if self._error is not None:
            raise RunError(
                f"record: {self._writer.folder} can't be written: {self._error.strerror}. "
                f"The first {self.written} messages are in it, and can be read"
            )

    def close(self, patience: float) -> None:
        """Finish the bag within this many seconds, and raise `RunError` if anything is missing."""
        self._closing.set()
        self._thread.join(patience)
        self.check()
        slow = f"record: the disk of {self._writer.folder} is too slow"
        if self._thread.is_alive():
            raise RunError(f"{slow}: the bag was left unfinished after {self.written} messages")
        if self.dropped:
            raise RunError(f"{slow}: {self.dropped} messages were left out of the bag")

    def _work(self) -> None:
        try:
            while not self._closing.wait(_WRITE_PERIOD):
                self._write_queued()
            self._write_queued()
        except OSError as error:
            self._error = error
            with suppress(OSError):
                self._writer.close()
            return
        try:
            self._writer.close()
        except OSError as error:
            self._error = error

    def _write_queued(self) -> None:
        messages = [self._queue.popleft() for _ in range(len(self._queue))]
        self._writing_since = time.monotonic()
        self._writer.write(messages)
        self._writing_since = None
        self.written += len(messages)
        self._bytes_out += sum(len(message.data) + _MESSAGE_OVERHEAD for message in messages)
