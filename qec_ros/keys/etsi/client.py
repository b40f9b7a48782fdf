"""The ETSI GS QKD 014 client, for the simulated source and real equipment alike."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

from qec_ros.errors import InputError
from qec_ros.keys.buffer import KeyBlock
from qec_ros.keys.etsi import messages
from qec_ros.keys.etsi.connection import Connection, Dropped
from qec_ros.keys.etsi.endpoint import Endpoint
from qec_ros.keys.etsi.history import KeyHistory
from qec_ros.keys.etsi.messages import Key, KeysLost, KeysUnavailable, Limits, Malformed

__all__ = ["Endpoint", "KeyBlock", "KeyClient", "KeysLost", "KeysUnavailable"]

# Whatever a manager allows, these keep its replies under the size limit.
_MAX_KEYS_PER_REQUEST = 1024
_MAX_BITS_PER_REQUEST = 1 << 21
_MAX_UNFINISHED_BLOCKS = 16

_ONE_AT_A_TIME = Limits(256, 256, 256, max_key_per_request=1, max_key_count=0)
_NEVER_COMING = (400, 403, 404, 410)
_MEANINGS = {
    400: "its pool may be empty, or peer_sae_id wrong",
    401: "it does not accept our certificate for these SAE IDs",
    403: "it does not accept our certificate for these SAE IDs",
    404: "check the url and peer_sae_id",
    503: "it has no key to give just now",
}


class KeyClient:
    """One end's access to its key manager. Calls block, and must all come from one thread.

    `endpoint` is asked at every reconnect. `timeout` is the seconds that one request may take.
    """

    def __init__(self, endpoint: Callable[[], Endpoint], timeout: float = 5.0) -> None:
        self._find_endpoint = endpoint
        self._timeout = timeout
        self._endpoint: Endpoint | None = None
        self._connection: Connection | None = None
        self._limits: Limits | None = None
        self._default_size_only = False
        self._history = KeyHistory()
        self._gathered: list[Key] = []
        self._unfinished: dict[tuple[str, ...], list[Key]] = {}

    def new_block(self, bits: int) -> KeyBlock:
        """Get at least `bits` new bits, and exactly that many if the manager's limits allow.

        Raises `KeysUnavailable`. The keys received until then go into the next call's block.
        """
        if bits < 1:
            raise InputError(f"a key block needs at least 1 bit, not {bits}")
        while (missing := bits - 8 * sum(len(key.data) for key in self._gathered)) > 0:
            self._gather(missing)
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
            while len(keys) < len(ids):
                keys += self._collect(ids[len(keys) :])
        except KeysUnavailable:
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

    def _gather(self, missing: int) -> None:
        limits = self._status()
        number, size = plan_request(missing, limits, self._default_size_only)
        status, body = self._call("enc_keys", {"number": number, "size": size})
        if status == 400 and size != limits.key_size:
            # Some managers deliver only their default size, whatever range their status gives.
            number, size = plan_request(missing, limits, default_size_only=True)
            status, body = self._call("enc_keys", {"number": number, "size": size})
            self._default_size_only = status == 200
        if status != 200:
            if status == 400:
                self._limits = None  # they may have changed
            raise KeysUnavailable(self._refusal(status, body, _MEANINGS.get(status)))
        try:
            keys = messages.parse_keys(body)
            sizes = {8 * len(key.data) for key in keys}
            if len(keys) <= number and sizes == {limits.key_size} != {size}:
                self._default_size_only = True  # and others ignore the size that is asked for
            elif len(keys) > number or sizes != {size}:
                raise Malformed(f"we asked for {number} keys of {size} bits, and got others")
        except Malformed as error:
            raise KeysUnavailable(f"{self._name} sent a bad reply: {error}") from None
        fresh = [key for key in keys if self._history.admit(key)]
        self._gathered += fresh
        if len(fresh) < len(keys):
            raise KeysUnavailable(f"{self._name} repeated a key or a key ID, which was discarded")

    def _collect(self, ids: tuple[str, ...]) -> list[Key]:
        """Fetch as many of `ids` as one request may carry."""
        if len(ids) > 1:
            limits = self._status(fallback=_ONE_AT_A_TIME)
            fit = max(1, _MAX_BITS_PER_REQUEST // limits.max_key_size)
            ids = ids[: min(limits.max_key_per_request, _MAX_KEYS_PER_REQUEST, fit)]
        # Only the manager knows whether a lost reply spent the keys, so it is asked once more.
        status, body = self._call("dec_keys", {"key_IDs": [{"key_ID": i} for i in ids]})
        # From a manager that gives us its status, a 401 is about these keys and not about us.
        if status in _NEVER_COMING or (status == 401 and self._call("status")[0] == 200):
            meaning = "the key is spent, expired or unknown, or was in a lost reply"
            raise KeysLost(self._refusal(status, body, meaning))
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

    def _status(self, fallback: Limits | None = None) -> Limits:
        """Return the limits. `fallback` serves where a manager tells them only to the master."""
        if self._limits is None:
            status, body = self._call("status")
            try:
                if status != 200:
                    raise KeysUnavailable(self._refusal(status, body, _MEANINGS.get(status)))
                self._limits = messages.parse_status(body)
            except (KeysUnavailable, Malformed) as error:
                if fallback is not None:
                    self._limits = fallback
                elif isinstance(error, Malformed):
                    raise KeysUnavailable(f"{self._name} sent a bad status: {error}") from None
                else:
                    raise
        return self._limits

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
                self._endpoint, self._limits, self._default_size_only = endpoint, None, False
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
    budget = min(_MAX_BITS_PER_REQUEST, limits.max_key_count * limits.key_size or 2**64)
    most = min(limits.max_key_per_request, _MAX_KEYS_PER_REQUEST)
    if default_size_only:
        number, size = _divide_up(bits, limits.key_size), limits.key_size
    else:
        smallest = max(1, _divide_up(limits.min_key_size, 8))
        largest = max(smallest, min(limits.max_key_size, budget) // 8)
        number, length = _cut(_divide_up(bits, 8), smallest, largest, most)
        size = 8 * length
    return max(1, min(number, most, budget // size)), size


def _cut(total: int, smallest: int, largest: int, most: int) -> tuple[int, int]:
    """Return the number and the length of the first equal keys to cut `total` bytes into."""
    count = _divide_up(total, largest)
    if count * smallest >= total:
        return count, smallest
    for number in range(count, min(2 * count, most, total // smallest) + 1):
        if total % number == 0:
            return number, total // number
    # Full-sized keys first, as long as what is left can still be cut to legal sizes.
    number = (total - count * smallest) // (largest - smallest)
    return (number, largest) if number else (1, total - (count - 1) * smallest)


def _divide_up(amount: int, step: int) -> int:
    return -(-amount // step)


def _join(key_ids: Sequence[str], keys: list[Key]) -> KeyBlock:
    return KeyBlock(tuple(key_ids), b"".join(key.data for key in keys))
