"""Fetching key blocks ahead of need, in a thread of its own so that no step waits for it."""

from __future__ import annotations

import hashlib
import math
import queue
import select
import threading
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

from qec_ros.errors import InputError
from qec_ros.keys.buffer import KeyBlock
from qec_ros.keys.etsi.client import KeyClient
from qec_ros.keys.etsi.messages import KeysLost, KeysUnavailable, KeysUnknown
from qec_ros.randomness import keystream

SEED_BITS = 256


def stretch(block: KeyBlock, bits: int) -> KeyBlock:
    """Expand a block to `bits`, rounded up to bytes: ChaCha20, keyed by the block's SHA-256.

    Both ends need identical blocks, since one wrong bit changes the whole result.
    """
    if 8 * len(block.data) < SEED_BITS:
        raise InputError(f"stretching needs {SEED_BITS} bits of key, not {8 * len(block.data)}")
    key = hashlib.sha256(b"qec_ros/stretch/" + block.data).digest()
    return KeyBlock(block.key_ids, keystream(key)(-(-bits // 8)))


_SECONDS_AHEAD = 3
_MAX_BLOCK_BITS = 2**18
_MAX_BLOCKS_AHEAD = 16
_FIRST_BACKOFF = 0.05
_LONGEST_BACKOFF = 1.0
_FIRST_PATIENCE = 1.0
"""Seconds that one block may hold up the next. The stock lasts twice as long."""
_LONGEST_PATIENCE = 4.0
_BIAS_SIGMAS = 7
"""A block of fair bits is further from half ones with a chance below 10⁻¹⁰."""


@dataclass(frozen=True)
class BlockPlan:
    """How much key to ask for at a time (`bits`), and how many such blocks to hold (`ahead`).

    A manager's limits may make a block shorter, down to the `least` bits that one step takes.
    """

    bits: int
    ahead: int
    stretch: int
    least: int

    @classmethod
    def for_loop(
        cls, bits_per_step: int, rate: float, stretch: int = 1, link_delay: float = 0.0
    ) -> BlockPlan:
        """Plan blocks that last about a second, or else the round trip that confirms one.

        Their steps fill whole bytes, so no key bit is wasted.
        """
        rate *= max(1, 2 * link_delay)
        steps = 8 * max(1, min(math.ceil(rate / 8), _MAX_BLOCK_BITS // (8 * bits_per_step)))
        bits, least = steps * bits_per_step, bits_per_step
        if stretch > 1:
            bits, least = (SEED_BITS * math.ceil(n / stretch / SEED_BITS) for n in (bits, least))
        ahead = math.ceil(_SECONDS_AHEAD * rate / steps)
        return cls(bits, min(max(ahead, _SECONDS_AHEAD), _MAX_BLOCKS_AHEAD), stretch, least)

    def expand(self, block: KeyBlock) -> KeyBlock:
        """Return the block that the cipher uses, given the one that was delivered."""
        return stretch(block, len(block.data) * 8 * self.stretch) if self.stretch > 1 else block


Delivery = Callable[[KeyBlock | None], None]
"""Gets the block, or None if it will never come. It is called in the supply's thread."""


class KeySupply:
    """Serves requests for blocks in order, and retries each with backoff until it is settled.

    A new block is asked for until it comes. A named one is given up after a while, so that it can't
    hold up the rest. The sensor replaces it, so that while grows with each block lost in a row:
    otherwise an outage would drain the link.
    """

    def __init__(self, client: KeyClient, plan: BlockPlan, fair_only: bool = False) -> None:
        """With `fair_only`, a new block whose bits are plainly biased is discarded."""
        self.plan = plan
        self.problem = ""
        """Why the last attempt failed; empty if it worked."""
        self._client = client
        self._fair_only = fair_only
        self._patience = _FIRST_PATIENCE
        self._requests: queue.SimpleQueue[tuple[Callable[[], KeyBlock | None], Delivery]] = (
            queue.SimpleQueue()
        )
        self._closed = False
        threading.Thread(target=self._serve, name="key_supply", daemon=True).start()

    def request(
        self, key_ids: Sequence[str] | None, deliver: Delivery, enough: int | None = None
    ) -> None:
        """Ask for the block with these IDs, or with None for a new one of `enough` bits."""
        fetch = partial(self._new, enough) if key_ids is None else partial(self._named, key_ids)
        self._requests.put((fetch, deliver))

    def close(self) -> None:
        """Deliver nothing more."""
        self._closed = True

    def _serve(self) -> None:
        while True:
            fetch, deliver = self._requests.get()
            block = fetch()
            if self._closed:
                self._client.close()
                return
            if block is not None:
                self.problem, block = "", self.plan.expand(block)
            deliver(block)

    def _new(self, enough: int | None) -> KeyBlock | None:
        backoff = _FIRST_BACKOFF
        while not self._closed:
            try:
                block = self._client.new_block(self.plan.bits, enough)
                if not (self._fair_only and _is_biased(block.data)):
                    return block
                self.problem = "the key manager delivers biased keys, which are discarded"
            except KeysUnavailable as error:
                self.problem = str(error)
            backoff = _wait(backoff)
        return None

    def _named(self, key_ids: Sequence[str]) -> KeyBlock | None:
        backoff, started = _FIRST_BACKOFF, time.monotonic()
        while not self._closed:
            try:
                block = self._client.fetch_block(key_ids)
                if len(block.data) * 8 < self.plan.least:
                    raise KeysLost("the key manager delivered a block that is too short")
            except KeysUnknown as error:
                self.problem, patience = str(error), min(self._patience / 2, _FIRST_PATIENCE)
            except KeysUnavailable as error:
                self.problem, patience = str(error), self._patience
            except KeysLost as error:
                self.problem = str(error)
                _wait(self._patience / 4)  # Asking again would be of no use.
                break
            else:
                self._patience = _FIRST_PATIENCE
                return block
            left = started + patience - time.monotonic()
            if left <= 0:
                break
            backoff = _wait(min(backoff, left))
        self._patience = min(2 * self._patience, _LONGEST_PATIENCE)
        return None


def _wait(backoff: float) -> float:
    """Sleep, and return the next backoff."""
    # Before Python 3.11 an event's wait follows the system clock, and libfaketime breaks sleep.
    select.select([], [], [], backoff)
    return min(2 * backoff, _LONGEST_BACKOFF)


def _is_biased(data: bytes) -> bool:
    bits, ones = 8 * len(data), int.from_bytes(data, "big").bit_count()
    return abs(2 * ones - bits) > _BIAS_SIGMAS * math.sqrt(bits)
