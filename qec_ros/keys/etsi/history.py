"""A compact record of the keys already received, to catch a key manager that repeats itself."""

from __future__ import annotations

import hashlib
import os
from collections import defaultdict

from qec_ros.keys.etsi.messages import Key

_BUCKETS = 4096
_MARK_BYTES = 8
_BUCKET_BYTES = 256 * _MARK_BYTES
_SHORTEST_COMPARED = 8  # bytes; shorter keys repeat by chance
_PREFIX_COMPARED = 32  # bytes; also catches a key that comes again with another length


class KeyHistory:
    """Remembers about the last 500,000 keys and IDs as salted hashes, in at most 9 MB."""

    def __init__(self) -> None:
        self._salt = os.urandom(16)
        self._buckets: defaultdict[int, bytearray] = defaultdict(bytearray)

    def admit(self, key: Key) -> bool:
        """Record a key, and say whether both its ID and its bits are new."""
        new_id = self._add(b"id", key.key_id.lower().encode())
        if len(key.data) < _SHORTEST_COMPARED:
            return new_id
        return self._add(b"key", key.data[:_PREFIX_COMPARED]) and new_id

    def _add(self, kind: bytes, value: bytes) -> bool:
        digest = hashlib.blake2b(value, digest_size=_MARK_BYTES + 2, salt=self._salt, person=kind)
        number, mark = digest.digest()[:2], digest.digest()[2:]
        bucket = self._buckets[int.from_bytes(number, "big") % _BUCKETS]
        if mark in bucket:
            return False
        bucket += mark
        del bucket[:-_BUCKET_BYTES]
        return True
