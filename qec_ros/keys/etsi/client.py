"""The ETSI GS QKD 014 client, for the simulated source and real equipment alike."""

from __future__ import annotations

import hashlib
import os
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

from qec_ros.errors import InputError
from qec_ros.keys.buffer import KeyBlock
from qec_ros.keys.etsi import messages
from qec_ros.keys.etsi.connection import Connection, Dropped
from qec_ros.keys.etsi.endpoint import Endpoint
from qec_ros.keys.etsi.messages import (
    Key,
    KeysLost,
    KeysUnavailable,
    KeysUnknown,
    Limits,
    Malformed,
)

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


# Whatever a manager allows, these keep its replies under the size limit.
_MAX_KEYS_PER_REQUEST = 1024
_MAX_BITS_PER_REQUEST = 1 << 21
_MAX_UNFINISHED_BLOCKS = 16
_USUAL_KEY_SIZE = 256

_ONE_AT_A_TIME = Limits(0, 0, 0, max_key_per_request=1, max_key_count=0)
_BAD_REQUEST = (400, 413, 422)
_NOT_THERE = (*_BAD_REQUEST, 403, 404, 410)
_MEANINGS = {
    400: "its pool may be empty, or peer_sae_id wrong",
    401: "it does not accept our certificate for these SAE IDs",
    403: "it does not accept our certificate for these SAE IDs",
    404: "check the url and peer_sae_id",
    503: "it has no key to give just now",
}


class _NoStatus(KeysUnavailable):
    """The manager answered, but not with its limits."""


