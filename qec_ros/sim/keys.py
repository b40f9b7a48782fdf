"""A simulated QKD link, with a key manager at each end."""

from __future__ import annotations

import uuid
from collections.abc import Sequence

from qec_ros.clock import Now
from qec_ros.config.robot_settings import EndSettings
from qec_ros.config.table import Settings
from qec_ros.keys.buffer import KeyBlock
from qec_ros.keys.qkd.stream import KeyStream, make_stream
from qec_ros.loop.key_exchange import block_plan
from qec_ros.loop.messages import (
    KeyTrouble,
    NamedBlock,
    NamedBlockRequest,
    NewBlock,
    NewBlockRequest,
)
from qec_ros.loop.role import Role
from qec_ros.randomness import random_source

_RETRY_PERIOD = 0.1


def simulated_stream(settings: Settings) -> KeyStream:
    """Return the simulated key source. Error-free pairs stand in for real key managers."""
    if settings.key_source == "etsi014":
        settings = Settings(key_error_rate=0.0, seed=settings.seed)
    return make_stream(
        settings.key_source or "bell",
        key_error_rate=settings.key_error_rate,
        amplitudes=settings.amplitudes,
        eavesdropper=settings.eavesdropper,
        seed=settings.seed,
    )


class KeyLink:
    """Makes blocks of the stream, and gives each end its copy once."""

    def __init__(self, settings: Settings) -> None:
        self._plan = block_plan(EndSettings.of(settings))
        self._stream = simulated_stream(settings)
        self._random = random_source(settings.seed, "key IDs")
        self._uncollected: dict[str, KeyBlock] = {}

    def new_block(self) -> NewBlock:
        """Return the sensor's copy of a new block, or raise `KeyAbort`."""
        key_ids = (str(uuid.UUID(bytes=self._random(16), version=4)),)
        copies = self._stream.take(self._plan.bits // 8)
        sensors, actuators = (self._plan.expand(KeyBlock(key_ids, bits)) for bits in copies)
        self._uncollected[key_ids[0]] = actuators
        return NewBlock(sensors)

    def named_block(self, key_ids: Sequence[str]) -> NamedBlock:
        """Return the actuator's copy, or no block if that has been collected before."""
        return NamedBlock(key_ids[0], self._uncollected.pop(key_ids[0], None))


class KeyManagers(Role):
    """Answers both ends' requests, unless it is set to misbehave.

    Attributes:
        is_dry: new blocks are not to be had for now.
        loses_blocks: the actuator's copies are lost.
    """

    def __init__(self, settings: Settings, now: Now) -> None:
        super().__init__(now)
        self.is_dry = self.loses_blocks = False
        self._link = KeyLink(settings)
        self.on(NewBlockRequest, lambda _: self._serve_the_sensor())
        self.on(NamedBlockRequest, self._serve_the_actuator)

    def _serve_the_sensor(self) -> None:
        self.send(KeyTrouble("the key manager has no key" if self.is_dry else ""))
        if self.is_dry:
            self.wake_after(_RETRY_PERIOD, self._serve_the_sensor)
        else:
            self.send(self._link.new_block())

    def _serve_the_actuator(self, request: NamedBlockRequest) -> None:
        delivery = self._link.named_block(request.key_ids)
        if delivery.block is None or self.loses_blocks:
            self.send(KeyTrouble("the key manager has lost a block"))
            self.wake_after(_RETRY_PERIOD, lambda: self.send(delivery._replace(block=None)))
        else:
            self.send(delivery)
