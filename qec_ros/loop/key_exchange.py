"""How the sensor and the actuator agree on the session and on key blocks, by their IDs alone."""

from __future__ import annotations

import itertools
import math
from dataclasses import replace
from typing import Any

from qec_ros.ciphers.parameters import PAD_CIPHERS
from qec_ros.config.robot_settings import EndSettings
from qec_ros.faults import Fault
from qec_ros.keys.buffer import KeyBlock
from qec_ros.keys.end_secrets import EndSecrets
from qec_ros.keys.stock import ActuatorStock, SensorStock
from qec_ros.keys.supply import BlockPlan
from qec_ros.loop.decryptor import AnswerDecryptor
from qec_ros.loop.encryptor import StateEncryptor
from qec_ros.loop.frames import FrameError, settings_digest
from qec_ros.loop.messages import (
    KeyAnnouncement,
    KeyReceipt,
    KeyTrouble,
    LinkPeers,
    NamedBlock,
    NamedBlockRequest,
    NewBlock,
    NewBlockRequest,
    SiteAnnouncement,
    SiteReceipt,
)
from qec_ros.loop.role import Role
from qec_ros.loop.site_channel import SiteChannel

HEARTBEAT = 0.25
_SILENCE_NS = 3e9 * HEARTBEAT
"""A peer that says nothing for this long is taken to be gone."""
_MAX_ANNOUNCEMENT_AGE_NS = 2_000_000_000


def block_plan(settings: EndSettings) -> BlockPlan:
    """Return the blocks in which both ends fetch key. The cipher must be one that takes key."""
    bits = settings.cipher_parameters.key_bits_per_step
    return BlockPlan.for_loop(bits, settings.rate, settings.key_stretch, settings.link_delay)


class _End:
    """What both sides keep track of: the other side, and their own key manager.

    At two sites each has a `channel`, and hears nothing of the other but through it. `sender` is
    the random number by which the other site knows this start of the node.
    """

    def __init__(self, role: Role, settings: EndSettings, secrets: EndSecrets, sender: int) -> None:
        p = settings.cipher_parameters
        key = secrets.site_tag_key
        is_sensor = isinstance(self, KeyAnnouncer)
        self.channel = SiteChannel(key, sender, is_sensor, settings.link_delay) if key else None
        self._role = role
        self._secrets = secrets
        self._mixes = p.cipher in PAD_CIPHERS
        shared = (p.word_bits, p.key_bits_per_step, settings.key_stretch, settings.rate)
        self._digest = settings_digest(*shared, *p.key_offsets, self._mixes)
        self._heard_ns = -math.inf
        self._key_trouble = ""
        self._is_linked = False
        role.on(KeyTrouble, self._on_key_trouble)

    @property
    def _peer_is_silent(self) -> bool:
        return self._role.now.steady_ns - self._heard_ns > _SILENCE_NS

    def _prepared(self, block: KeyBlock, session: int, number: int) -> KeyBlock:
        """Return the block that the cipher uses, given the one that was delivered."""
        block = replace(block, number=number)
        return self._secrets.mixed(block, session) if self._mixes else block

    def _on_key_trouble(self, trouble: KeyTrouble) -> None:
        self._key_trouble = trouble.problem

    def _opened(self, message: SiteAnnouncement | SiteReceipt) -> list[Any] | None:
        assert self.channel
        try:
            return self.channel.decode(message.text, message.tag, self._role.now)
        except FrameError as error:
            self._role.faults.count(error.reason, str(error))
            return None


class KeyAnnouncer(_End):
    """The sensor's side: keeps blocks in stock, announces them, and hears which are held."""

    def __init__(
        self, role: Role, settings: EndSettings, encryptor: StateEncryptor, secrets: EndSecrets
    ) -> None:
        super().__init__(role, settings, secrets, encryptor.session)
        self._encryptor = encryptor
        self._block_numbers = itertools.count()
        self.stock = None
        if encryptor.keys is not None:
            self.stock = SensorStock(encryptor.keys, block_plan(settings), settings.rate)
        if self.channel:
            role.on(SiteReceipt, self._open)
        else:
            role.on(KeyReceipt, self._on_receipt)
        role.on(NewBlock, self._add)
        role.wake_after(0, self._announce)

    @property
    def lacks_key(self) -> bool:
        """Whether the next state could not be encrypted."""
        return self.stock is not None and not self.stock.keys.steps_left

    @property
    def problem(self) -> str:
        """What the loop is waiting for; empty if nothing."""
        if self.lacks_key and self._key_trouble:
            return f"waiting for key: {self._key_trouble}"
        if self._peer_is_silent:
            return "waiting for the actuator"
        # On its first block alone, a loop with slow managers would run dry.
        is_filling = self.stock is not None and self.stock.is_filling and not self._key_trouble
        if self.lacks_key or (is_filling and not self._encryptor.steps):
            return "waiting for key that both ends hold"
        return "" if self._is_linked else "waiting for the controller"

    def restock(self) -> None:
        """Order a block, if one is needed."""
        if self.stock and (enough := self.stock.order(self._role.now.steady_ns / 1e9)):
            self._role.send(NewBlockRequest(enough))

    def _announce(self) -> None:
        role, encryptor = self._role, self._encryptor
        role.wake_after(HEARTBEAT, self._announce)
        self.restock()
        blocks = [] if encryptor.keys is None else encryptor.keys.announced
        announcement = KeyAnnouncement(encryptor.session, role.now.system_ns, self._digest, blocks)
        role.send(
            SiteAnnouncement(*self.channel.encode(announcement, role.now))
            if self.channel
            else announcement
        )

    def _open(self, message: SiteReceipt) -> None:
        if content := self._opened(message):
            self._on_receipt(KeyReceipt(*content))

    def _add(self, delivery: NewBlock) -> None:
        if self.stock:
            number = next(self._block_numbers)
            self.stock.add(self._prepared(delivery.block, self._encryptor.session, number))
            self._announce()

    def _on_receipt(self, receipt: KeyReceipt) -> None:
        if receipt.session == self._encryptor.session:
            self._heard_ns, self._is_linked = self._role.now.steady_ns, receipt.linked
            if self.stock:
                self.stock.confirm(receipt.held, receipt.lost, self._heard_ns / 1e9)
                self.restock()