class KeyClient:
    """One end's access to its key manager. Calls block, and must all come from one thread.

    `endpoint` is asked at every reconnect. `timeout` is the seconds that one request may take.
    What a refusal shows of the manager holds for one call only, as the fault may be a passing one.
    """

    def __init__(self, endpoint: Callable[[], Endpoint], timeout: float = 5.0) -> None:
        self._find_endpoint = endpoint
        self._timeout = timeout
        self._endpoint: Endpoint | None = None
        self._connection: Connection | None = None
        self._limits: Limits | None = None
        self._history = KeyHistory()
        self._gathered: list[Key] = []
        self._unfinished: dict[tuple[str, ...], list[Key]] = {}

    def new_block(self, bits: int, enough: int | None = None) -> KeyBlock:
        """Get at least `bits` new bits, and exactly that many if the manager's limits allow.

        With `enough`, make no further request once that many bits are there.
        Raises `KeysUnavailable`. The keys received until then go into the next call's block.
        """
        if bits < 1:
            raise InputError(f"a key block needs at least 1 bit, not {bits}")
        limits = None
        while (got := 8 * sum(len(key.data) for key in self._gathered)) < min(enough or bits, bits):
            limits = self._gather(bits - got, limits or self._status())
        keys, self._gathered = self._gathered, []
        return _join([key.key_id for key in keys], keys)

    def fetch_block(self, key_ids: Sequence[str]) -> KeyBlock:
        """Get this end's copy of the block that the other end got from `new_block`.

        Raises `KeysLost`, or `KeysUnavailable`, after which a new call goes on where this stopped.
        """
        ids = tuple(key_ids)
        if (
            not ids
            or not all(map(messages.is_key_id, ids))
            or len(set(map(str.lower, ids))) < len(ids)
        ):
            raise KeysLost("a block's key IDs must be one or more different UUIDs")
        keys = self._unfinished.pop(ids, [])
        try:
            limits = self._slave_limits() if len(ids) - len(keys) > 1 else _ONE_AT_A_TIME
            most = _most_keys(limits, limits.max_key_size or _default_size(limits))
            while missing := ids[len(keys) :][:most]:
                try:
                    keys += self._collect(missing)
                except KeysUnknown:
                    if limits.max_key_per_request or len(missing) == 1:
                        self._limits = None  # they may have changed
                        raise
                    most = len(missing) // 2  # There may be a limit that is not stated.
        except (KeysUnavailable, KeysUnknown):
            if keys:
                self._unfinished[ids] = keys
            if len(self._unfinished) > _MAX_UNFINISHED_BLOCKS:
                del self._unfinished[next(iter(self._unfinished))]
            raise
        return _join(ids, keys)

    def close(self) -> None:
        """Close the connection, and forget the keys of unfinished blocks."""
        if self._connection is not None:
            self._connection.close()
        self._gathered.clear()
        self._unfinished.clear()

    def _gather(self, missing: int, limits: Limits) -> Limits:
        """Get keys with one granted request, and return the limits that the manager kept to."""
        stated = self._status()
        number, size = plan_request(missing, limits, default_size_only=False)
        request = {"number": number, "size": size}
        status, body = self._call("enc_keys", request)
        while status in _BAD_REQUEST:
            if request.get("size", 0) != stated.key_size:
                # Some managers deliver only their default size, whatever range their status gives.
                limits = _with_one_size(limits, _default_size(stated))
            elif number > 1 and not stated.max_key_per_request:
                limits = replace(limits, max_key_per_request=number // 2)
            else:
                self._limits = None  # they may have changed
                break
            number, size = plan_request(missing, limits, default_size_only=True)
            request = {"number": number, "size": size} if stated.key_size else {"number": number}
            status, body = self._call("enc_keys", request)
        if status != 200:
            raise KeysUnavailable(self._refusal(status, body, _MEANINGS.get(status)))
        try:
            keys = messages.parse_keys(body)
            sizes = {8 * len(key.data) for key in keys}
            default = stated.key_size or max(sizes)
            if len(keys) > number or sizes not in ({size}, {default}):
                raise Malformed(f"we asked for {number} keys of {size} bits, and got others")
        except Malformed as error:
            self._limits = None
            raise KeysUnavailable(f"{self._name} sent a bad reply: {error}") from None
        fresh = [key for key in keys if self._history.admit(key)]
        self._gathered += fresh
        if len(fresh) < len(keys):
            raise KeysUnavailable(f"{self._name} repeated a key or a key ID, which was discarded")
        # And others ignore the size that is asked for.
        return limits if sizes == {size} else _with_one_size(limits, default)

    def _collect(self, ids: tuple[str, ...]) -> list[Key]:
        """Fetch these keys with one request."""
        # Only the manager knows whether a lost reply spent the keys, so it is asked once more.
        status, body = self._call("dec_keys", {"key_IDs": [{"key_ID": i} for i in ids]})
        # From a manager that gives us its status, a 401 is about these keys and not about us.
        if status in _NOT_THERE or (status == 401 and self._call("status")[0] == 200):
            meaning = "the key is spent, expired or unknown, or was in a lost reply"
            raise KeysUnknown(self._refusal(status, body, meaning))
        if status != 200:
            raise KeysUnavailable(self._refusal(status, body, _MEANINGS.get(status)))
        try:
            keys = messages.parse_keys(body)
            by_id = {key.key_id.lower(): key for key in keys}
            if len(keys) != len(ids) or by_id.keys() != set(map(str.lower, ids)):
                raise Malformed("its key IDs are not those that we asked for")
        except Malformed as error:
            raise KeysLost(f"{self._name} sent a bad reply: {error}") from None
        if sum(map(self._history.admit, keys)) < len(keys):
            raise KeysLost(f"{self._name} repeated a key or a key ID, which was discarded")
        return [by_id[key_id.lower()] for key_id in ids]

    def _status(self) -> Limits:
        if self._limits is None:
            status, body = self._call("status")
            if status != 200:
                raise _NoStatus(self._refusal(status, body, _MEANINGS.get(status)))
            try:
                self._limits = messages.parse_status(body)
            except Malformed as error:
                raise _NoStatus(f"{self._name} sent a bad status: {error}") from None
        return self._limits

    def _slave_limits(self) -> Limits:
        try:
            return self._status()
        except _NoStatus:  # Some managers tell it only to the master.
            return _ONE_AT_A_TIME

    def _call(self, action: str, fields: dict[str, Any] | None = None) -> tuple[int, bytes]:
        """Make a request, twice if need be: managers close connections that have been idle."""
        try:
            return self._connect().request(action, fields)
        except Dropped:
            return self._connect().request(action, fields)

    def _connect(self) -> Connection:
        if self._connection is None or not self._connection.is_open:
            endpoint = self._find_endpoint()
            if endpoint != self._endpoint:
                # Another manager: the other end could never get the keys gathered so far.
                self._endpoint, self._limits = endpoint, None
                self._gathered.clear()
            self._connection = Connection(endpoint, self._timeout)
        return self._connection

    @property
    def _name(self) -> str:
        return self._connection.name if self._connection else "the key manager"

    def _refusal(self, status: int, body: bytes, meaning: str | None) -> str:
        message = messages.parse_error(body)
        text = f"{self._name} answered {status}" + (f" ({message})" if message else "")
        return f"{text}: {meaning}" if meaning else text


def plan_request(bits: int, limits: Limits, default_size_only: bool) -> tuple[int, int]:
    """Return the (number, size) to ask for next, to reach `bits` in few requests with no waste."""
    if default_size_only:
        size = _default_size(limits)
        number = _divide_up(bits, size)
    else:
        smallest = max(1, _divide_up(limits.min_key_size, 8))
        largest = max(smallest, min(limits.max_key_size or 2**64, _most_bits(limits)) // 8)
        number, length = _cut(_divide_up(bits, 8), smallest, largest, _most_keys(limits, 1))
        size = 8 * length
    return min(number, _most_keys(limits, size)), size


def _default_size(limits: Limits) -> int:
    return limits.key_size or _USUAL_KEY_SIZE


def _with_one_size(limits: Limits, size: int) -> Limits:
    return replace(limits, key_size=size, min_key_size=size, max_key_size=size)


def _most_bits(limits: Limits) -> int:
    """Return the bits that one request may carry: no more than the manager can store."""
    return min(_MAX_BITS_PER_REQUEST, limits.max_key_count * limits.key_size or 2**64)


def _most_keys(limits: Limits, size: int) -> int:
    """Return how many keys of this size one request may carry."""
    stated = limits.max_key_per_request or _MAX_KEYS_PER_REQUEST
    return max(1, min(stated, _MAX_KEYS_PER_REQUEST, _most_bits(limits) // size))


def _cut(total: int, smallest: int, largest: int, most: int) -> tuple[int, int]:
    """Return the number and the length of the first equal keys to cut `total` bytes into."""
    count = _divide_up(total, largest)
    if count * smallest >= total:
        return count, smallest
    # More keys than needed, within reason, if they then fit one request.
    for number in range(count, min(count**2, most, total // smallest) + 1):
        if total % number == 0:
            return number, total // number
    # Full-sized keys first, as long as what is left can still be cut to legal sizes.
    number = (total - count * smallest) // (largest - smallest)
    return (number, largest) if number else (1, total - (count - 1) * smallest)


def _divide_up(amount: int, step: int) -> int:
    return -(-amount // step)


def _join(key_ids: Sequence[str], keys: list[Key]) -> KeyBlock:
    return KeyBlock(tuple(key_ids), b"".join(key.data for key in keys))
