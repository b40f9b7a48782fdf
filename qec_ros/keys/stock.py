"""Keeping both ends stocked with the same key blocks, whatever their key managers do.

The sensor orders a block and announces its IDs. The actuator picks it up, and says whether it is
held or lost. How those messages travel is for the caller to say.
"""

from __future__ import annotations

from collections.abc import Collection, Iterable, Sequence
from typing import NamedTuple

from qec_ros.keys.buffer import ActuatorKeys, KeyBlock, SensorKeys
from qec_ros.keys.supply import BlockPlan

_MAX_BLOCKS = 64
_WORTHWHILE_STEPS = 32
"""What is left of a block after its last whole step is wasted: under 3% of this many."""
_FIRST_CARE = 2.0
_LONGEST_CARE = 60.0


class _Order(NamedTuple):
    placed_at: float
    careful: bool
    steps: int = 0


class Pace:
    """How much the sensor may ask of its key manager before the actuator has caught up.

    Usually one block at a time is unconfirmed, so that none waits and expires. Two are only while
    blocks take longer to get than they last, as the loop would otherwise run dry. Some managers
    keep only their latest request. So when blocks are lost, the sensor is careful for a while: one
    block at a time, each from one request.
    """

    def __init__(self) -> None:
        self._slow_in_a_row = 0
        self._held_in_a_row = 0
        self._care = 0.0
        self._careful_until = 0.0

    def is_careful(self, now: float) -> bool:
        """Whether a block that is ordered now should come from one request."""
        return now < self._careful_until

    def most_unconfirmed(self, now: float) -> int:
        """Return how many blocks may be ordered and not yet confirmed."""
        return 2 if self._slow_in_a_row > 2 and not self.is_careful(now) else 1

    def held(self, careful: bool, slow: bool) -> None:
        """Note that the actuator got a block."""
        self._slow_in_a_row = self._slow_in_a_row + 1 if slow else 0
        if not careful:
            self._held_in_a_row += 1
        if self._held_in_a_row > 2:
            self._care = 0.0

    def lost(self, careful: bool, now: float) -> None:
        """Note that it did not. One loss may be chance, and one despite care has another cause."""
        self._held_in_a_row = 0
        if careful:
            self._care = self._careful_until = 0.0
        else:
            self._careful_until = now + self._care
            self._care = min(2 * self._care or _FIRST_CARE, _LONGEST_CARE)


class SensorStock:
    """Decides when to order a block for `keys`. Times are seconds on a steady clock."""

    def __init__(self, keys: SensorKeys, plan: BlockPlan, rate: float) -> None:
        self.keys = keys
        self._plan = plan
        self._rate = rate
        self._pace = Pace()
        self._open_order: _Order | None = None
        self._unconfirmed: dict[str, _Order] = {}

    @property
    def is_filling(self) -> bool:
        """Whether more blocks are on their way."""
        return self._open_order is not None or bool(self._unconfirmed)

    def order(self, now: float) -> int | None:
        """If a block should be ordered now, return the fewest bits that are worth having."""
        plan = self._plan
        if self._open_order or len(self._unconfirmed) >= self._pace.most_unconfirmed(now):
            return None
        steps = self.keys.steps_left + sum(order.steps for order in self._unconfirmed.values())
        planned = (plan.ahead - 1) * plan.bits * plan.stretch // self.keys.bits_per_step
        if len(self.keys) >= (plan.ahead if steps > planned else _MAX_BLOCKS):
            return None
        careful, least = self._pace.is_careful(now), plan.least
        self._open_order = _Order(now, careful)
        return least if careful else max(plan.bits // 4, _WORTHWHILE_STEPS * least)

    def add(self, block: KeyBlock) -> None:
        """Take in the block that was ordered."""
        if order := self._open_order:
            steps = 8 * len(block.data) // self.keys.bits_per_step
            self._unconfirmed[block.key_ids[0]] = order._replace(steps=steps)
            self._open_order = None
            self.keys.add(block)

    def confirm(self, held: Collection[str], lost: Collection[str], now: float) -> None:
        """Take in the actuator's receipt."""
        self.keys.confirm(held, lost)
        for name, order in list(self._unconfirmed.items()):
            if name in held:
                slow = now - order.placed_at > order.steps / self._rate
                self._pace.held(order.careful, slow)
            elif name in lost:
                self._pace.lost(order.careful, now)
            else:
                continue
            del self._unconfirmed[name]


class ActuatorStock:
    """Decides which announced block to pick up for `keys`: one at a time, in the sensor's order.

    Frames come up to `in_flight` steps after the sensor has spent their keys.
    """

    def __init__(self, keys: ActuatorKeys, in_flight: int) -> None:
        self.keys = keys
        self._in_flight = in_flight
        self._announced: dict[str, Sequence[str]] = {}
        self._settled: set[str] = set()
        self._fetching = False

    @property
    def lost(self) -> list[str]:
        """The first key ID of each announced block that this end will never have."""
        return sorted(self._settled.difference(self.keys.held))

    def on_announcement(self, blocks: Iterable[Sequence[str]]) -> None:
        """Take in the sensor's announcement: the key IDs of each block that it has."""
        self._announced = {key_ids[0]: key_ids for key_ids in blocks if key_ids}
        self._settled &= self._announced.keys()

    def order(self) -> Sequence[str] | None:
        """If a block should be picked up now, return its key IDs."""
        name = next((name for name in self._announced if name not in self._settled), None)
        if name is None or self._fetching:
            return None
        self._fetching = True
        return self._announced[name]

    def add(self, name: str, block: KeyBlock | None) -> bool:
        """Take in a block, or None if it is lost. Tell whether the sensor still has it."""
        self._fetching = False
        if name not in self._announced:
            return False
        self._settled.add(name)
        if block is not None:
            self.keys.add(block, self._announced, self._in_flight)
        return True
