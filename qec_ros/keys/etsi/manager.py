"""One simulated ETSI GS QKD 014 key manager, which serves one end and only that end's bits."""

from __future__ import annotations

from dataclasses import asdict
from typing import Any

from qec_ros.keys.etsi.endpoint import PEER, End
from qec_ros.keys.etsi.messages import Limits, Refusal, format_keys, parse_request
from qec_ros.keys.etsi.pool import KeyPool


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
