"""Key blocks at the two ends, cut into one slot a step. No slot is ever given out twice."""

from __future__ import annotations

import uuid
from collections import deque
from collections.abc import Callable, Collection, Container, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple


@dataclass(frozen=True)
class KeyBlock:
    """The keys with these IDs, joined in this order. `number` counts the blocks of a session."""

    key_ids: tuple[str, ...]
    data: bytes = field(repr=False)
    number: int = 0


class AnnouncedBlock(NamedTuple):
    """All that the actuator needs to get its own copy of a block. None of it is secret."""

    key_ids: Sequence[str]
    number: int


class _Slots:
    """A block, and how far it is spent."""

    def __init__(self, block: KeyBlock, bits: int) -> None:
        self.announced = AnnouncedBlock(block.key_ids, block.number)
        self.name = block.key_ids[0]
        self.wire_id = uuid.UUID(self.name).bytes
        self.count = len(block.data) * 8 // bits
        self.next = 0
        self.confirmed = False
        self.unspent: deque[int] = deque()
        self._data = block.data
        self._bits = bits
        self._mask = (1 << bits) - 1

    def key(self, slot: int) -> bytes:
        """Return a slot's bits, packed from the most significant bit on."""
        bits = self._bits
        end = (slot + 1) * bits
        word = int.from_bytes(self._data[slot * bits // 8 : (end + 7) // 8], "big")
        return ((word >> -end % 8 & self._mask) << -bits % 8).to_bytes((bits + 7) // 8, "big")


class SensorKeys:
    """The sensor's blocks. It uses one only once the actuator has confirmed holding it too.

    `usable_slots` gives the numbers of the slots in a block's bits that the cipher can use. The
    others are passed over, so that a pad outside its field costs key, but never a step.
    """

    def __init__(self, bits_per_step: int, usable_slots: Callable[[bytes], Iterable[int]]) -> None:
        self.bits_per_step = bits_per_step
        self._usable_slots = usable_slots
        self._blocks: list[_Slots] = []

    def __len__(self) -> int:
        """The number of blocks, confirmed or not."""
        return len(self._blocks)

    @property
    def announced(self) -> list[AnnouncedBlock]:
        """Each block's key IDs and number, oldest block first."""
        return [block.announced for block in self._blocks]

    @property
    def steps_left(self) -> int:
        """The steps that the confirmed blocks will last."""
        return sum(len(block.unspent) for block in self._blocks if block.confirmed)

    def add(self, block: KeyBlock) -> None:
        """Take in a new block."""
        self._blocks.append(slots := _Slots(block, self.bits_per_step))
        slots.unspent.extend(self._usable_slots(block.data))

    def confirm(self, held: Collection[str], lost: Collection[str] = ()) -> None:
        """Note what the actuator holds. Drop what it has lost, or held once and holds no more."""
        self._blocks = [
            block
            for block in self._blocks
            if (
                block.unspent if block.name in held else not (block.confirmed or block.name in lost)
            )
        ]
        for block in self._blocks:
            block.confirmed = block.name in held

    def take(self) -> tuple[bytes, int, bytes] | None:
        """Spend the next slot: return its block's ID, its place and its key, or None if out."""
        for block in self._blocks:
            if block.confirmed:
                slot = block.unspent.popleft()
                if not block.unspent:
                    self._blocks.remove(block)
                return block.wire_id, slot, block.key(slot)
        return None


class ActuatorKeys:
    """The actuator's blocks. Spending a slot also gives up every slot and block before it."""

    def __init__(self, bits_per_step: int, capacity: int) -> None:
        self._bits = bits_per_step
        self._capacity = capacity
        self._blocks: dict[bytes, _Slots] = {}

    @property
    def held(self) -> list[str]:
        """The first key ID of each block."""
        return [block.name for block in self._blocks.values()]

    @property
    def steps_left(self) -> int:
        """The steps that the blocks will last."""
        return sum(block.count - block.next for block in self._blocks.values())

    def add(self, block: KeyBlock, in_use: Container[str] = (), in_flight: int = 0) -> None:
        """Take in a new block, giving up the oldest if there are too many.

        A block is kept while the sensor has it `in_use`, and for `in_flight` steps after that.
        """
        slots = _Slots(block, self._bits)
        self._blocks.setdefault(slots.wire_id, slots)
        finished = [old for old in self._blocks.values() if old.name not in in_use]
        steps_since = sum(old.count for old in finished)
        for old in finished:
            steps_since -= old.count
            if len(self._blocks) <= self._capacity or steps_since < in_flight:
                break
            del self._blocks[old.wire_id]

    def clear(self) -> None:
        """Give up every block."""
        self._blocks.clear()

    def peek(self, key_id: bytes, slot: int) -> bytes | None:
        """Return a slot's key, or None if it is spent or unknown."""
        block = self._blocks.get(key_id)
        return block.key(slot) if block and block.next <= slot < block.count else None

    def before(self, key_id: bytes, slot: int) -> Iterator[tuple[bytes, int]]:
        """Yield the block and the place of each slot that `spend` would give up, newest first."""
        blocks = list(self._blocks)
        for wire_id in reversed(blocks[: blocks.index(key_id) + 1]):
            block = self._blocks[wire_id]
            end = slot if wire_id == key_id else block.count
            yield from ((wire_id, place) for place in reversed(range(block.next, end)))

    def spend(self, key_id: bytes, slot: int) -> None:
        """Mark a slot that `peek` returned as used."""
        self._blocks[key_id].next = slot + 1
        while (oldest := next(iter(self._blocks))) != key_id:
            del self._blocks[oldest]
