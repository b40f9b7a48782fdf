"""The two simulated key managers, and the store behind them."""

from __future__ import annotations

import threading
import time
import uuid
from collections import OrderedDict
from collections.abc import Sequence
from dataclasses import asdict
from typing import Any, NamedTuple

from qec_ros.errors import KeyAbort
from qec_ros.keys.etsi.endpoint import PEER, End
from qec_ros.keys.etsi.messages import Key, Limits, Refusal, format_keys, parse_request
from qec_ros.keys.qkd.stream import KeyStream

CAPACITY_BYTES = 1 << 20
MAX_WAITING_BYTES = 16 << 20
MAX_WAITING_KEYS = 1 << 16

_RESERVE_BYTES = 8192
_FILL_BYTES = 2048
_PATIENCE = 0.5  # seconds that a request waits for the source before it is refused


class _Waiting(NamedTuple):
    end: End
    expires: float
    data: bytes


class KeyPool:
    """Cuts keys from a stream in order, and keeps the other end's copy until it is collected.

    A thread keeps twice the largest request so far in store, so little key is made in vain.
    """

    def __init__(self, stream: KeyStream, key_lifetime: float) -> None:
        self.failure: KeyAbort | None = None
        self._stream = stream
        self._key_lifetime = key_lifetime
        self._changed = threading.Condition()
        self._stored: dict[End, bytearray] = {"sensor": bytearray(), "actuator": bytearray()}
        self._target = _RESERVE_BYTES
        self._waiting: OrderedDict[str, _Waiting] = OrderedDict()
        self._waiting_bytes = 0
        self._counts = {"keys_delivered": 0, "keys_collected": 0, "keys_expired": 0}
        self._closed = False
        self._filler = threading.Thread(target=self._fill, name="key pool", daemon=True)

    def start(self) -> None:
        """Start filling."""
        self._filler.start()

    def close(self) -> None:
        """Stop filling, once the stream has finished what it is computing."""
        with self._changed:
            self._closed = True
            self._changed.notify_all()
        self._filler.join(timeout=2)

    @property
    def level(self) -> int:
        """Bytes in store."""
        return len(self._stored["sensor"])

    def figures(self) -> dict[str, float]:
        """Return the level in bits, and the keys that were delivered, collected and expired."""
        with self._changed:
            self._expire()
            return {"pool_bits": 8 * self.level, **self._counts}

    def deliver(self, end: End, number: int, size: int) -> list[Key]:
        """Give `end` its copy of the next `number` keys of `size` bytes: all of them, or none."""
        total = number * size
        if total > CAPACITY_BYTES:
            raise Refusal(400, f"one request may take at most {8 * CAPACITY_BYTES} bits")
        with self._changed:
            self._target = min(max(self._target, 2 * total), CAPACITY_BYTES)
            self._changed.notify_all()
            self._changed.wait_for(
                lambda: self.level >= total or self.failure or self._closed, _PATIENCE
            )
            if self.level < total:
                raise Refusal(503, str(self.failure or "the key pool is empty"))
            expires = time.monotonic() + self._key_lifetime
            keys = []
            for _ in range(number):
                key = Key(str(uuid.uuid4()), self._cut(end, size))
                self._waiting[key.key_id] = _Waiting(PEER[end], expires, self._cut(PEER[end], size))
                keys.append(key)
            self._waiting_bytes += total
            self._counts["keys_delivered"] += number
            self._expire()
            self._changed.notify_all()
            return keys

    def collect(self, end: End, key_ids: Sequence[str]) -> list[Key]:
        """Give `end` its copy of keys that the other end has: all of them, once, or none."""
        with self._changed:
            self._expire()
            if len(set(key_ids)) < len(key_ids) or any(i not in self._waiting for i in key_ids):
                raise Refusal(400, "one or more keys specified are not found on KME")
            if any(self._waiting[key_id].end != end for key_id in key_ids):
                raise Refusal(401, "one or more keys specified are for another SAE")
            self._counts["keys_collected"] += len(key_ids)
            return [Key(key_id, self._remove(key_id)) for key_id in key_ids]

    def _cut(self, end: End, size: int) -> bytes:
        data = bytes(self._stored[end][:size])
        del self._stored[end][:size]
        return data

    def _remove(self, key_id: str) -> bytes:
        data = self._waiting.pop(key_id).data
        self._waiting_bytes -= len(data)
        return data

    def _expire(self) -> None:
        now = time.monotonic()
        while self._waiting:
            key_id, oldest = next(iter(self._waiting.items()))
            full = len(self._waiting) > MAX_WAITING_KEYS or self._waiting_bytes > MAX_WAITING_BYTES
            if oldest.expires > now and not full:
                return
            self._remove(key_id)
            self._counts["keys_expired"] += 1

    def _fill(self) -> None:
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._closed or self.level < self._target)
                if self._closed:
                    return
            try:
                sensor, actuator = self._stream.take(_FILL_BYTES)
            except Exception as error:  # a thread that just died would leave the loop waiting
                if not isinstance(error, KeyAbort):
                    error = KeyAbort(f"the key source failed: {error!r}")
                with self._changed:
                    self.failure = error
                    self._changed.notify_all()
                return
            with self._changed:
                self._stored["sensor"] += sensor
                self._stored["actuator"] += actuator
                self._changed.notify_all()


class KeyManager:
    """Answers the three routes for the SAE named `end`."""

    def __init__(self, end: End, pool: KeyPool, limits: Limits) -> None:
        self._end = end
        self._pool = pool
        self._limits = limits

    def answer(self, caller: str, method: str, target: str, body: bytes) -> dict[str, Any]:
        """Return the reply to a request from the SAE `caller`, or raise `Refusal`."""
        end, limits = self._end, self._limits
        if caller != end:
            raise Refusal(401, f"this key manager serves only the SAE {end}")
        request = parse_request(method, target, body)
        if request.peer != PEER[end]:
            status = 401 if request.action == "dec_keys" else 400
            raise Refusal(status, f"the only SAE at the other end is {PEER[end]}")
        if request.action == "status":
            return self._status()
        if max(request.number, len(request.key_ids)) > limits.max_key_per_request:
            raise Refusal(400, f"max_key_per_request is {limits.max_key_per_request}")
        if request.action == "dec_keys":
            return format_keys(self._pool.collect(end, request.key_ids))
        size = request.size or limits.key_size
        if not limits.min_key_size <= size <= limits.max_key_size:
            raise Refusal(400, f"size must be from {limits.min_key_size} to {limits.max_key_size}")
        return format_keys(self._pool.deliver(end, request.number, size // 8))

    def _status(self) -> dict[str, Any]:
        stored = 8 * self._pool.level // self._limits.key_size
        return {
            "source_KME_ID": f"{self._end}_manager",
            "target_KME_ID": f"{PEER[self._end]}_manager",
            "master_SAE_ID": self._end,
            "slave_SAE_ID": PEER[self._end],
            "stored_key_count": min(stored, self._limits.max_key_count),
            "max_SAE_ID_count": 0,
            **asdict(self._limits),
        }
