"""How the sensor and the actuator agree on the session and on key blocks, by their IDs alone."""

from __future__ import annotations

import time
from collections.abc import Callable
from functools import partial
from typing import Any

from qec_ros.keys.etsi.client import KeyClient
from qec_ros.keys.etsi.endpoint import End, simulated_endpoint
from qec_ros.keys.stock import ActuatorStock, SensorStock
from qec_ros.keys.supply import BlockPlan, KeySupply
from qec_ros.loop.actuator import Actuator
from qec_ros.loop.frames import settings_digest
from qec_ros.loop.sensor import Sensor
from qec_ros.msg import KeyAnnouncement, KeyBlockIds, KeyReceipt
from qec_ros.nodes.plumbing import topics
from qec_ros.nodes.plumbing.host import Host
from qec_ros.settings.key_managers import key_manager
from qec_ros.settings.key_needs import needs_perfect_keys
from qec_ros.settings.table import Settings

HEARTBEAT = 0.25
_SILENCE = 3 * HEARTBEAT
"""A peer that says nothing for this long is taken to be gone."""
_MAX_ANNOUNCEMENT_AGE_NS = 2_000_000_000


class Announcer:
    """The sensor's side: keeps blocks in stock, announces them, and hears which are held."""

    def __init__(self, host: Host, sensor: Sensor, on_receipt: Callable[[], None]) -> None:
        self._host = host
        self._sensor = sensor
        self._on_receipt = on_receipt
        self._stock = None
        if sensor.keys is not None:
            supply, rate = _open_supply(host, "sensor"), host.settings.rate
            self._stock = SensorStock(
                sensor.keys, supply, rate, host.spinner.hand_over, self._announce
            )
        self._digest = _digest(host.settings)
        self._heard_at = -_SILENCE
        self._linked = False
        self._publisher = host.node.create_publisher(
            KeyAnnouncement, topics.KEY_ANNOUNCEMENTS, topics.RELIABLE
        )
        host.spinner.subscribe(KeyReceipt, topics.KEY_RECEIPTS, self._hear, topics.RELIABLE)
        host.spinner.every(HEARTBEAT, self._announce)

    @property
    def problem(self) -> str:
        """What the loop is waiting for; empty if nothing."""
        stock = self._stock
        if stock and not stock.keys.steps_left and stock.supply.problem:
            return f"waiting for key: {stock.supply.problem}"
        if time.monotonic() - self._heard_at > _SILENCE:
            return "waiting for the actuator"
        # On its first block alone, a loop with slow managers would run dry.
        if stock and (not stock.keys.steps_left or (stock.is_filling and not self._sensor.steps)):
            return "waiting for key that both ends hold"
        return "" if self._linked else "waiting for the controller"

    def restock(self) -> None:
        """Order a block, if one is needed."""
        if self._stock:
            self._stock.restock()

    def _announce(self) -> None:
        self.restock()
        key_ids = [] if self._sensor.keys is None else self._sensor.keys.key_ids
        self._publisher.publish(
            KeyAnnouncement(
                session=self._sensor.session,
                sent_time_ns=time.time_ns(),
                settings_digest=self._digest,
                blocks=[KeyBlockIds(key_ids=list(ids)) for ids in key_ids],
            )
        )

    def _hear(self, receipt: Any, _: object) -> None:
        if receipt.session == self._sensor.session:
            self._heard_at, self._linked = time.monotonic(), receipt.linked
            if self._stock:
                self._stock.confirm(receipt.held, receipt.lost)
            self._on_receipt()


class Collector:
    """The actuator's side: follows the sensor's session, and fetches the blocks it announces."""

    def __init__(self, host: Host, actuator: Actuator, linked: Callable[[], bool]) -> None:
        self._host = host
        self._actuator = actuator
        self._linked = linked
        self._stock = None
        if actuator.keys is not None:
            supply = _open_supply(host, "actuator")
            in_flight = host.settings.delay_steps + host.settings.max_missed_steps
            self._stock = ActuatorStock(
                actuator.keys, supply, in_flight, host.spinner.hand_over, self._settle
            )
        self._digest = _digest(host.settings)
        self._heard_at = -_SILENCE
        self._publisher = host.node.create_publisher(
            KeyReceipt, topics.KEY_RECEIPTS, topics.RELIABLE
        )
        host.spinner.subscribe(
            KeyAnnouncement, topics.KEY_ANNOUNCEMENTS, self._hear, topics.RELIABLE
        )

    @property
    def problem(self) -> str:
        """What the loop is waiting for; empty if nothing is known to be missing."""
        stock = self._stock
        if time.monotonic() - self._heard_at > _SILENCE:
            return "the sensor is silent"
        if stock and not stock.keys.steps_left:
            return f"no key is left: {stock.supply.problem or 'the sensor has announced none'}"
        return "" if self._linked() else "the controller is not connected"

    def _hear(self, announcement: Any, _: object) -> None:
        count, now = self._host.faults.count, time.monotonic()
        if announcement.settings_digest != self._digest:
            count("wrong_settings", "the sensor's cipher, key or rate settings differ from these")
            return
        if abs(time.time_ns() - announcement.sent_time_ns) > _MAX_ANNOUNCEMENT_AGE_NS:
            count("stale", "a key announcement is old, or the sensor's clock differs from this one")
            return
        if announcement.session != self._actuator.session:
            if now - self._heard_at < _SILENCE:
                count("other_session", "a second sensor announces keys")
                return
            self._actuator.follow(announcement.session)
        self._heard_at = now
        if self._stock:
            self._stock.hear(block.key_ids for block in announcement.blocks)
        self._answer()

    def _settle(self, got: bool) -> None:
        if self._stock and not got:
            self._host.faults.count("key_lost", self._stock.supply.problem)
        self._answer()

    def _answer(self) -> None:
        receipt = KeyReceipt(session=self._actuator.session, linked=self._linked())
        if self._stock:
            receipt.held, receipt.lost = self._stock.keys.held, self._stock.lost
        self._publisher.publish(receipt)


def _open_supply(host: Host, end: End) -> KeySupply:
    settings = host.settings
    if settings.key_source == "etsi014":
        endpoint = key_manager(settings.key_managers, end)
        client = KeyClient(lambda: endpoint)
    else:
        client = KeyClient(partial(simulated_endpoint, host.key_folder(), end))
    bits = settings.cipher_parameters.key_bits_per_step
    plan = BlockPlan.for_loop(bits, settings.rate, settings.key_stretch)
    supply = KeySupply(client, plan, fair_only=needs_perfect_keys(settings))
    host.cleanup.callback(supply.close)
    return supply


def _digest(settings: Settings) -> int:
    p = settings.cipher_parameters
    return settings_digest(
        p.word_bits, p.key_bits_per_step, settings.key_stretch, settings.rate, *p.key_offsets
    )