class KeyCollector(_End):
    """The actuator's side: follows the sensor's session, and fetches the blocks it announces."""

    def __init__(
        self,
        role: Role,
        settings: EndSettings,
        decryptor: AnswerDecryptor,
        secrets: EndSecrets,
        sender: int,
    ) -> None:
        super().__init__(role, settings, secrets, sender)
        self._block_numbers: dict[str, int] = {}
        self._answered_ns = -math.inf
        self._decryptor = decryptor
        self.stock = None
        if decryptor.keys is not None:
            in_flight = settings.delay_steps + settings.max_missed_steps
            self.stock = ActuatorStock(decryptor.keys, in_flight)
        if self.channel:
            role.on(SiteAnnouncement, self._open)
        else:
            role.on(KeyAnnouncement, self._on_announcement)
        role.on(NamedBlock, self._add)
        role.on(LinkPeers, self._on_peers)

    @property
    def problem(self) -> str:
        """What the loop is waiting for; empty if nothing is known to be missing."""
        if self._peer_is_silent:
            return "the sensor is silent"
        if self.stock and not self.stock.keys.steps_left:
            return f"no key is left: {self._key_trouble or 'the sensor has announced none'}"
        return "" if self._is_linked else "the controller is not connected"

    def _on_peers(self, peers: LinkPeers) -> None:
        self._is_linked = peers.connected > 0

    def _open(self, message: SiteAnnouncement) -> None:
        if content := self._opened(message):
            self._on_announcement(KeyAnnouncement(*content))
        if self._role.now.steady_ns - self._answered_ns > 1e9 * HEARTBEAT / 2:
            self._answer()  # The sensor can prove its next one fresh only by repeating this.

    def _on_announcement(self, announcement: KeyAnnouncement) -> None:
        count, now = self._role.faults.count, self._role.now
        if announcement.settings_digest != self._digest:
            why = "the sensor's cipher, key or rate settings differ from these"
            count(Fault.WRONG_SETTINGS, why)
            return
        age_ns = 0 if self.channel else now.system_ns - announcement.sent_time_ns
        if abs(age_ns) > _MAX_ANNOUNCEMENT_AGE_NS:
            why = "a key announcement is old, or the sensor's clock differs from this one"
            count(Fault.STALE, why)
            return
        if announcement.session != self._decryptor.session:
            if not self._peer_is_silent:
                count(Fault.OTHER_SESSION, "a second sensor announces keys")
                return
            self._decryptor.follow(announcement.session, now.plant_ns)
        self._heard_ns = now.steady_ns
        if self.stock:
            self._block_numbers = {ids[0]: number for ids, number in announcement.blocks if ids}
            self.stock.on_announcement(ids for ids, _ in announcement.blocks)
        self._fetch_next()
        self._answer()

    def _add(self, delivery: NamedBlock) -> None:
        name, block = delivery
        if block and name in self._block_numbers:
            block = self._prepared(block, self._decryptor.session or 0, self._block_numbers[name])
        if self.stock and self.stock.add(name, block):
            if block is None:
                self._role.faults.count(Fault.KEY_LOST, self._key_trouble)
            self._answer()
        self._fetch_next()

    def _fetch_next(self) -> None:
        if self.stock and (key_ids := self.stock.order()):
            self._role.send(NamedBlockRequest(key_ids))

    def _answer(self) -> None:
        receipt = KeyReceipt(self._decryptor.session or 0, self._is_linked)
        if self.stock:
            receipt = receipt._replace(held=self.stock.keys.held, lost=self.stock.lost)
        now = self._role.now
        self._answered_ns = now.steady_ns
        self._role.send(
            SiteReceipt(*self.channel.encode(receipt, now)) if self.channel else receipt
        )
