"""Fetching key blocks ahead of need, in a thread of its own so that no step waits for it."""

from __future__ import annotations

import math
import queue
import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from qec_ros.keys.buffer import KeyBlock
from qec_ros.keys.etsi.client import KeyClient, KeysLost, KeysUnavailable
from qec_ros.keys.stretch import SEED_BITS, stretch

_SECONDS_AHEAD = 3
_MAX_BLOCK_BITS = 2**18
_MAX_BLOCKS_AHEAD = 16
_FIRST_BACKOFF = 0.05
_LONGEST_BACKOFF = 1.0


@dataclass(frozen=True)
class BlockPlan:
    """How much key to ask for at a time (`bits`), and how many blocks to hold (`ahead`)."""

    bits: int
    ahead: int
    stretch: int

    @classmethod
    def for_loop(cls, bits_per_step: int, rate: float, stretch: int = 1) -> BlockPlan:
        """Plan blocks of about a second. Their steps fill whole bytes, so no key bit is wasted."""
        steps = 8 * max(1, min(math.ceil(rate / 8), _MAX_BLOCK_BITS // (8 * bits_per_step)))
        bits = steps * bits_per_step
        if stretch > 1:
            bits = SEED_BITS * math.ceil(bits / stretch / SEED_BITS)
        ahead = math.ceil(_SECONDS_AHEAD * rate / steps)
        return cls(bits, min(max(ahead, _SECONDS_AHEAD), _MAX_BLOCKS_AHEAD), stretch)

    def expand(self, block: KeyBlock) -> KeyBlock:
        """Return the block that the cipher uses, given the one that was delivered."""
        return stretch(block, len(block.data) * 8 * self.stretch) if self.stretch > 1 else block


Delivery = Callable[[KeyBlock | None], None]
"""Gets the block, or None if it will never come. It is called in the supply's thread."""


class KeySupply:
    """Serves requests for blocks in order, and retries each with backoff until it is settled."""

    def __init__(self, client: KeyClient, plan: BlockPlan) -> None:
        self.plan = plan
        self.problem = ""
        """Why the last attempt failed; empty if it worked."""
        self._client = client
        self._backoff = _FIRST_BACKOFF
        self._requests: queue.SimpleQueue[tuple[Sequence[str] | None, Delivery]] = (
            queue.SimpleQueue()
        )
        self._closed = threading.Event()
        threading.Thread(target=self._serve, name="key_supply", daemon=True).start()

    def request(self, key_ids: Sequence[str] | None, deliver: Delivery) -> None:
        """Ask for the block with these IDs, or with None for a new one."""
        self._requests.put((key_ids, deliver))

    def close(self) -> None:
        """Deliver nothing more."""
        self._closed.set()

    def _serve(self) -> None:
        while True:
            key_ids, deliver = self._requests.get()
            block = self._fetch(key_ids)
            if self._closed.is_set():
                return
            deliver(block)

    def _fetch(self, key_ids: Sequence[str] | None) -> KeyBlock | None:
        while not self._closed.is_set():
            try:
                if key_ids is None:
                    block = self._client.new_block(self.plan.bits)
                else:
                    block = self._client.fetch_block(key_ids)
            except (KeysUnavailable, KeysLost) as error:
                self.problem = str(error)
                # Also after a lost block: the sensor replaces each, which would drain the link.
                self._closed.wait(self._backoff)
                self._backoff = min(2 * self._backoff, _LONGEST_BACKOFF)
                if key_ids is not None and isinstance(error, KeysLost):
                    break
                continue
            if len(block.data) * 8 < self.plan.bits:
                self.problem = "the key manager delivered a block that is too short"
                break
            self.problem, self._backoff = "", _FIRST_BACKOFF
            return self.plan.expand(block)
        return None
